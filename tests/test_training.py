import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import psutil
import pytest
import torch

import mumimo_gym as mg
import mumimo_train
from mumimo_agents import KNet, load
from mumimo_agents.networks.layers import as_tensors
from mumimo_train import evaluate
from mumimo_train.cli import main
from mumimo_train.training import learners, registry
from mumimo_train.training.algorithms.edge_critic import _policy_loss
from mumimo_train.training.algorithms.refinement import Refinement
from mumimo_train.training.run_folder import RunFolder
from support import ROOT, run_python

TINY = "--scenario small --horizon 4 --validations 2 --validation-instances 2 --batch 2 --wandb off"
TORCHRUN = "-m torch.distributed.run --standalone --local-addr 127.0.0.1 --nproc-per-node 2"
LEARNERS = ["knet", "knet --recipe paper", "knet-plus", "ppo", "ppo-knet", "ppo-shared", "ppo-shared --recipe beams"]
LEARNERS += ["pnet", "pnet --recipe paper --truncation 3", "deepfp", "deepfp --recipe hybrid"]
LEARNERS += ["knet-plus --recipe refine --group 3"]


def tiny(command):
    learner, _, rest = command.partition(" ")
    if learner == "traffic-net" or "--task traffic" in rest:
        rest = f"--horizon 15 {rest}"  # so that frames are due
    elif learner.startswith("ppo"):
        rest = f"--rollout-steps 4 {'--minibatches 4' * ('beams' in rest)} {rest}"
    return f"train {learner} {TINY} {rest}"


def train(command):
    return main(shlex.split(tiny(command)))


def rows(folder):
    return RunFolder(Path(folder)).read_metrics()


def weights(path):
    return torch.load(path, weights_only=True)["weights"]


def untimed(folder):
    return [{key: value for key, value in row.items() if "second" not in key} for row in rows(folder)]


def launch(command, launcher="-m mumimo_train", extra=""):
    """Start a run of 60 episodes in `broken`, and return once it has saved some of them."""
    arguments = shlex.split(f"{launcher} {tiny(command)} --episodes 60 --checkpoint-seconds 0 --out broken {extra}")
    # Tests that a shell started in the background ignore Ctrl-C, and a child would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, *arguments], stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, previous)
    deadline = time.monotonic() + 200
    while len(rows("broken")) < 3:
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return process


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_run_fills_its_folder_and_can_be_extended(workdir, learner):
    assert train(f"{learner} --episodes 12 --out 'a run é'") == 0
    folder = workdir / "a run é"
    assert {"settings.json", "metrics.jsonl", "curve.png", "last.pt", "best.pt"} <= {f.name for f in folder.iterdir()}
    logged = set().union(*rows(folder))
    assert {"train/wsr", "episodes_per_second"} <= logged
    unreferenced = "refine" in learner  # its branches are compared with each other
    assert unreferenced or "train/return" in logged
    assert unreferenced or "beams" in learner or "train/gain" in logged
    beams = learner.startswith(("pnet", "deepfp")) or "beams" in learner
    assert beams or unreferenced or "train/entropy" in logged
    assert any(key.startswith("loss/") for key in logged)

    best = max(row.get("validation/gain", -1) for row in rows(folder))
    agents = [folder, *folder.glob("best.zip")]
    result = evaluate(
        agents,
        reference="nesterov" if beams else "hungarian",
        scenario="small",
        horizon=4,
        instances=2,
        split="validation",
        workers=1,
    )
    assert [row["gain"] for row in result.summary()] == [best] * (2 if "ppo" in learner else 1)

    before = weights(folder / "last.pt")
    assert main(["train", learner.split()[0], "--out", str(folder), "--resume", "--episodes", "24"]) == 0
    assert rows(folder)[-1]["episodes"] >= 24
    assert any(not torch.equal(value, before[key]) for key, value in weights(folder / "last.pt").items())


@pytest.mark.parametrize(
    ("learner", "stop"), [("knet", signal.SIGKILL), ("knet --recipe paper", signal.SIGINT), ("deepfp", signal.SIGKILL)]
)
def test_a_stopped_run_resumes_to_the_same_weights(workdir, learner, stop):
    process = launch(learner)
    process.send_signal(stop)
    message = process.communicate()[1]
    assert ("--resume" in message, process.returncode) == ((True, 130) if stop == signal.SIGINT else (False, -9))
    assert rows("broken")[-1]["episodes"] < 60
    with Path("broken/metrics.jsonl").open("a") as file:
        file.write('{"episodes": 9')
    assert main(["train", learner.split()[0], "--out", "broken", "--resume", "--threads", "1"]) == 0
    assert train(f"{learner} --episodes 60 --out whole --threads 2") == 0
    for name in ("last.pt", "best.pt"):
        torch.testing.assert_close(weights(f"broken/{name}"), weights(f"whole/{name}"), rtol=0, atol=0)
    assert untimed("broken") == untimed("whole")


@pytest.mark.parametrize("learner", ["knet", "pnet"])
def test_two_processes_make_one_processs_updates_and_survive_a_killed_worker(workdir, learner):
    torchrun = f"{TORCHRUN} -m mumimo_train"
    process = launch(learner, torchrun)
    psutil.Process(process.pid).children()[1].kill()
    process.communicate(timeout=100)
    assert process.returncode != 0
    assert rows("broken")[-1]["episodes"] < 60
    assert run_python(*shlex.split(f"{torchrun} train {learner} --out broken --resume")).stdout.count("Best") == 1
    assert train(f"{learner} --episodes 60 --out whole") == 0
    torch.testing.assert_close(weights("broken/last.pt"), weights("whole/last.pt"), rtol=0, atol=1e-6)
    assert len(rows("broken")) == len(rows("whole"))


def test_the_critic_learns_to_beat_the_reference(workdir):
    # Many RBGs give many comparisons an episode, so this learns far sooner than `small` does.
    Path("wide.toml").write_text("cells = 3\nusers = 6\nrbgs = 24\ntx_antennas = 8\nrx_antennas = 2")
    assert train("knet-plus --scenario wide.toml --episodes 90 --validation-instances 20 --out run") == 0
    gains = [row["validation/gain"] for row in rows("run") if "validation/gain" in row]
    assert gains[-1] > max(gains[0], 0) + 0.01


def test_refining_fits_the_correction_to_its_branches_and_keeps_the_base(workdir):
    command = "knet-plus --recipe refine --horizon 16 --group 3 --episodes 4 --gradient-steps 150 --out run"
    with mock.patch.object(Refinement, "loss", autospec=True, side_effect=Refinement.loss) as loss:
        assert train(command) == 0
    algorithm, item = loss.call_args.args
    fitted = algorithm.loss(item)[0]
    torch.testing.assert_close(algorithm.network.base.state_dict(), load("knet-plus-v0").network.state_dict())
    algorithm.network = algorithm.network.base
    assert fitted < algorithm.loss(item)[0] / 2


@pytest.mark.parametrize(("start", "cause"), [("''", "needs a start"), ("knet", "this run needs edge-net")])
def test_refining_refuses_a_start_that_is_no_base(workdir, capsys, start, cause):
    assert train(f"knet-plus --recipe refine --start {start} --out run") == 2
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()


def test_knet_learns_the_orders_that_the_critic_values():
    """With every usable edge worth 1, the policy gradient must lead to orders that keep more links."""
    actor, rng = KNet(), np.random.default_rng(0)
    observation = as_tensors(gym.make("MuMimoRBG-v0", scenario={"rbgs": 10}, reference=None).reset(seed=0)[0])

    def links():
        orders = actor.orders(observation, 200, torch.Generator().manual_seed(0))
        return np.mean([(mg.decode(observation["utility"], order) >= 0).sum() for order in orders])

    before, optimiser = links(), torch.optim.Adam(actor.parameters(), 3e-3)
    for _ in range(80):
        optimiser.zero_grad()
        _policy_loss(actor, observation, (observation["utility"] > 0).float(), 0.0, rng)[0].backward()
        optimiser.step()
    assert links() > before + 3


def test_seeds_give_different_runs(workdir):
    assert train("knet --episodes 6 --out a") == train("knet --episodes 6 --seed 1 --out b") == 0
    assert rows("a")[1]["train/wsr"] != rows("b")[1]["train/wsr"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("knett --out new", "Did you mean 'knet'"),
        ("knet --out new --scenario smal", "Did you mean 'small'"),
        ("knet --out new --episodes 0", "episodes must be at least 1"),
        ("knet --out new --learning-rate nan", "learning_rate must be finite"),
        ("knet --out new --device gpu", "device must be"),
        ("knet --out new --device cuda:99", "not available"),
        ("knet --out new --wandb ofline", "Did you mean 'offline'"),
        ("knet --out new --resume", "nothing to resume"),
        ("knet --resume", "needs --out"),
        ("ppo --out new --recipe paper", "unknown recipe of ppo"),
        ("ppo --out new --rollout-steps 1000000000", "this machine's limit"),
        ("knet --out .", "never overwritten"),
        ("knet --out old", "Add --resume"),
        ("knet --out old --resume --seed 4", "cannot resume with seed=4"),
        ("knet --out old --resume --task traffic", "cannot resume with task='traffic'"),
        ("ppo --out old --resume", "cannot resume with learner='ppo'"),
    ],
)
def test_bad_input_prints_one_line_and_changes_nothing(workdir, capsys, command, message):
    assert train("knet --episodes 1 --out old") == 0
    capsys.readouterr()
    before = {path: path.is_file() and path.read_bytes() for path in workdir.rglob("*")}
    assert train(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.is_file() and path.read_bytes() for path in workdir.rglob("*")} == before


def test_a_folder_in_use_or_with_a_cut_checkpoint_is_not_resumed(workdir, capsys):
    assert train("knet --episodes 1 --out run") == 0
    with RunFolder(Path("run")).locked():
        assert train("knet --out run --resume") == 2
    os.truncate("run/last.pt", 1000)
    assert train("knet --out run --resume") == 2
    first, second = capsys.readouterr().err.splitlines()[-2:]
    assert "another process" in first
    assert "cut short" in second
    assert len(rows("run")) == 2
    assert load("run")


def test_the_sweep_example_uses_real_flags(workdir):
    import yaml

    sweep = yaml.safe_load((ROOT / "examples/sweep.yaml").read_text())
    flags = [f"--{name}={values['values'][0]}" for name, values in sweep["parameters"].items()]
    assert main([*sweep["command"][2:-1], *flags, *shlex.split(f"{TINY} --episodes 1")]) == 0
    (folder,) = Path("runs").iterdir()
    assert sweep["metric"]["name"].replace("best/", "validation/") in rows(folder)[-1]
    assert json.loads((folder / "settings.json").read_text())["settings"]["learning_rate"] == 0.001


def test_a_new_learner_needs_no_edit_elsewhere(workdir, monkeypatch, request):
    Path("idle.py").write_text("""
from dataclasses import dataclass
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import Settings, setting

@dataclass(frozen=True, kw_only=True)
class Own(Settings):
    patience: int = setting("how long to wait", default=1, least=1)

defaults = {"scenario": "small", "horizon": 2, "episodes": 1, "batch": 1, "learning_rate": 1e-3}
LEARNER = Learner("idle", "a test", {"default": Recipe("reinforce:Reinforce", Own, defaults)})
""")
    monkeypatch.setattr(learners, "__path__", [*learners.__path__, str(workdir)])
    registry.learners.cache_clear()
    request.addfinalizer(registry.learners.cache_clear)
    assert train("idle --patience 3 --out run") == 0
    assert json.loads(Path("run/settings.json").read_text())["settings"]["patience"] == 3


def test_validation_is_logged_for_each_scenario_beside_the_best_heuristic(workdir):
    Path("mine.py").write_text("import mumimo_gym as mg\nnine = mg.Scenario.preset('small', users=9)")
    assert train("knet --scenario small mine.py:nine small --episodes 6 --out run") == 0
    last, shared = rows("run")[-1], {"horizon": 4, "instances": 2, "split": "validation", "workers": 1}
    methods = ["run/last.pt", "fewest-first", "most-links"]
    small, nine = (evaluate(methods, scenario=name, **shared).summary() for name in ("small", "mine.py:nine"))
    for key in ("gain", "gain_low", "gain_high", "wsr"):
        assert (last[f"validation/small/{key}"], last[f"validation/mine.py:nine/{key}"]) == (
            small[0][key],
            nine[0][key],
        )
        assert last[f"validation/{key}"] == pytest.approx((small[0][key] + nine[0][key]) / 2)
    assert last["validation/heuristic_gain"] == pytest.approx(
        max((small[n]["gain"] + nine[n]["gain"]) / 2 for n in (1, 2))
    )


def test_scenarios_from_python_resume_and_those_of_code_must_be_given_again(workdir):
    short = {"horizon": 2, "episodes": 1, "batch": 1, "validation_instances": 1, "wandb": "off"}
    drawn = mg.Scenario.preset("small", weights="uniform:1:2")
    run = mumimo_train.train("knet", scenario=[drawn, {"users": 2, "rbgs": 2}], **short)
    mumimo_train.train("knet", out=run, resume=True, episodes=9)
    assert {"validation/scenario-1/gain", "validation/scenario-2/gain"} <= rows(run)[-1].keys()
    coded = mg.Scenario.preset("small", weights=lambda rng: rng.random(6))
    run = mumimo_train.train("knet", scenario=coded, **short)
    with pytest.raises(ValueError, match="Give its scenario again"):
        mumimo_train.train("knet", out=run, resume=True, episodes=9)
    mumimo_train.train("knet", scenario=coded, out=run, resume=True, episodes=9)
    assert rows(run)[-1]["episodes"] == 9
