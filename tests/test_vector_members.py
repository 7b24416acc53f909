"""What other libraries ask of the members of a vector env, and what those members share."""

import threading

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from gymnasium.utils.env_checker import data_equivalence

import mumimo_gym as mg
from mumimo_agents import make_sb3_vec_env

PRIORITY, ORDERS = "MuMimoTrafficPriority-v0", "MuMimoRBG-v0"
SMALL = {"scenario": "small", "horizon": 2}
KINDS = [(PRIORITY, {}), (PRIORITY, {"max_episode_steps": 9}), (ORDERS, {}), (ORDERS, {"device": "cpu"})]


@pytest.mark.parametrize(("env_id", "options"), KINDS)
def test_seeds_and_attributes_are_those_of_the_sync_env(env_id, options):
    ours, sync = gym.make_vec(env_id, 2, **SMALL, **options), gym.make_vec(env_id, 2, "sync", **SMALL)
    found = []
    for envs in (ours, sync):
        envs.reset(seed=5)
        envs.step(envs.action_space.sample())
        seeds, numbers = envs.np_random_seed, [rng.random() for rng in envs.np_random]
        envs.set_attr("np_random", [np.random.default_rng(n) for n in (7, 8)])
        found.append((seeds, numbers, envs.reset()[1]["instance"].tolist(), envs.get_attr("action_space")))
    assert found[0] == found[1]
    assert found[0][0] == (5, 6)


@pytest.mark.parametrize(("env_id", "options"), KINDS)
@pytest.mark.parametrize("name", ["horizon", "scenario", "frame_mbps"])
def test_a_setting_that_nothing_would_read_is_refused(env_id, options, name):
    with pytest.raises(AttributeError, match="make a new one"):
        gym.make_vec(env_id, 2, **SMALL, **options).set_attr(name, 5)


@pytest.mark.parametrize("env_id", [ORDERS, "MuMimoRBGFlat-v0"])
def test_gymnasiums_own_vector_env_cannot_set_an_argument_either(env_id):
    with pytest.raises(AttributeError, match="make a new one"):
        gym.make_vec(env_id, 2, "sync", **SMALL).set_attr("horizon", 5)


def test_the_action_of_an_ended_env_is_ignored():
    envs = gym.make_vec(PRIORITY, 2, **SMALL)
    envs.reset(seed=0)
    actions = np.zeros(envs.action_space.shape)
    envs.step(actions)
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert envs.step(actions)[3].tolist() == [True, False]
    with pytest.raises(ValueError, match=r"action\[1, 0\]"):
        envs.step(actions + np.nan)
    actions[0] = np.nan
    assert envs.step(actions)[3].tolist() == [False, True]
    assert np.isnan(actions[0]).all()


@pytest.mark.parametrize("wrappers", [[], [gym.Wrapper]])
def test_sb3_reaches_each_env(wrappers):
    envs, single = make_sb3_vec_env(PRIORITY, 2, wrappers=wrappers, **SMALL), gym.make(PRIORITY, **SMALL)
    assert (envs.has_attr("trace"), envs.has_attr("action_masks"), envs.has_attr("num_envs")) == (True, False, False)
    seeds = envs.seed(0)
    envs.reset()
    assert envs.get_attr("np_random_seed") == seeds
    assert envs.get_attr("action_space", 1) == [single.action_space]
    assert envs.reset_infos[1]["instance"] == single.reset(seed=seeds[1])[1]["instance"]
    np.testing.assert_array_equal(envs.get_attr("trace")[1].gain, single.unwrapped.trace.gain)
    for _ in range(2):
        envs.step(np.zeros((2, 54)))
    assert envs.reset_infos[1]["instance"] == single.reset()[1]["instance"]
    np.testing.assert_equal(envs.env_method("reset", seed=3, indices=1), [single.reset(seed=3)])
    with pytest.raises(AttributeError, match="make a new one"):
        envs.set_attr("horizon", 5)


def test_set_attr_acts_on_the_wrapper_of_the_env_named():
    envs = make_sb3_vec_env(PRIORITY, 2, max_episode_steps=9, **SMALL)
    envs.set_attr("_max_episode_steps", 1, indices=1)
    envs.reset()
    assert envs.step(np.zeros((2, 54)))[2].tolist() == [False, True]


class Counting:
    """Serves as a scenario and as a beam rule."""

    momentum = safeguard = False

    def __init__(self):
        self.calls, self.table = [], np.broadcast_to(0.0, 3)
        self.note = lambda _: None  # a copy shares a function

    def sample(self, rng):
        self.calls.append(threading.get_ident())
        self.note(self)
        return mg.Scenario.preset("small").sample(rng)

    def __call__(self, view, state):
        self.note(self)
        return np.ones(view.bound.shape), None


@pytest.mark.parametrize(("name", "options"), [("scenario", {}), ("beamformer", {}), ("scenario", {"device": "cpu"})])
def test_envs_on_threads_share_only_what_is_read_only(name, options):
    given, used = Counting(), []
    given.note = lambda copy: used.append(copy)
    envs = gym.make_vec(ORDERS, 3, threads=2, **SMALL | {name: given}, **options)
    used.clear()
    envs.reset(seed=0)
    assert len({id(copy) for copy in used} - {id(given)}) == len({id(copy.calls) for copy in used}) == 3
    assert all(copy.table is given.table for copy in used)


@pytest.mark.parametrize("threads", [1, 2])
def test_one_thread_plays_what_is_shared(threads):
    given = Counting()
    given.lock = threading.Lock() if threads > 1 else None  # which cannot be copied
    gym.make_vec(ORDERS, 4, threads=threads, scenario=given, horizon=2).reset(seed=0)
    assert given.calls == [threading.get_ident()] * 8


def test_supersuit_skips_frames_and_batches_the_cells():
    def cells():
        return mg.parallel_env(action="priority", horizon=4)

    plain, skipping = cells(), supersuit.frame_skip_v0(cells(), 2)
    first, _ = plain.reset(seed=0)
    skipping.reset(seed=0)
    actions = {cell: np.zeros(plain.action_space(cell).shape, np.float32) for cell in plain.agents}
    plain.step(actions)
    assert data_equivalence(skipping.step(actions)[0], plain.step(actions)[0], exact=True)
    batch = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(cells()), 2)
    np.testing.assert_array_equal(batch.reset(seed=0)[0][:3], list(first.values()))
    ends = [batch.step(np.zeros((6, 18), np.float32))[3].all() for _ in range(5)]
    assert ends == [False, False, False, True, False]
