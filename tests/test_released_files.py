"""What users stored with a release opens in this one."""

import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from mumimo_train import evaluate
from mumimo_train.cli import main
from mumimo_train.training.run_folder import RunFolder
from support import ROOT

RELEASED = ROOT / "tests/data/release-0.1.0"


def words(page):
    """Of a Markdown page, without its tables' padding and rules."""
    return [word for word in page.read_text().split() if word.strip("|:-")]


def rows(folder):
    return RunFolder(Path(folder)).read_metrics()


@pytest.mark.parametrize("learner", ["knet", "pnet"])
def test_an_interrupted_run_ends_as_the_releases_unbroken_one(workdir, learner):
    shutil.copytree(RELEASED / f"run-{learner}", "run")
    Path("whole").mkdir()
    shutil.copy(RELEASED / f"unbroken-{learner}.jsonl", "whole/metrics.jsonl")
    assert main(["train", learner, "--out", "run", "--resume"]) == 0
    for found, expected in zip(rows("run"), rows("whole"), strict=True):
        names = [name for name in expected if "second" not in name]
        # Other processors round differently, and the optimiser carries that on.
        assert [found[name] for name in names] == pytest.approx([expected[name] for name in names], rel=2e-2, abs=1e-3)


def test_an_interrupted_ppo_run_goes_on(workdir):
    shutil.copytree(RELEASED / "run-ppo-knet", "run")
    before = rows("run")
    assert main(["train", "ppo-knet", "--out", "run", "--resume"]) == 0
    assert rows("run")[: len(before)] == before
    assert rows("run")[-1]["episodes"] >= 8 > before[-1]["episodes"]


def test_a_plackett_luce_zip_plays_as_it_did_and_goes_on_learning():
    agents = [RELEASED / "plackett-luce.zip", RELEASED / "run-ppo-knet"]
    result = evaluate(agents, scenario="small", split="validation", instances=2, horizon=4, workers=1)
    best = max(row.get("validation/wsr", 0) for row in rows(agents[1]))
    assert result.wsr[:, :, -1].mean(axis=1) == pytest.approx([best, best], rel=1e-4)
    model = PPO.load(agents[0], gym.make("MuMimoRBG-v0", scenario="small", horizon=4), n_steps=4)
    assert model.learn(4).num_timesteps == 4


def test_a_benchmark_result_stands_beside_the_shipped_ones(capsys):
    assert main(["benchmark", "--show", str(RELEASED / "benchmark.json")]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("pinned"))
    assert row.split()[-3:] == ["+1.1", "[-2.3,", "4.9]"]


def test_a_reproduction_folder_gives_its_report_again_without_playing(workdir):
    shutil.copytree(RELEASED / "reproduction", "folder")
    Path("folder/report.md").unlink()
    assert main(["reproduce", "table1", "--instances", "1", "--out", "folder"]) == 0
    # The report holds times, which no new episode would repeat.
    assert words(Path("folder/report.md")) == words(RELEASED / "reproduction/report.md")
