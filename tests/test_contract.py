"""What every registered id owes to Gymnasium's tools."""

import copy
import multiprocessing
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import mumimo_gym as mg

IDS = [name for name in gym.registry if name.startswith("MuMimo")]
pytestmark = pytest.mark.parametrize("env_id", IDS)


def make(env_id, **arguments):
    env = gym.make(env_id, **{"scenario": "small", "horizon": 4} | arguments)
    env.action_space.seed(0)
    return env


def episode(env, seed):
    env.action_space.seed(0)
    return [env.reset(seed=seed)] + [env.step(env.action_space.sample()) for _ in range(4)]


def test_the_checker_has_no_warning(env_id):
    check_env(gym.make(env_id).unwrapped)  # warnings are errors in this suite


def test_a_seed_fixes_the_episode_and_no_global_generator_moves(env_id):
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    first = episode(make(env_id), 1)
    assert data_equivalence(first, episode(make(env_id), 1), exact=True)
    assert first[0][1]["wsr"] != episode(make(env_id), 2)[0][1]["wsr"]
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002


def test_only_the_last_step_terminates_and_info_keeps_its_types(env_id):
    env = make(env_id)
    reset, *steps = episode(env, 0)
    assert [step[2:4] for step in steps] == [(False, False)] * 3 + [(True, False)]
    assert all(type(step[1]) is float for step in steps)
    types = dict.fromkeys(["wsr", "reference_wsr", "relative_gain"], float) | {"iteration": int, "instance": int}
    for iteration, (obs, *_, info) in enumerate([reset, *steps]):
        assert obs in env.observation_space
        assert {key: type(value) for key, value in info.items()} == types | {"user_rates": np.ndarray}
        assert info["iteration"] == iteration


def test_returned_arrays_belong_to_the_caller(env_id):
    expected, env = episode(make(env_id), 0), make(env_id)
    returned = env.reset(seed=0)
    for later in expected[1:]:
        obs = returned[0]
        for array in (*(obs.values() if isinstance(obs, dict) else [obs]), returned[-1]["user_rates"]):
            array[...] = 7
        spoiled, kept = returned, copy.deepcopy(returned)
        returned = env.step(env.action_space.sample())
        assert data_equivalence(returned, later, exact=True)
        assert data_equivalence(spoiled, kept, exact=True)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, duplicate):
    env = make(env_id, horizon=7)
    episode(env, 0)
    twin, actions = duplicate(env), [env.action_space.sample() for _ in range(3)]
    expected = [*map(env.step, actions), env.reset()]
    assert data_equivalence([*map(twin.step, actions), twin.reset()], expected, exact=True)


def test_standard_wrappers(env_id):
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.FlattenObservation(make(env_id)))
    _, *steps = episode(env, 0)
    assert steps[-1][0] in env.observation_space
    assert steps[-1][0].dtype == np.float32
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("context", [None, "fork", "spawn"])
def test_vector_envs_play_the_single_envs_episodes(env_id, context):
    if context and context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {context}")
    mode = {"vectorization_mode": "async", "vector_kwargs": {"context": context}} if context else {}
    single = make(env_id)
    single.reset(seed=4)
    envs = gym.make_vec(env_id, 2, **{"vectorization_mode": "sync"} | mode, scenario="small", horizon=4)
    try:
        envs.action_space.seed(0)
        envs.reset(seed=3)
        for _ in range(4):
            actions = envs.action_space.sample()
            _, rewards, terminated, _, _ = envs.step(actions)
            assert rewards[1] == single.step(actions[1])[1]
        assert terminated.all()
        assert envs.step(actions)[4]["instance"][1] == single.reset()[1]["instance"]
    finally:
        envs.close()


def test_stepping_outside_an_episode_says_so(env_id):
    env = make(env_id).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match=r"call reset\(\) before"):
        env.step(env.action_space.sample())
    episode(env, 0)
    with pytest.raises(gym.error.ResetNeeded, match="episode has ended"):
        env.step(env.action_space.sample())


def test_the_allocation_has_the_reported_wsr(env_id):
    env = make(env_id).unwrapped
    info = env.reset(seed=0)[1]
    for _ in range(4):
        assert info["wsr"] == mg.weighted_sum_rate(env.network, env.allocation)
        np.testing.assert_array_equal(info["user_rates"], mg.user_rates(env.network, env.allocation))
        info = env.step(env.action_space.sample())[4]
