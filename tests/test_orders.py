import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import literal
import mumimo_gym as mg

SHAPES = array_shapes(min_dims=3, max_dims=3, max_side=7)
TIED = arrays(np.float32, SHAPES, elements=st.integers(-2, 3))


@given(TIED, st.integers(0, 1000))
def test_decode_is_the_greedy_rule(utility, seed):
    order = mg.Permutations(utility.shape[:2], seed).sample()
    np.testing.assert_array_equal(mg.decode(utility, order), literal.greedy(utility, order))


@given(SHAPES, st.integers(0, 1000), st.sampled_from([0.01, 1, 3]))
def test_a_maximum_weight_matching_is_an_order(shape, seed, exponent):
    utility = np.random.default_rng(seed).standard_normal(shape)
    matched = literal.matching(utility, exponent)
    np.testing.assert_array_equal(mg.decode(utility, mg.order_from_matching(utility, matched)), matched)


@given(TIED)
def test_ties_still_give_a_valid_order(utility):
    assert mg.order_from_matching(utility, literal.matching(utility)) in mg.Permutations(utility.shape[:2])


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int64])
def test_scores_rank_highest_first_and_ties_by_index(dtype):
    assert mg.order_from_scores(np.array([[0, 5, 2, 5]], dtype)).tolist() == [[1, 3, 2, 0]]


def test_leading_axes_are_a_batch():
    utility = np.random.default_rng(0).standard_normal((2, 3, 4, 5, 6))
    order = mg.order_from_scores(utility[..., 0])
    rbg = mg.decode(utility, order)
    np.testing.assert_array_equal(rbg[1, 2], mg.decode(utility[1, 2], order[1, 2]))
    np.testing.assert_array_equal(mg.decode(utility, mg.order_from_matching(utility, rbg)), rbg)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mg.order_from_scores([[0, np.nan]]), r"scores\[0, 1\] is nan"),
        (lambda: mg.order_from_scores([[1j]]), "scores must be an array of real"),
        (lambda: mg.decode(np.ones((1, 2, 2)), [[0, 0]]), "order must hold a permutation"),
        (lambda: mg.decode(np.ones(2), [0, 1]), "utility must have shape"),
        (lambda: mg.order_from_matching(np.ones((1, 2, 2)), [[1, 1]]), "must be a matching"),
        (lambda: mg.order_from_matching(np.ones((1, 2, 2)), [[0, 2]]), "rbg must hold values from -1 to 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
