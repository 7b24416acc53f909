"""One agent for each cell."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test

import mumimo_gym as mg
from mumimo_agents import load
from support import Only
from traffic_support import altered, gaussian_trace, traces

ENVS = {"shares": mg.TrafficEnv, "priority": mg.TrafficPriorityEnv}


@pytest.mark.parametrize("action", ENVS)
def test_pettingzoos_own_tests_pass(action):
    parallel_api_test(mg.parallel_env(action=action, horizon=12), num_cycles=30)
    parallel_seed_test(lambda: mg.parallel_env(action=action, horizon=12), num_cycles=12)


@pytest.mark.slow
@given(traces(), st.sampled_from(list(ENVS)), st.sampled_from(["team", "cell"]))
def test_joined_actions_give_the_single_agents_episode(trace, action, reward):
    extras = ("estimates",) * (action == "shares")
    cells, single = (
        mg.parallel_env(Only(trace), action=action, reward=reward, extras=extras),
        ENVS[action](Only(trace), extras=extras),
    )
    cells.reset(seed=0), single.reset(seed=0), single.action_space.seed(0)
    mine = {f"cell_{b}": trace.serving == b for b in np.unique(trace.serving)}
    assert cells.agents == list(mine)
    while cells.agents:
        joined = single.action_space.sample()
        by_user = joined.reshape(len(trace.serving), -1)
        actions = {agent: by_user[own].reshape(cells.action_space(agent).shape) for agent, own in mine.items()}
        seen, rewards, terminated, truncated, infos = cells.step(actions)
        obs, total, _, ended, info = single.step(joined)
        np.testing.assert_array_equal(cells.state(), gym.spaces.flatten(single.observation_space, obs))
        assert cells.state() in cells.state_space
        for agent, own in mine.items():
            assert seen[agent] in cells.observation_space(agent)
            if action == "shares":
                np.testing.assert_array_equal(seen[agent]["rows"], obs["rows"][own])
                np.testing.assert_array_equal(seen[agent]["estimates"], obs["estimates"][int(agent[5:])])
            else:
                np.testing.assert_array_equal(seen[agent], obs.reshape(-1, 16)[own].ravel())
            assert rewards[agent] == (total if reward == "team" else info["user_rewards"][own].sum())
            assert (terminated[agent], truncated[agent], infos[agent]["score"]) == (False, ended, info["score"])


@pytest.mark.parametrize("name", ["m-lwdf", "triage"])
def test_a_baseline_decides_on_a_cells_own_observation_as_on_the_whole(name):
    cells, single, agent = mg.parallel_env(horizon=40), mg.TrafficEnv(horizon=40), load(name)
    seen, obs = cells.reset(seed=0)[0], single.reset(seed=0)[0]
    while cells.agents:
        seen = cells.step({cell: agent.predict(own)[0] for cell, own in seen.items()})[0]
        obs = single.step(agent.predict(obs)[0])[0]
    np.testing.assert_array_equal(
        np.concatenate([own["delivered_bits"] for own in seen.values()]), obs["delivered_bits"]
    )


def test_bad_input_names_the_cause_and_leaves_the_episode_as_it_was():
    trace = altered(gaussian_trace(), serving=[0, 1, 0, 1])
    env = mg.parallel_env(Only(trace))
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})
    env.reset(seed=0)
    twins, good = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))], dict.fromkeys(env.agents, np.ones((2, 2, 2)))
    for actions, message in [
        ({"cell_0": good["cell_0"]}, "one for each"),
        (good | {"cell_1": np.ones(8)}, "cell_1 must have shape"),
        (good | {"cell_1": np.full((2, 2, 2), np.nan)}, "cell_1 must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(actions)
    with pytest.raises(ValueError, match=r"\[3, 1\] users in its cells"):
        env.reset(options={"trace": altered(trace, serving=[0, 0, 0, 1])})
    with pytest.raises(ValueError, match="Did you mean 'instance'"):
        env.reset(options={"instanc": 0})
    for one in (env, *twins):
        one.step(good)
        np.testing.assert_array_equal(one.state(), env.state())
    with pytest.raises(ValueError, match="Did you mean 'team'"):
        mg.parallel_env(reward="teams")
