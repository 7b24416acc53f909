"""Failure looks like failure, leaves nothing behind, and what cannot fit is refused at once."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
import pytest
import torch

import mumimo_gym as mg
from mumimo_agents import load
from mumimo_gym import machine
from mumimo_train import evaluate
from mumimo_train.cli import main
from mumimo_train.io import files
from support import run_python
from training_support import TINY

QUICK = "--scenario small --horizon 3 --instances 4"
HUGE = 10**12
AGENTS = """
import sys
import mumimo_gym as mg

class Own(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")

def stops(obs):
    return next(iter([]))

def exits(obs):
    sys.exit()

def fails(obs):
    raise Own("my", "reason")

def plays(obs):
    open("started", "w").close()
    return mg.order_from_scores(obs["rate"])
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def mumimo(line):
    return main(shlex.split(line))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mine.py:stops --workers 1", "StopIteration"),
        ("mine.py:exits --workers 1", "SystemExit"),
        ("mine.py:exits --workers 2", "SystemExit"),
        ("mine.py:fails --workers 2", "Own: my reason (while playing mine.py:fails on instance 0, at mine.py line"),
        ("greedy --scenario leaves.py:scenario", "SystemExit"),
    ],
)
def test_an_agents_failure_is_the_commands(workdir, capsys, line, message):
    Path("mine.py").write_text(AGENTS)
    Path("leaves.py").write_text("raise SystemExit")
    assert mumimo(f"evaluate {QUICK} {line}") == 2
    out, err = capsys.readouterr()
    assert (out, message in err) == ("", True), err


@pytest.mark.slow
@posix
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (9, -9)])
def test_workers_end_with_their_parent(workdir, number, status):
    Path("mine.py").write_text(AGENTS)
    line = "-m mumimo_train evaluate mine.py:plays --scenario small --instances 1000 --workers 2"
    parent = subprocess.Popen([sys.executable, *line.split()], stderr=subprocess.DEVNULL)
    while not Path("started").exists():
        assert parent.poll() is None
        time.sleep(0.05)
    children = psutil.Process(parent.pid).children(recursive=True)
    parent.send_signal(number)
    assert parent.wait() == status
    deadline = time.monotonic() + 60
    while alive := [one for one in psutil.wait_procs(children, 0.2)[1] if one.status() != psutil.STATUS_ZOMBIE]:
        assert time.monotonic() < deadline, alive


def test_what_a_killed_writer_left_goes_with_the_next_file(workdir):
    dies = "with files.replacing('a') as path: path.touch(); os._exit(0)"
    run_python("-c", f"import os\nfrom mumimo_train.io import files\n{dies}")
    assert len(list(workdir.glob(files.PARTIAL))) == 1
    with files.replacing("b") as being_written:
        being_written.touch()
        files.write_atomically("c", b"")
    assert sorted(path.name for path in workdir.iterdir()) == ["b", "c"]


@posix
def test_a_full_disk_ends_hdf5_output_with_one_line(workdir):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    command = "from mumimo_train.cli import main; print(main('generate --scenario small --out a.h5'.split()))"
    done = run_python("-c", f"{limit}; {command}")
    assert (done.stdout, "File too large" in done.stderr, list(workdir.iterdir())) == ("2\n", True, [])


@pytest.mark.slow
@posix
def test_a_cut_or_unwritable_cache_costs_only_a_compilation(workdir):
    Path("own.py").write_text(
        "from mumimo_gym.compiler.jit import kernel\n@kernel\ndef f(x): return x + 1\nprint(f(1))"
    )
    assert run_python("own.py", NUMBA_CACHE_DIR="cache").stdout == "2\n"
    cached = list(workdir.glob("cache/*/own.*"))
    assert len(cached) == 2
    for file in cached:
        os.truncate(file, 20)
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (30, 30)); import own"
    assert run_python("-c", full, NUMBA_CACHE_DIR="cache").stdout == "2\n"


@pytest.mark.parametrize(
    "line",
    [
        f"evaluate greedy {QUICK} --horizon {HUGE}",
        f"evaluate greedy {QUICK} --best-of {HUGE}",
        f"evaluate greedy {QUICK} --split train --instances {HUGE}",
        f"evaluate greedy {QUICK} --split train --instances 100000 --workers 100000",
        f"compare fp --scenario small --iterations {HUGE}",
        f"generate --scenario small --out a.h5 --samples {HUGE}",
        *(
            f"train {one} {TINY} --out r --{flag} {HUGE}"
            for one in ("knet", "pnet", "ppo")
            for flag in ("batch", "horizon")
        ),
    ],
)
def test_a_count_that_cannot_fit_is_refused_with_the_limit(workdir, capsys, line):
    assert mumimo(line) == 2
    assert capsys.readouterr().err.count("GiB") == 2
    assert not list(workdir.iterdir())


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("MuMimo")])
@pytest.mark.parametrize("arguments", [{}, {"max_episode_steps": 2}])
def test_too_many_envs_are_refused(env_id, arguments):
    with pytest.raises(ValueError, match="machine's limit"):
        gym.make_vec(env_id, HUGE, **arguments)


def test_a_containers_memory_limit_holds(tmp_path, monkeypatch):
    for name, text in {"unlimited": "max", "limited": "4096"}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CONTAINER_LIMITS", [tmp_path / name for name in ("absent", "unlimited", "limited")])
    assert machine.memory_limit.__wrapped__() == 4096


def test_a_torch_that_would_run_a_checkpoints_code_is_refused(monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.5.1"))
    with pytest.raises(ValueError, match="CVE-2025-32434"):
        load("knet")


@pytest.mark.slow
@posix
def test_a_forked_env_with_a_network_steps():
    program = """
import gymnasium as gym, mumimo_gym, signal
signal.alarm(100)
task = {"scenario": "small", "horizon": 2, "beamformer": "pnet", "vector_kwargs": {"context": "fork"}}
envs = gym.make_vec("MuMimoRBG-v0", 2, vectorization_mode="async", **task)
envs.reset(seed=0)
print(envs.step(envs.action_space.sample())[4]["iteration"])
envs.close()
"""
    assert run_python("-c", program, OMP_NUM_THREADS="2").stdout == "[1 1]\n"


@pytest.mark.parametrize("agent", ["random", "greedy", "most-links", "knet", "triage"])
@pytest.mark.parametrize("flatten", [False, True])
def test_an_agent_given_a_flat_observation_names_its_env(agent, flatten):
    env = gym.make("MuMimoTrafficPriority-v0" if agent == "triage" else "MuMimoRBGFlat-v0", scenario="small")
    with pytest.raises((ValueError, TypeError), match=r"MuMimo(RBG|Traffic)-v0"):
        load(agent).predict((gym.wrappers.FlattenObservation(env) if flatten else env).reset(seed=0)[0])


def test_mixed_sizes_are_refused_at_the_first_that_differs():
    class Growing:
        sample = mg.Scenario.preset("small").sample

        def instance(self, split, index):
            assert index < 2
            return mg.Scenario(1, 1 + index, 2, 8, 2).sample(np.random.default_rng(0))

    with pytest.raises(ValueError, match="one size at a time"):
        evaluate(["greedy"], scenario=Growing(), horizon=1, workers=1)


@pytest.mark.parametrize("env_id", ["MuMimoRBG-v0", "MuMimoTrafficPriority-v0"])
def test_a_vector_env_collects_frames(env_id):
    envs = gym.make_vec(env_id, 2, scenario="small", render_mode="rgb_array_list")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    assert (envs.render_mode, [len(frames) for frames in envs.render()]) == ("rgb_array_list", [2, 2])


@pytest.mark.parametrize("env_id", ["MuMimoRBGFlat-v0", "MuMimoBeamforming-v0"])
def test_a_flat_action_plays_the_same_episode(env_id):
    usual, flat = (gym.make(env_id, scenario="small", horizon=2, flat_action=flag) for flag in (False, True))
    usual.reset(seed=0), flat.reset(seed=0), flat.action_space.seed(0)
    action = flat.action_space.sample()
    assert action.shape == (36,)
    assert flat.step(action)[4]["wsr"] == usual.step(action.reshape(6, 6))[4]["wsr"]
