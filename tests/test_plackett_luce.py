import itertools
from collections import Counter

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mumimo_agents import PlackettLuce

LOGITS = torch.tensor([0.3, -1.0, 1.2, 0.0], dtype=torch.float64)
ORDERS = torch.tensor(list(itertools.permutations(range(4))))
MASKS = [torch.tensor(mask) for mask in ([True] * 4, [True, False, True, True], [False] * 4)]


def enumerated(logits, mask, order):
    weights = [logits[i].exp() for i in order if mask[i]]
    return torch.tensor([weight / sum(weights[n:]) for n, weight in enumerate(weights)], dtype=torch.float64).prod()


@given(st.lists(st.floats(-30, 30), min_size=4, max_size=4), st.lists(st.booleans(), min_size=4, max_size=4))
def test_log_prob_is_the_product_of_choices(logits, mask):
    logits = torch.tensor(logits, dtype=torch.float64)
    expected = torch.stack([enumerated(logits, mask, order) for order in ORDERS]).log()
    torch.testing.assert_close(PlackettLuce(logits, torch.tensor(mask)).log_prob(ORDERS), expected)


@pytest.mark.parametrize("mask", MASKS)
def test_samples_mode_and_entropy_match_enumeration(mask):
    policy = PlackettLuce(LOGITS, mask)
    idle = [i for i in range(4) if not mask[i]]
    support = torch.tensor([order for order in ORDERS.tolist() if order[4 - len(idle) :] == idle])
    exact = policy.log_prob(support).exp()
    assert exact.sum() == pytest.approx(1)
    counts = Counter(map(tuple, policy.sample((20000,), torch.Generator().manual_seed(0)).tolist()))
    assert [counts[tuple(order)] / 20000 for order in support.tolist()] == pytest.approx(exact.tolist(), abs=0.01)
    assert policy.mode.tolist() == support[exact.argmax()].tolist()
    assert (exact * policy.entropy(support)).sum() == pytest.approx(-(exact * exact.log()).sum())


def test_batch_shapes():
    policy = PlackettLuce(torch.zeros(2, 3, 5))
    assert (policy.batch_shape, policy.event_shape) == ((2, 3), (5,))
    assert policy.log_prob(policy.sample((7,))).shape == (7, 2, 3)
    assert policy.expand((4, 2, 3)).entropy().shape == (4, 2, 3)


@pytest.mark.parametrize("mask", MASKS)
def test_gradients_are_right_and_stay_finite(mask):
    assert torch.autograd.gradcheck(lambda x: PlackettLuce(x, mask).log_prob(ORDERS), LOGITS.clone().requires_grad_())
    extreme = torch.tensor([1e4, torch.nan if not mask[1] else 0, -1e4, 3.0], requires_grad=True)
    policy = PlackettLuce(extreme, mask)
    (policy.log_prob(ORDERS).sum() + policy.entropy(ORDERS).sum()).backward()
    assert extreme.grad.isfinite().all()
    assert not extreme.grad[~mask].any()


def test_bad_input_is_refused(monkeypatch):
    # Importing TorchRL or calling torch.compile, as other tests do, turns torch's default off.
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", True)
    with pytest.raises(ValueError, match="support"):
        PlackettLuce(LOGITS).log_prob(torch.tensor([0, 0, 1, 2]))
    with pytest.raises(ValueError, match="finite"):
        PlackettLuce(torch.tensor([0, torch.inf]))
    with pytest.raises(TypeError, match="mask"):
        PlackettLuce(LOGITS, torch.ones(4))
