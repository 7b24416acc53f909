"""The learners of the paper's task, and the loop that all learners share."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import mumimo_gym as mg
import mumimo_train
from mumimo_agents import KNet, load
from mumimo_agents.networks.layers import as_tensors
from mumimo_train import evaluate
from mumimo_train.cli import main
from mumimo_train.training.algorithm import Descent
from mumimo_train.training.process_group import ProcessGroup
from mumimo_train.training.recipes import every_recipe, find_recipe
from mumimo_train.training.run_folder import RunFolder
from mumimo_train.training.wsr.knet import policy_loss
from support import ROOT, run_python
from training_support import TINY, assert_same_run, interrupted, no_curves, rows, tiny, train, weights  # noqa: F401

TORCHRUN = "-m torch.distributed.run --standalone --local-addr 127.0.0.1 --nproc-per-node 2"
# Each has three updates or more.
RUNS = {
    "knet": "--episodes 18 --gradient-steps 1",
    "knet --recipe paper": "--episodes 6",
    "knet-plus": "--episodes 18 --gradient-steps 1",
    "knet-plus --recipe refine": "--episodes 18 --group 3 --gradient-steps 1",
    "ppo": "--episodes 12 --gradient-steps 1",
    "ppo-knet": "--episodes 12",
    "ppo-orders": "--episodes 12",
    "ppo-shared": "--episodes 12 --gradient-steps 1",
    "ppo-shared --recipe beams": "--episodes 6",
    "pnet": "--episodes 6",
    "pnet --recipe paper": "--episodes 6 --truncation 3",
    "pnet-plus": "--episodes 24 --pairs 2",
    "deepfp": "--episodes 6",
    "deepfp --recipe hybrid": "--episodes 6",
}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [one.command for one in every_recipe() if one.task == "wsr"])
def test_a_recipe_resumes_exactly_on_other_threads_and_plays_as_it_validated(workdir, capsys, recipe):
    command = f"{recipe} {RUNS[recipe]} --checkpoint-seconds 0"
    assert train(f"{command} --out whole --threads 2") == 0
    with interrupted():
        assert train(f"{command} --out broken") == 130
    before = weights("broken/last.pt")
    with Path("broken/metrics.jsonl").open("a") as file:
        file.write('{"episodes": 9')  # as a kill can leave it
    advice = capsys.readouterr().err.partition("last checkpoint: mumimo ")[2].splitlines()[0]
    assert main([*shlex.split(advice), "--threads", "1"]) == 0
    assert_same_run("broken", "whole")
    assert any(not torch.equal(value, before[key]) for key, value in weights("whole/last.pt").items())

    logged, beams = set().union(*rows("whole")), recipe.startswith(("pnet", "deepfp")) or "beams" in recipe
    unreferenced = recipe.startswith(("knet-plus", "pnet-plus"))  # their episodes are compared with each other
    assert {"train/wsr", "episodes_per_second"} <= logged
    assert unreferenced or "train/return" in logged
    assert unreferenced or "beams" in recipe or "train/gain" in logged
    assert beams or unreferenced or "train/entropy" in logged
    assert recipe == "pnet-plus" or any(key.startswith("loss/") for key in logged)

    agents, best = ["whole", *Path("whole").glob("best.zip")], max(r.get("validation/gain", -1) for r in rows("whole"))
    options = {"scenario": "small", "horizon": 4, "instances": 2, "split": "validation", "workers": 1}
    result = evaluate(agents, reference="nesterov" if beams else "hungarian", **options)
    assert [row["gain"] for row in result.summary()] == [best] * (2 if "ppo" in recipe else 1)


@pytest.mark.slow
def test_a_run_fills_its_folder_draws_its_curve_and_can_be_extended(workdir):
    assert train("knet --episodes 6 --out 'a run é'") == 0
    folder = workdir / "a run é"
    assert {"settings.json", "metrics.jsonl", "curve.png", "last.pt", "best.pt"} <= {f.name for f in folder.iterdir()}
    assert main(["train", "knet", "--out", str(folder), "--resume", "--episodes", "12"]) == 0
    assert [row["episodes"] for row in rows(folder)] == [0, 6, 12]


BOTH_PROCESSES = """
import os, shlex, signal, sys, torch
from mumimo_train.cli import main
from mumimo_train.training import recorder
from mumimo_train.training.algorithm import Algorithm

torch.distributed.init_process_group("gloo")
recorder.save_curve = lambda *_: None
evolution, beams, ppo, knet = map(shlex.split, sys.argv[1:])
learning_rate, stop = Algorithm.learning_rate, None

def before_each_step(self):
    first, second = self.group.gather([[one.tolist() for one in self.network.parameters()]])
    assert first == second
    if stop and self.updates == 2:
        stop()
    return learning_rate(self)

def interrupt():
    raise KeyboardInterrupt

def kill_the_second():
    if torch.distributed.get_rank() == 1:
        os.kill(os.getpid(), signal.SIGKILL)

Algorithm.learning_rate = before_each_step
for stop, words, status in [
    (None, [*evolution, "--out", "evolution"], 0),
    (None, [*beams, "--out", "beams"], 0),
    (None, [*ppo, "--out", "ppo-whole"], 0),
    (interrupt, [*ppo, "--out", "ppo-broken"], 130),
    (None, [*ppo, "--out", "ppo-broken", "--resume"], 0),
    (kill_the_second, [*knet, "--out", "knet"], None),
]:
    assert main(words) == status
    torch.distributed.barrier()
"""


@pytest.mark.slow
def test_two_processes_make_one_processs_updates_resume_exactly_and_survive_a_killed_worker(workdir):
    own = f"--policy {shlex.quote(str(ROOT / 'examples/own_network.py'))}:Attention --policy-args width=8"
    commands = {
        "evolution": "traffic-net --pairs 2 --episodes 16",
        "beams": "pnet --episodes 4",
        "ppo": f"ppo-knet {own} --episodes 16 --checkpoint-seconds 0",
        "knet": "knet --episodes 24 --gradient-steps 2 --checkpoint-seconds 0",
    }
    Path("both.py").write_text(BOTH_PROCESSES)
    launch = [sys.executable, *TORCHRUN.split(), "both.py", *map(tiny, commands.values())]
    killed = subprocess.run(launch, capture_output=True, text=True, timeout=400)
    assert killed.returncode != 0
    assert [row["episodes"] for row in rows("knet")] == [0, 6, 12], killed.stderr
    assert run_python(*f"{TORCHRUN} -m mumimo_train train knet --out knet --resume".split()).stdout.count("Best") == 1

    assert_same_run("ppo-broken", "ppo-whole")
    for name, tolerance in {"evolution": 0, "beams": 1e-6, "knet": 1e-6}.items():
        assert train(f"{commands[name]} --out alone-{name}") == 0
        torch.testing.assert_close(weights(f"{name}/last.pt"), weights(f"alone-{name}/last.pt"), rtol=0, atol=tolerance)
        assert len(rows(name)) == len(rows(f"alone-{name}"))
    assert weights("evolution/last.pt")["experts.frames.out.bias"].any()


@pytest.mark.slow
def test_knet_plus_learns_to_beat_the_reference(workdir):
    # Many RBGs give many comparisons an episode, so this learns far sooner than `small` does.
    Path("wide.toml").write_text("cells = 3\nusers = 6\nrbgs = 24\ntx_antennas = 8\nrx_antennas = 2")
    command = "knet-plus --scenario wide.toml --episodes 90 --gradient-steps 4 --validation-instances 20"
    assert train(f"{command} --validations 1 --out run") == 0
    gains = [row["validation/gain"] for row in rows("run") if "validation/gain" in row]
    assert gains[-1] > max(gains[0], 0) + 0.01


@pytest.mark.slow
def test_refining_fits_the_correction_to_its_branches_and_keeps_the_base(workdir):
    assert train("knet-plus --recipe refine --horizon 16 --group 3 --episodes 4 --gradient-steps 150 --out run") == 0
    records, fitted = torch.load("run/last.pt")["training"]["learner"]["replay"], load("run/last.pt").network
    torch.testing.assert_close(fitted.base.state_dict(), load("knet-plus-v0").network.state_dict(), rtol=0, atol=0)
    recipe = find_recipe("knet-plus", "wsr", "refine")
    algorithm = recipe.algorithm(recipe.create_settings({"scenario": "small"}), ProcessGroup(torch.device("cpu"), 1))

    def loss_of(network):
        algorithm.network = network
        return sum(algorithm.loss(record, None)[0] for record in records)

    assert loss_of(fitted) < 0.6 * loss_of(fitted.base)


@pytest.mark.parametrize(("start", "cause"), [("''", "needs a start"), ("knet", "this run needs edge-net")])
def test_refining_refuses_a_start_that_is_no_base(workdir, capsys, start, cause):
    assert train(f"knet-plus --recipe refine --start {start} --out run") == 2
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()


@pytest.mark.slow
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
        policy_loss(actor, observation, (observation["utility"] > 0).float(), 0.0, rng)[0].backward()
        optimiser.step()
    assert links() > before + 3


def test_seeds_give_different_runs(workdir):
    assert train("knet --episodes 6 --out a") == train("knet --episodes 6 --seed 1 --out b") == 0
    assert rows("a")[1]["train/wsr"] != rows("b")[1]["train/wsr"]


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert train(f"knet --episodes 1 --out {shlex.quote(str(folder))}") == 0
    return folder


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
        ("knet --out new --epsiodes 3", "Did you mean '--episodes'"),
        ("knet --out new --episodes many", "--episodes: invalid int value"),
        ("knet --out new --noexact-rollouts=true", "cannot be passed a value"),
        ("knet --out new --policy", "expected one argument"),
        ("ppo --out new --recipe paper", "unknown recipe of ppo"),
        ("ppo --out new --rollout-steps 1000000000", "this machine's limit"),
        ("knet --out .", "never overwritten"),
        ("knet --out old", "Add --resume"),
        ("knet --out old --resume --seed 4", "cannot resume with seed=4"),
        ("knet --out old --resume --task traffic", "cannot resume with task='traffic'"),
        ("ppo --out old --resume", "cannot resume with learner='ppo'"),
    ],
)
def test_bad_input_prints_one_line_and_changes_nothing(workdir, finished_run, capsys, command, message):
    shutil.copytree(finished_run, "old")
    capsys.readouterr()
    before = {path: path.is_file() and path.read_bytes() for path in workdir.rglob("*")}
    assert train(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.is_file() and path.read_bytes() for path in workdir.rglob("*")} == before


def test_a_folder_in_use_or_with_a_cut_checkpoint_is_not_resumed(workdir, finished_run, capsys):
    shutil.copytree(finished_run, "run")
    with RunFolder(Path("run")).claimed(resume=True):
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


def test_help_lists_every_recipe_and_shows_one_with_its_own_flags_and_defaults(capsys):
    def shown(words):
        with pytest.raises(SystemExit, match="0"):
            main(["train", *words.split(), "--help"])
        return " ".join(capsys.readouterr().out.split())

    listing, paper, traffic = shown(""), shown("pnet --recipe paper"), shown("ppo --task traffic")
    assert all(one in listing for one in ("knet --recipe paper", "ppo-shared --task traffic", "traffic-net"))
    assert "--horizon int steps in an episode of the task (default: 50)" in paper
    assert "--gamma float the discount (default: 0.9)" in traffic
    assert ("--factors" in paper, "--factors" in traffic, "--learning_rate" in paper) == (True, False, False)


WITHOUT_LIBRARIES = """
import sys
from mumimo_train.cli import main
sys.modules.update(torch=None, stable_baselines3=None)
assert main(["train", "knet"]) == 2
del sys.modules["torch"]
assert main(["train", "ppo"]) == 2
assert main(sys.argv[1:]) == 0
assert not any(name.endswith(("wsr.knet_plus", "traffic.traffic_net")) for name in sys.modules)
"""


@pytest.mark.slow
def test_a_missing_library_is_named_and_a_learner_imports_only_its_own(workdir):
    lines = run_python("-c", WITHOUT_LIBRARIES, *tiny("pnet --episodes 1").split()).stderr.splitlines()
    assert "needs torch" in lines[0]
    assert "needs stable_baselines3" in lines[1]
    assert all("pip install" in line for line in lines[:2])


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_run_without_a_finite_loss_is_an_error(workdir, monkeypatch, capsys):
    step = Descent.step

    def broken(self, loss, items):
        return step(self, lambda _: (next(self.networks.parameters()).sum() * np.nan, {"loss/x": np.nan}), items)

    monkeypatch.setattr(Descent, "step", broken)
    assert train("pnet --episodes 4 --out run") == 2
    assert "loss/x is not finite" in capsys.readouterr().err


def test_weights_that_are_not_finite_end_the_run_and_spoil_no_checkpoint(workdir, monkeypatch, capsys):
    monkeypatch.setattr(torch.optim.Adam, "step", lambda self: self.param_groups[0]["params"][0].data.fill_(np.inf))
    assert train("pnet --episodes 4 --out run") == 2
    assert "weights are no longer finite" in capsys.readouterr().err
    assert len(rows("run")) == 1
    assert all(one.isfinite().all() for one in weights("run/last.pt").values())
