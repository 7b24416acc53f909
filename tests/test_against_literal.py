import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import literal
import mumimo_gym as mg
from support import env_on, gaussian_instance, instances

SHAPES = {
    "plain": {},
    "wide": {"tx": 19, "rx": 3, "users": 5, "cells": 3},
    "many slots": {"slots": 11, "rbgs": 12, "users": 3},
    "more slots than rbgs": {"slots": 5},
    "more streams than antennas": {"streams": 3, "rx": 2},
    "more rx than tx": {"rx": 4, "tx": 2, "streams": 1},
    "crowded": {"users": 12, "tx": 3, "rbgs": 2},
    "several blocks of users": {"users": 35, "cells": 3, "rbgs": 2, "slots": 2},
    "several bundles of slots": {"users": 2, "slots": 19, "rbgs": 19},
    "the paper's antennas": {"rx": 4, "tx": 32},
    "low snr": {"snr_db": -40},
    "high snr": {"snr_db": 60},
}
RULES = [(1.0, False, False), (1.0, True, False), (1.9, True, False), (1.9, True, True), (0.5, False, True)]


@pytest.fixture(params=SHAPES)
def instance(request):
    return gaussian_instance(1, **SHAPES[request.param])


@pytest.mark.parametrize("rule", [*RULES, "fp"], ids=str)
def test_fixed_schedule(instance, rule):
    slow = literal.Literal(*instance)
    expected = [slow.wsr]
    for _ in range(6):
        slow.finish(slow.exact_step() if rule == "fp" else slow.relaxed_step(*rule))
        expected.append(slow.wsr)
    result = mg.solve(*instance, 6, rule if rule == "fp" else mg.Relaxed(*rule))
    np.testing.assert_allclose(result.wsr, expected, rtol=1e-4)
    np.testing.assert_array_equal(result.allocation.rbg, instance[1].rbg)


@pytest.mark.parametrize("seed", range(8))
def test_exact_steps_while_streams_die(seed):
    """With fewer streams than antennas, a dead one makes the solver's Gram matrix singular."""
    network, start = gaussian_instance(seed, **SHAPES["wide"])
    before = mg.solve(network, start, 4, "fp").allocation
    for _ in range(6):
        after = mg.solve(network, before, 1, "fp").allocation
        expected = literal.Literal(network, before).exact_step()
        np.testing.assert_allclose(*(np.linalg.norm(v, axis=(2, 3)) for v in (after.beams, expected)), rtol=1e-4)
        before = after


def check_observation(obs, slow):
    network = slow.net
    tolerance = 1e-4 * np.maximum(abs(slow.utility), abs(slow.signal)).max(axis=2, keepdims=True)
    assert (abs(obs["utility"] * network.weights.max() - slow.utility) <= tolerance).all()
    assert (abs(obs["signal"] * network.weights.max() - slow.signal) <= tolerance).all()
    np.testing.assert_allclose(obs["candidate_power"], slow.power, atol=1e-4)
    np.testing.assert_allclose(obs["rate"], slow.rate / network.streams, rtol=1e-4, atol=1e-9)
    np.testing.assert_array_equal(obs["rbg"], slow.rbg)
    for link, psi in slow.psi.items():
        expected = np.trace(psi).real * network.noise_power / (len(psi) * network.streams)
        assert obs["sensitivity"][link] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("momentum", [False, True])
def test_scheduling(instance, momentum):
    slow = literal.Literal(*instance)
    env, obs, _ = env_on(*instance, beamformer=mg.Relaxed(1.0, momentum), reference=None)
    env.action_space.seed(0)
    for _ in range(5):
        moved, order = slow.relaxed_step(1.0, momentum), env.action_space.sample()
        slow.price(moved)
        check_observation(obs, slow)
        slow.finish(moved, literal.greedy(slow.utility, order))
        obs, _, _, _, info = env.step(order)
        assert info["wsr"] == pytest.approx(slow.wsr, rel=1e-4)
        np.testing.assert_allclose(env.allocation.beams, slow.beams, atol=1e-4)


@given(instances(snr_db=st.integers(-20, 30)))
@pytest.mark.slow
def test_first_observation_at_any_size(instance):
    slow = literal.Literal(*instance)
    slow.price(slow.relaxed_step())
    check_observation(env_on(*instance, reference=None)[1], slow)


@given(instances(snr_db=st.integers(30, 90), rx=st.integers(1, 4), tx=st.integers(1, 10)))
@pytest.mark.slow
def test_the_wsr_at_any_size_and_a_high_snr(instance):
    """The literal version takes the env's schedule, as float32 may break a near tie the other way."""
    slow = literal.Literal(*instance)
    env, _, info = env_on(*instance, reference=None)
    env.action_space.seed(0)
    for _ in range(3):
        assert info["wsr"] == pytest.approx(slow.wsr, rel=1e-4)
        slow.price(moved := slow.relaxed_step())
        info = env.step(env.action_space.sample())[4]
        slow.finish(moved, env.allocation.rbg)


def test_what_a_rule_sees():
    network, start = gaussian_instance(2, slots=4)
    start = mg.Allocation.full(network, np.random.default_rng(0))
    slow, views = literal.Literal(network, start), []

    def spy(view, state):
        views.append(view)
        return np.full(start.rbg.shape, 1.5), None

    spy.momentum, spy.safeguard = True, False
    mg.solve(network, start, 5, spy)
    unit = np.sqrt(network.max_power)
    for tau, view in enumerate(views, 1):
        assert view.iteration == tau
        assert not view.features[:, 3].any()
        for link in slow.links():
            linear, curvature = slow.own_model(link)
            anchor, bound = slow.anchors(True)[link], np.linalg.norm(curvature)
            step, momentum = slow.direction(linear, curvature, anchor), anchor - slow.beams[link]
            alignment = (
                literal.inner(step, momentum) / np.linalg.norm(step) / np.linalg.norm(momentum) if tau > 2 else 0
            )
            features = [
                np.linalg.norm(step) / np.linalg.norm(anchor),
                np.trace(curvature).real / 4 / bound,
                np.linalg.norm(anchor / unit) ** 2,
                max(np.linalg.norm((anchor + step) / unit) ** 2 - 1, 0),
                alignment,
                tau / (tau + 10),
            ]
            np.testing.assert_allclose(view.anchor[link], anchor / unit, atol=1e-5)
            np.testing.assert_allclose(view.direction[link], step / unit, atol=1e-5)
            assert view.bound[link] == pytest.approx(bound * network.max_power / network.weights.max(), rel=1e-4)
            np.testing.assert_allclose(view.features[link], features, atol=1e-4)
        slow.finish(slow.relaxed_step(1.5, True))
