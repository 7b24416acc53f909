"""The short envs, and the credit by RBG."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

import mumimo_agents
import mumimo_gym as mg
from mumimo_gym.solver.decisions import reach_decision
from mumimo_gym.solver.observation import observe
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.schedulers import greedy, hungarian
from mumimo_gym.solver.stepper import Stepper
from support import HEURISTICS, Only, instances


def episode(env_id, instance, agent, **arguments):
    """The reset's observation and info, and then each step's five values."""
    env, agent = gym.make(env_id, scenario=Only(instance[0]), **arguments), mumimo_agents.load(agent)
    steps = [env.reset(options=dict(zip(["network", "start"], instance, strict=True)))]
    while len(steps) == 1 or not steps[-1][2]:
        steps.append(env.step(agent.predict(steps[-1][0], deterministic=True)[0]))
    return env, steps


def by_rbg(network, allocation):
    """The WSR of each RBG's slots alone."""
    masks = [allocation.rbg == k for k in range(network.channels.shape[1])]
    parts = [mg.Allocation(np.where(m, allocation.rbg, -1), allocation.beams * m[..., None, None]) for m in masks]
    return [mg.weighted_sum_rate(network, part) for part in parts]


@given(instances(), st.sampled_from(HEURISTICS[1:]), st.integers(1, 5))
def test_its_decisions_are_those_of_the_full_task(instance, agent, decisions):
    _, short = episode("MuMimoRBGShort-v0", instance, agent, horizon=9, decisions=decisions)
    _, full = episode("MuMimoRBG-v0", instance, agent, horizon=9, skip_uncontested=True)
    assert len(short) == 1 + sum(step[-1]["iteration"] < decisions for step in full)
    assert data_equivalence(short[:-1], full[: len(short) - 1], exact=True)


@pytest.mark.parametrize("rollout", [0, 1, 6])
def test_the_reward_is_ten_times_the_gain_after_a_nesterov_rollout(rollout):
    network = mg.Scenario.preset("small").sample(rng := np.random.default_rng(0))
    start = mg.Allocation.random(network, rng)

    def final_wsr(scheduler):
        stepper = Stepper(Problem(network), start, mg.Relaxed(1.0), 100)
        reach_decision(stepper)
        stepper.assign(scheduler(observe(stepper)))
        for _ in range(rollout):
            stepper.move_beams()
            stepper.keep_schedule()
        return stepper.wsr

    _, (_, last) = episode("MuMimoRBGShort-v0", (network, start), "greedy", decisions=1, rollout=rollout)
    assert last[1] == pytest.approx(10 * (final_wsr(greedy) / final_wsr(hungarian) - 1))
    assert last[1] != 0
    assert (last[4]["wsr"], last[4]["iteration"]) == (final_wsr(greedy), 1 + rollout)


@given(instances(flat=st.booleans()), st.integers(1, 4))
def test_hungarian_earns_exactly_zero(instance, decisions):
    _, (_, *steps) = episode("MuMimoRBGShort-v0", instance, "hungarian", horizon=9, decisions=decisions, reward="dense")
    assert not any(step[1] for step in steps)


@given(instances(), st.sampled_from(["MuMimoRBG-v0", "MuMimoRBGShort-v0"]))
def test_info_gives_each_rbgs_wsr_and_the_references(instance, env_id):
    env, steps = episode(env_id, instance, "greedy", horizon=4)
    reference, _ = episode(env_id, instance, "hungarian", horizon=4)
    network, first, last = instance[0], steps[0][-1], steps[-1][-1]
    assert first["rbg_wsr"] == pytest.approx(by_rbg(*instance), 1e-5, 1e-9)
    assert last["rbg_wsr"] == pytest.approx(by_rbg(network, env.unwrapped.allocation), 1e-5, 1e-9)
    assert last["reference_rbg_wsr"] == pytest.approx(by_rbg(network, reference.unwrapped.allocation), 1e-5, 1e-9)


@pytest.mark.parametrize(
    ("short", "full"), [("MuMimoRBGShort-v0", "MuMimoRBG-v0"), ("MuMimoRBGFlatShort-v0", "MuMimoRBGFlat-v0")]
)
def test_it_has_the_full_tasks_instances_and_spaces(short, full):
    short, full = (gym.make(env_id, scenario="small", extras=["gain"]) for env_id in (short, full))
    assert (short.observation_space, short.action_space) == (full.observation_space, full.action_space)
    assert data_equivalence(short.reset(seed=3), full.reset(seed=3), exact=True)


@pytest.mark.parametrize(("horizon", "iterations"), [(1, 1), (2, 2), (5, 5), (25, 14), (100, 26)])
def test_the_rollout_follows_the_horizon(horizon, iterations):
    env, terminated = gym.make("MuMimoRBGShort-v0", scenario="small", horizon=horizon), False
    env.reset(seed=0)
    while not terminated:
        observation, _, terminated, _, info = env.step(env.action_space.sample())
    assert info["iteration"] == iterations
    assert observation in env.observation_space


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rollout": 99}, "rollout must be at most 98"),
        ({"rollout": -1}, "rollout"),
        ({"decisions": 0}, "decisions"),
        ({"reference": None}, "cannot go with reference=None. 'terminal' can"),
        ({"beamformer": "fp"}, "beamformer"),
    ],
)
@pytest.mark.parametrize("env_id", ["MuMimoRBGShort-v0", "MuMimoRBGFlatShort-v0"])
def test_bad_arguments_are_named(env_id, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make(env_id, scenario="small", **arguments)
