"""Known optima, invariants, extreme networks and beam rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mumimo_agents
import mumimo_gym as mg
from extreme_networks import EXTREMES
from support import changed, env_on, gaussian_instance, instances, play

BEAMFORMERS = ["fastfp", "nesterov", "relaxed:1.9", mg.Relaxed(1.9, safeguard=True), "fp"]


@pytest.mark.parametrize("beamformer", BEAMFORMERS, ids=str)
def test_one_link_reaches_the_water_filling_capacity(beamformer):
    # Gains 4 and 1 share a power of 2 as 1.375 and 0.625.
    network = mg.Network(np.diag([2.0, 1.0]).reshape(1, 1, 1, 2, 2), [0], noise_power=1, max_power=2, streams=2)
    result = mg.solve(network, mg.Allocation.full(network, np.random.default_rng(0)), 300, beamformer)
    assert result.wsr[-1] == pytest.approx(np.log2(6.5) + np.log2(1.625), rel=1e-5)


def test_two_users_swap_to_their_good_rbgs():
    channels = np.zeros((2, 2, 2, 1, 1))
    channels[0, :, 0, 0, 0], channels[1, :, 1, 0, 0] = [0.5, 1.0], [1.0, 0.5]
    channels[0, 1, 1], channels[1, 0, 0] = 0.1, 0.1
    network = mg.Network(channels, [0, 1], noise_power=1, max_power=1, streams=1, slots=1)
    result = mg.solve(network, mg.Allocation([[0], [1]], np.ones((2, 1, 1, 1))), 20, scheduler="hungarian")
    assert result.allocation.rbg.tolist() == [[1], [0]]
    np.testing.assert_allclose(result.wsr[[0, -1]], [2 * np.log2(1.25), 2.0], rtol=1e-6)


@given(instances(), st.sampled_from(BEAMFORMERS), st.sampled_from([None, "random", "hungarian", "most-links"]))
def test_every_result_is_feasible(instance, beamformer, scheduler):
    network, start = instance
    result = mg.solve(network, start, 4, beamformer, scheduler)
    rbg, beams = result.allocation.rbg, result.allocation.beams
    assert (np.linalg.norm(beams, axis=(2, 3)) ** 2 <= network.max_power * (1 + 1e-6)).all()
    assert result.wsr[-1] == mg.weighted_sum_rate(network, result.allocation)
    if scheduler is not None:
        assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in rbg)


@given(instances(), st.sampled_from(["fastfp", "fp", mg.Relaxed(1.9, momentum=False), mg.Relaxed(1.9, safeguard=True)]))
def test_a_fixed_schedule_never_loses_wsr(instance, beamformer):
    wsr = mg.solve(*instance, 12, beamformer).wsr
    assert (np.diff(wsr) >= -1e-5 * wsr[1:]).all()


@given(instances(tx=st.integers(3, 8), snr_db=st.integers(0, 30)), *[st.integers(-30, 30)] * 3)
def test_other_units_give_the_same_first_iterations(instance, power_exponent, gain_exponent, weight_exponent):
    network, start = instance
    power, gain, weight = 10.0**power_exponent, 10.0**gain_exponent, 10.0**weight_exponent
    rescaled = changed(
        network,
        channels=network.channels * gain,
        noise_power=network.noise_power * power * gain**2,
        max_power=network.max_power * power,
        weights=network.weights * weight,
    )
    env, obs, _ = env_on(network, start, horizon=3)
    other, other_obs, _ = env_on(rescaled, mg.Allocation(start.rbg, start.beams * np.sqrt(power)), horizon=3)
    for key, value in obs.items():
        np.testing.assert_allclose(other_obs[key], value, atol=1e-4 * abs(value).max())
    agent = mumimo_agents.load("greedy")
    assert play(other, other_obs, agent)[1]["wsr"] == pytest.approx(weight * play(env, obs, agent)[1]["wsr"], rel=1e-4)


@pytest.mark.parametrize("beamformer", BEAMFORMERS, ids=str)
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_networks_stay_finite(name, beamformer):
    network = EXTREMES[name]()
    start = mg.Allocation.random(network, np.random.default_rng(0))
    assert np.isfinite(mg.solve(network, start, 30, beamformer).wsr).all()
    env, obs, _ = env_on(network, start, beamformer=beamformer, horizon=12, reward="relative")
    for _ in range(12):
        obs, reward, _, _, info = env.step(mumimo_agents.load("most-links").predict(obs)[0])
        assert obs in env.observation_space
        assert np.isfinite([reward, info["wsr"], info["relative_gain"]]).all()


@pytest.mark.parametrize("scheduler", [None, "hungarian"])
@pytest.mark.parametrize("beamformer", ["fastfp", "relaxed:1.9", "fp"])
def test_a_thousand_iterations_leave_no_denormal_beams(beamformer, scheduler):
    network, start = gaussian_instance(3, users=8, tx=2, rx=1, streams=1)
    result = mg.solve(network, start, 1000, beamformer, scheduler)
    assert np.isfinite(result.wsr).all()
    assert result.wsr[-1] > result.wsr[0]
    power = np.linalg.norm(result.allocation.beams, axis=(2, 3)) ** 2
    assert (power == 0).any()
    assert power[power > 0].min() > 1e-30


@pytest.mark.parametrize("name", ["a zero weight", "a zero channel"])
def test_a_user_with_nothing_to_gain_goes_idle_at_once(name):
    network = EXTREMES[name]()
    rbg = mg.solve(
        network, mg.Allocation.random(network, np.random.default_rng(0)), 1, scheduler="greedy"
    ).allocation.rbg
    assert (rbg[0] == -1).all()
    assert (rbg[1:] >= 0).any()


def test_a_faint_beam_alone_on_its_rbg_recovers():
    network = mg.Network(np.full((1, 1, 1, 1, 1), 1e-3), [0], noise_power=1, max_power=1, streams=1)
    result = mg.solve(network, mg.Allocation([[0]], np.full((1, 1, 1, 1), 1e-35)), 1)
    assert result.wsr[1] == pytest.approx(np.log2(1 + 1e-6))


class Counting:
    """Counts the iterations for which each slot has kept its RBG, in place."""

    momentum, safeguard = True, False

    def __init__(self):
        self.states = []

    def __call__(self, view, state):
        self.states.append(None if state is None else state.copy())
        state = np.zeros((*view.bound.shape, 3)) if state is None else state
        state += 1
        return np.where(view.bound > 0, 1.0, np.nan), state


def test_a_rules_state_is_zeroed_where_a_slot_moves():
    network, start = gaussian_instance(slots=5)
    rule = Counting()
    env, _, _ = env_on(network, start, beamformer=rule, reference=None)
    env.step(np.tile(np.arange(5), (4, 1)))
    stayed = env.allocation.rbg == start.rbg
    assert rule.states[0] is None
    assert 0 < stayed.sum() < stayed.size
    np.testing.assert_array_equal(rule.states[1], np.repeat(stayed[:, :, None], 3, axis=2))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.ones((4, 3)), "pair"),
        ((np.ones(3), None), "alpha must have shape"),
        ((np.full((4, 3), np.nan), None), "alpha must be finite"),
        ((np.ones((4, 3)), np.ones(7)), "state must begin"),
    ],
)
def test_a_rules_bad_answer_is_named(answer, message):
    def rule(view, state):
        return answer

    rule.momentum = rule.safeguard = False
    with pytest.raises((TypeError, ValueError), match=message):
        mg.solve(*gaussian_instance(), 1, rule)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"iterations": -1}, "iterations"),
        ({"iterations": 2.5}, "iterations"),
        ({"beamformer": "nestrov"}, "Did you mean 'nesterov'"),
        ({"beamformer": "relaxed:2"}, "alpha between 0 and 2"),
        ({"beamformer": "relaxed:1,9"}, "alpha between 0 and 2"),
        ({"beamformer": "relaxed:nan"}, "alpha between 0 and 2"),
        ({"beamformer": 1.9}, "beamformer must be"),
        ({"beamformer": mg.Relaxed}, "beamformer must be"),
        ({"scheduler": "hungarain"}, "Did you mean 'hungarian'"),
        ({"scheduler": 3}, "scheduler must be"),
        ({"scheduler": lambda obs: np.zeros((4, 3))}, "scheduler's order must hold a permutation"),
        ({"network": "joint"}, "network must be"),
        ({"start": gaussian_instance(tx=5)[1]}, "start.beams must have shape"),
        ({"start": mg.Allocation(np.full((4, 3), 3), np.zeros((4, 3, 4, 2)))}, "start.rbg must be below"),
        ({"start": mg.Allocation(np.zeros((4, 3)), np.ones((4, 3, 4, 2)))}, "over the network's max_power"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    network, start = gaussian_instance()
    with pytest.raises((TypeError, ValueError), match=message):
        mg.solve(**{"network": network, "start": start} | arguments)


@pytest.mark.parametrize("shape", [{"tx": 16}, {"tx": 3, "users": 8}, {"snr_db": 90, "tx": 8}], ids=str)
def test_both_routes_of_exact_fp_agree(shape, monkeypatch):
    instance = gaussian_instance(**shape)
    reduced = mg.solve(*instance, 3, "fp").wsr
    monkeypatch.setattr("mumimo_gym.solver.exact.fill_exact", lambda *arguments: None)  # leaves all to the SVD
    np.testing.assert_allclose(reduced, mg.solve(*instance, 3, "fp").wsr, rtol=1e-5)
