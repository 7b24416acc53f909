import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space
from hypothesis import given
from hypothesis import strategies as st

import mumimo_agents
import mumimo_gym as mg
from mumimo_gym.solver import reference
from support import HEURISTICS, Only, changed, env_on, gaussian_instance, instances, play

ORDER = np.tile(np.arange(6), (6, 1))


def make(**arguments):
    return gym.make("MuMimoRBG-v0", **{"scenario": "small", "horizon": 5} | arguments)


def rewards_of(instance, agent, **arguments):
    env, obs, _ = env_on(*instance, horizon=6, **arguments)
    return play(env, obs, mumimo_agents.load(agent))


@given(instances(flat=st.booleans()), st.booleans())
def test_hungarian_earns_exactly_zero(instance, skip):
    assert not any(rewards_of(instance, "hungarian", reward="dense", skip_uncontested=skip)[0])


@given(instances(), st.sampled_from(["hungarian", None]))
def test_dense_sums_to_terminal(instance, baseline):
    terminal, info = rewards_of(instance, "greedy", reference=baseline)
    assert terminal == [0] * 5 + [info["wsr"] - info["reference_wsr"]]
    dense, _ = rewards_of(instance, "greedy", reference=baseline, reward="dense")
    assert sum(dense) == pytest.approx(terminal[-1], abs=1e-9)


@given(instances(), st.sampled_from(HEURISTICS[1:]), st.sampled_from(["terminal", "relative", "dense"]), st.booleans())
def test_skipping_changes_no_return(instance, agent, reward, momentum):
    arguments = {"reward": reward, "beamformer": mg.Relaxed(1.0, momentum)}
    every_step, info = rewards_of(instance, agent, **arguments)
    skipped, skipped_info = rewards_of(instance, agent, skip_uncontested=True, **arguments)
    assert sum(skipped) == pytest.approx(sum(every_step), abs=1e-9)
    assert data_equivalence(skipped_info, info, exact=True)


@given(instances())
def test_contested_users_have_two_slots_with_one_best_rbg(instance):
    obs = env_on(*instance, reference=None)[1]
    for utility, contested in zip(obs["utility"], obs["contested"], strict=True):
        wanted = utility.argmax(axis=1)[utility.max(axis=1) > 0]
        assert contested == (len(set(wanted)) < len(wanted))


def test_skipping_stops_at_contested_iterations_only():
    skipping, plain = make(horizon=40, skip_uncontested=True), make(horizon=40)
    skipping.reset(seed=1), plain.reset(seed=1)
    steps = [plain.step(ORDER) for _ in range(40)]
    stops = [step for step in steps if step[0]["contested"].any() or step[2]]
    assert 1 < len(stops) < 40
    assert data_equivalence([skipping.step(ORDER) for _ in stops], stops, exact=True)


def test_rewards_compare_with_fastfp_and_hungarian_whatever_the_beamformer():
    instance = gaussian_instance()
    baseline = mg.solve(*instance, 6, "fastfp", "hungarian").wsr
    own = mg.solve(*instance, 6, "nesterov", "most-links").wsr
    dense, info = rewards_of(instance, "most-links", beamformer="nesterov", reward="dense")
    np.testing.assert_allclose(dense, np.diff(own - baseline), atol=1e-9)
    relative, _ = rewards_of(instance, "most-links", beamformer="nesterov", reward="relative")
    assert relative[-1] == info["relative_gain"] == pytest.approx(own[-1] / baseline[-1] - 1)
    assert info["instance"] == -1


def test_solve_shows_an_agent_what_the_env_would():
    instance, seen = gaussian_instance(), []
    mg.solve(*instance, 4, scheduler=lambda obs: seen.append(obs) or ORDER[:4, :3])
    env, obs, _ = env_on(*instance, horizon=4)
    assert data_equivalence(seen, [obs] + [env.step(ORDER[:4, :3])[0] for _ in range(3)], exact=True)
    np.testing.assert_allclose([obs["progress"][0] for obs in seen], [1 / 11, 2 / 12, 3 / 13, 4 / 14])
    assert [obs["remaining"][0] for obs in seen] == [1, 0.75, 0.5, 0.25]


def test_the_reference_runs_once_for_an_instance(monkeypatch):
    runs, run = [], reference.iterate
    monkeypatch.setattr(reference, "iterate", lambda *arguments: runs.append(1) or run(*arguments))
    monkeypatch.setattr(reference, "_traces", type(reference._traces)())
    monkeypatch.setattr(reference, "REMEMBERED", 2000)
    env = make()
    for replay in (env, env, copy.deepcopy(env), make(horizon=3)):
        replay.reset(options={"instance": 1})
    network, start = env.unwrapped.network, env.unwrapped.allocation
    first = env.reset(options={"network": network, "start": start})[1]
    assert len(runs) == 1
    doubled = env.reset(options={"network": changed(network, weights=2 * network.weights), "start": start})[1]
    assert doubled["reference_wsr"] == 2 * first["reference_wsr"]
    env.reset(options={"instance": 2}), env.reset(options={"instance": 1})
    assert len(runs) == 4


def test_splits_share_nothing_and_an_env_stays_in_its_own():
    starts = set()
    for split in ("train", "validation", "test"):
        env = make(split=split, reference=None)
        starts |= {env.reset(seed=index, options={"instance": index})[1]["wsr"] for index in range(20)}
        drawn = env.reset(seed=0)[1]
        assert (drawn["instance"] < 1000) == (split != "train")
        assert env.reset(options={"instance": drawn["instance"]})[1]["wsr"] == drawn["wsr"]
    assert len(starts) == 60


@pytest.mark.parametrize(("scenario", "index", "wsr"), [("small", 0, 64.85099), ("joint", 999, 1196.5213)])
def test_the_public_test_instances_never_change(scenario, index, wsr):
    env = make(scenario=scenario, split="test", reference=None)
    assert env.reset(options={"instance": index})[1]["wsr"] == pytest.approx(wsr, rel=1e-6)


def test_a_finite_scenario_supplies_its_own_instances():
    class Finite(Only):
        def split_size(self, split):
            return 3

        def instance(self, split, index):
            return changed(self.network, weights=[len(split), index, 1, 1])

    env = make(scenario=Finite(gaussian_instance()[0]), split="test")
    drawn = {(env.reset(seed=seed)[1]["instance"], *env.unwrapped.network.weights[:2]) for seed in range(20)}
    assert drawn == {(0, 4, 0), (1, 4, 1), (2, 4, 2)}


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.int32, np.float32, np.uint8, np.asfortranarray])
def test_actions_may_come_in_any_exact_form(form):
    env, order = make(), mg.Permutations((6, 6), seed=0).sample()
    env.reset(seed=0)
    assert data_equivalence(copy.deepcopy(env).step(order), env.step(form(order)), exact=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: env.step(ORDER * 0), "action.* must hold a permutation"),
        (lambda env: env.step(ORDER + 1), "action.* must hold a permutation"),
        (lambda env: env.step(ORDER + 0.4), "action.* must hold a permutation"),
        (lambda env: env.step(ORDER * np.nan), "action.* must hold a permutation"),
        (lambda env: env.step(ORDER[0]), r"action.* must have shape \(users, slots\) = \(6, 6\)"),
        (lambda env: env.step([[0], [0, 1]]), "action.* must be a rectangular"),
        (lambda env: env.step(None), "action.* must be an array"),
        (lambda env: env.reset(seed=-1), "seed"),
        (lambda env: env.reset(seed=9, options={"instanse": 1}), "Did you mean 'instance'"),
        (lambda env: env.reset(seed=9, options={"instance": 1000}), "instance.* from 0 to 999"),
        (lambda env: env.reset(options={"start": env.unwrapped.allocation}), "needs options"),
        (lambda env: env.reset(options={"network": env.unwrapped.network, "instance": 1}), "not both"),
        (lambda env: env.reset(options={"network": gaussian_instance()[0]}), "network.* spaces are for"),
        (lambda env: env.reset(options={"network": env.unwrapped.network, "start": gaussian_instance()[1]}), "start"),
        (lambda env: env.reset(options=3), "options must be"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    env = make(split="test")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises((TypeError, ValueError), match=message):
        call(env)
    assert data_equivalence([env.step(ORDER), env.reset()], [twin.step(ORDER), twin.reset()], exact=True)


def test_a_step_that_fails_inside_a_rule_can_be_repeated():
    def rule(view, state):
        return np.full((6, 6), rule.alpha), None

    rule.momentum, rule.safeguard, rule.alpha = False, False, 1.0
    env, twin = make(beamformer=rule), make()
    env.reset(seed=0), twin.reset(seed=0)
    rule.alpha = np.nan
    with pytest.raises(ValueError, match="alpha"):
        env.step(ORDER)
    rule.alpha = 1.0
    assert data_equivalence(env.step(ORDER), twin.step(ORDER), exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "joint_large"}, "Did you mean 'joint-large'"),
        ({"scenario": {"rbg": 3}}, "Did you mean 'rbgs'"),
        ({"scenario": {"users": 10**9}}, "too big for memory"),
        ({"scenario": 7}, "scenario must be"),
        ({"scenario": Only("text")}, "scenario.sample must be of type Network"),
        ({"horizon": 0}, "horizon"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"reward": "Dense"}, "Did you mean 'dense'"),
        ({"reward": "relative", "reference": None}, "reference=None"),
        ({"reference": "greedy"}, "unknown reference"),
        ({"split": "valid"}, "Did you mean 'validation'"),
        ({"skip_uncontested": "no"}, "skip_uncontested"),
        ({"render_mode": "rgb"}, "render_mode"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mg.MultiCellSchedulingEnv(**arguments)


def test_permutations_sample_uniformly_and_batch():
    batch = batch_space(mg.Permutations((2, 3), seed=0), 3000)
    assert batch == mg.Permutations((3000, 2, 3))
    sample = batch.sample()
    assert sample in batch
    assert np.zeros_like(sample) not in batch
    np.testing.assert_allclose(np.unique(sample.reshape(-1, 3), axis=0, return_counts=True)[1], [1000] * 6, rtol=0.1)


@pytest.mark.parametrize("arguments", [{}, {"scenario": Only(gaussian_instance()[0]), "reference": None}])
def test_a_frame_shows_the_schedule_and_the_curve_change(arguments):
    env = make(render_mode="rgb_array", **arguments)
    env.action_space.seed(0)
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    differs = (env.render() != before).any(axis=2)
    assert (before.shape, before.dtype) == ((400, 1200, 3), np.uint8)
    assert [panel.any() for panel in (differs[:, :380], differs[:, 460:760], differs[:, 860:])] == [False, True, True]


@pytest.mark.parametrize("env_id", ["MuMimoRBG-v0", "MuMimoRBGFlat-v0", "MuMimoBeamforming-v0"])
def test_the_allocation_has_the_reported_wsr(env_id):
    env = gym.make(env_id, scenario="small", horizon=4).unwrapped
    env.action_space.seed(0)
    info = env.reset(seed=0)[1]
    for _ in range(4):
        assert info["wsr"] == mg.weighted_sum_rate(env.network, env.allocation)
        np.testing.assert_array_equal(info["user_rates"], mg.user_rates(env.network, env.allocation))
        info = env.step(env.action_space.sample())[4]


@pytest.mark.parametrize(("typed", "meant"), [("flat_acton", "flat_action"), ("horizn", "horizon")])
def test_the_flat_env_suggests_its_own_and_its_parents_arguments(typed, meant):
    with pytest.raises(TypeError, match=f"Did you mean '{meant}'"):
        mg.FlatSchedulingEnv("small", **{typed: 1})
