"""The threaded vector env."""

import multiprocessing
import os
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import mumimo_gym as mg
from mumimo_gym.threads import Threads
from traffic_support import altered

IDS = [name for name in gym.registry if name.startswith("MuMimo")]
TRAFFIC = [
    ("MuMimoTraffic-v0", {"traffic": "full-buffer", "extras": ["estimates"], "precoder": "slnr"}),
    (
        "MuMimoTrafficPriority-v0",
        {"traffic": "full-buffer", "precoder": lambda obs, _: (obs["rows"] @ [1, -1j]).swapaxes(2, 3)},
    ),
]
SMALL = {"scenario": "small", "horizon": 3}


def steps(envs, count=8):
    envs.action_space.seed(0)
    return [envs.reset(seed=5)] + [envs.step(envs.action_space.sample()) for _ in range(count)]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("env_id", "options"), [*((i, {}) for i in IDS), (IDS[0], {"skip_uncontested": True}), *TRAFFIC]
)
def test_it_plays_exactly_the_sync_envs_episodes(env_id, options, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, threads=2, **SMALL, **options)
    sync = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **SMALL, **options)
    assert type(native) is not type(sync)
    assert native.metadata["autoreset_mode"] == mode
    assert data_equivalence(steps(native), steps(sync), exact=True)


def test_a_bad_action_moves_no_env():
    envs, twin = (gym.make_vec(IDS[0], 2, **SMALL) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = np.tile(np.arange(6), (2, 6, 1))
    for bad in (actions * [[[1]], [[0]]], actions[:1]):
        with pytest.raises(ValueError, match="action"):
            envs.step(bad)
    assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)


def test_without_autoreset_a_mask_resets_single_envs():
    envs = gym.make_vec(IDS[0], 2, autoreset_mode="disabled", **SMALL)
    steps(envs, 3)
    obs, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert obs["remaining"].tolist() == [[1], [0]]
    with pytest.raises(gym.error.ResetNeeded, match=r"\[1\]"):
        envs.step(envs.action_space.sample())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.slow
def test_it_works_after_a_fork():
    envs = gym.make_vec(IDS[0], 2, threads=2, **SMALL)
    expected = steps(envs)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(0 if data_equivalence(steps(envs), expected, exact=True) else 1), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this platform has no CPU affinity")
def test_the_default_thread_count_follows_the_affinity():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        before, envs = set(threading.enumerate()), gym.make_vec(IDS[0], 2, **SMALL)
        envs.reset(seed=0)
        assert set(threading.enumerate()) <= before
    finally:
        os.sched_setaffinity(0, cores)


def test_threads_run_together_keep_order_and_pass_errors_on():
    meeting, threads = threading.Barrier(2, timeout=30), pickle.loads(pickle.dumps(Threads(2)))
    assert threads.map(lambda n: (meeting.wait(), n)[1], range(6)) == list(range(6))
    with pytest.raises(ZeroDivisionError):
        threads.map(lambda n: 1 / n, [1, 0, 2])
    threads.close()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_truncation_is_carried_and_resets_the_env(mode):
    native = gym.make_vec(IDS[0], 2, autoreset_mode=mode, max_episode_steps=2, **SMALL)
    sync = gym.make_vec(IDS[0], 2, "sync", {"autoreset_mode": mode}, max_episode_steps=2, **SMALL)
    played = steps(native)
    assert (played[2][2].tolist(), played[2][3].tolist()) == ([False, False], [True, True])
    assert data_equivalence(played, steps(sync), exact=True)


def test_the_traffic_batch_mixes_traces_resets_by_mask_and_refuses_a_bad_action_whole():
    trace = altered(mg.TrafficScenario().sample(np.random.default_rng(0), "full-buffer", 6))
    native = gym.make_vec("MuMimoTraffic-v0", 2, autoreset_mode="disabled", horizon=9)
    single = gym.make("MuMimoTraffic-v0")
    native.reset(seed=0), single.reset(options={"trace": trace})
    _, infos = native.reset(options={"trace": trace, "reset_mask": np.array([False, True])})
    assert (infos["instance"].tolist(), infos["_instance"].tolist()) == ([0, -1], [False, True])
    actions = np.ones((2, 18, 4, 2))
    with pytest.raises(ValueError, match=r"action\[1, 0, 0, 0\]"):
        native.step(actions * np.reshape([1, np.nan], (2, 1, 1, 1)))
    for _ in range(6):
        obs, rewards, _, truncated, _ = native.step(actions)
        assert rewards[1] == single.step(actions[1])[1] > 0
    assert (truncated.tolist(), obs["tti"].ravel().tolist()) == ([False, True], [6, 6])
    with pytest.raises(gym.error.ResetNeeded, match=r"\[1\]"):
        native.step(actions)
    limited = gym.make_vec("MuMimoTraffic-v0", 2, max_episode_steps=2, render_mode="rgb_array")
    assert steps(limited, 2)[-1][3].all()
    assert len(limited.render()) == 2
