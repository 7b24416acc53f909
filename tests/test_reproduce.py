"""`mumimo reproduce`, and the resumable evaluation under it."""

import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mumimo_train import Evaluation, evaluate
from mumimo_train.cli import main
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.evaluation.workers import Workers
from mumimo_train.paper import measures, runs
from mumimo_train.paper.claims import verdict
from mumimo_train.paper.experiments import EXPERIMENTS
from mumimo_train.paper.measures import Estimate
from mumimo_train.paper.runs import CASTS, NESTEROV, NEWEST_CAST
from mumimo_train.tasks import Method
from mumimo_train.tasks.wsr import WsrTask
from support import SHARED

PNET = CASTS[NEWEST_CAST].pnet


@pytest.fixture
def played(monkeypatch):
    """Shrinks the paper's networks to two cells and few users and RBGs, and lists the instances that get played."""
    indices, play = [], Evaluator.__call__

    def job(task, methods, scenario, **options):
        fields = {**(scenario if isinstance(scenario, dict) else {}), "cells": 2, "users": 3, "rbgs": 3}
        return Evaluator(replace(task, horizon=min(task.horizon, 9)), methods, fields, **options)

    monkeypatch.setattr(runs, "Evaluator", job)
    monkeypatch.setattr(Evaluator, "__call__", lambda self, index: indices.append(index) or play(self, index))
    return indices


def reproduce(arguments):
    return main(shlex.split(f"reproduce --workers 1 --out 'my report' {arguments}"))


@pytest.mark.slow
def test_every_experiment_reaches_one_self_contained_report(workdir, played, capsys):
    assert reproduce("--instances 2") == 0
    page, printed = Path("my report/report.html").read_text(), capsys.readouterr().out
    pictures = [picture.name for experiment in EXPERIMENTS.values() for picture in experiment.pictures]
    assert page.count('src="data:image/png;base64,') == page.count("src=") == len(pictures) == 9
    assert not re.search(r'href="[^#]|url\(|@import|<script|>nan|>inf', page)
    assert "first 2 test instances" in page
    assert {path.stem for path in Path("my report/figures").glob("*.pdf")} == set(pictures)
    assert all(experiment.title in printed for experiment in EXPERIMENTS.values())

    raw = Evaluation.load("my report/raw/table1.json")
    assert raw.settings["beamformers"][raw.methods.index("P-Net")] == "pnet-paper-v0"
    gain = raw.wsr[raw.methods.index("P-Net"), :, -1].mean() / raw.reference_wsr[:, -1].mean() - 1
    assert f"P-Net over Nesterov-FastFP +13.55% {gain:+.2%}" in " ".join(re.sub("<.*?>", " ", page).split())


@pytest.mark.slow
def test_a_folder_keeps_its_work_and_its_other_experiments(workdir, played):
    assert reproduce("long-run --instances 1") == reproduce("long-run --instances 3") == 0
    assert played == [0, 0, 1, 2, 1, 2]  # the run, and its short control
    assert reproduce("table1 --instances 2") == 0
    assert re.findall('<h2 id="(.*?)"', Path("my report/report.html").read_text()) == ["table1", "long-run"]
    assert Evaluation.load("my report/raw/long-run.json").alpha["P-Net"].shape == (3, 9, 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tabel1", "Did you mean 'table1'"),
        ("--instances 0", "instances must be from 1 to 1000"),
        ("--out theirs", "was not written by"),
        ("--out theirs/report.html", "is a file"),
        ("--out ''", "must name a folder"),
    ],
)
def test_bad_input_changes_nothing(workdir, capsys, arguments, message):
    Path("theirs").mkdir()
    Path("theirs/report.html").write_text("mine")
    assert reproduce(arguments) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in workdir.rglob("*")] == ["theirs", "report.html"]
    assert Path("theirs/report.html").read_text() == "mine"


def resumed_from(path, pool, agent="random", horizon=3, workers=1):
    task = WsrTask(horizon=horizon, record_alpha=True)
    return Evaluator(task, [Method("a", agent, "pnet")], "small", instances=4, workers=workers).resume(path, pool, "")


@pytest.mark.slow
def test_an_interrupted_job_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    def interrupt(self, index, play=Evaluator.__call__):
        if index == 2:
            raise KeyboardInterrupt
        return play(self, index)

    with Workers() as pool:
        whole = resumed_from(tmp_path / "whole.json", pool)
        monkeypatch.setattr(Evaluator, "__call__", interrupt)
        with pytest.raises(KeyboardInterrupt):
            resumed_from(tmp_path / "broken.json", pool)
        assert Evaluation.load(tmp_path / "broken.json").settings["instances"] == 2
        resumed = resumed_from(tmp_path / "broken.json", pool, workers=2)
    np.testing.assert_equal((resumed.wsr, resumed.alpha, resumed.settings), (whole.wsr, whole.alpha, whole.settings))
    for other, cause in (({"agent": "greedy"}, "agents"), ({"horizon": 2}, "horizon")):
        with pytest.raises(ValueError, match=f"other {cause}"):
            resumed_from(tmp_path / "whole.json", pool, **other)


def test_alpha_is_recorded_over_the_active_slots():
    class Ramp:
        momentum = safeguard = False

        def __call__(self, view, state):
            return np.tile([0.1 * view.iteration, 1.0, 50.0], (2, 1)), None

    scenario = {"cells": 1, "users": 2, "rbgs": 2, "slots": 3}  # the third slot is idle
    methods = {"ramp": (None, Ramp()), "constant": (None, "nesterov")}
    alpha = evaluate(methods, scenario=scenario, instances=1, horizon=2, record_alpha=True).alpha
    assert list(alpha) == ["ramp"]
    np.testing.assert_allclose(alpha["ramp"], [[[0.55, 0.1, 0.1, 0.55, 1, 1], [0.6, 0.2, 0.2, 0.6, 1, 1]]])


def test_measures_on_known_traces():
    reference = np.outer([1, 3], [1, 2, 3, 4, 5.0])
    seconds = np.outer([1, 1], np.arange(5.0))
    result = Evaluation(
        methods=(NESTEROV.label, PNET.label),
        scores=np.stack([reference, 2 * reference]),
        seconds=np.stack([seconds, 1.5 * seconds]),
        user_rates=np.ones((2, 2, 1)),
        reference_scores=reference,
        settings={"task": "wsr", "horizon": 4},
        alpha={PNET.label: np.tile(np.array([1.9, 1.7, 1.2, 1.0])[:, None], (2, 1, 6))},
    )
    assert measures.Rate(PNET, 1).estimate(result) == pytest.approx((8, 8 - 4 * 12.706, 8 + 4 * 12.706), abs=0.01)
    expected = {
        measures.Gain(NESTEROV, PNET): -0.5,
        measures.Time(PNET, NESTEROV): 1.5,
        measures.IterationsToTarget(PNET): 2,
        measures.IterationsToTarget(NESTEROV): 4,
        measures.TimeToTarget(PNET, NESTEROV): 0.75,
        measures.MeanAlpha(PNET): 1.45,
        measures.AlphaFall(PNET): 0.7,
    }
    for measure, value in expected.items():
        assert measure.estimate(result) == pytest.approx((value,) * 3), measure
    assert measures.TimeToTarget(PNET, NESTEROV).estimate(replace(result, scores=result.wsr / 3)).value == math.inf


@pytest.mark.parametrize(
    ("ours", "paper", "neutral", "expected"),
    [
        ((5, 4, 6), (5.5, 5.5), 0, "holds"),
        ((8, 7, 9), (5, 6), 0, "holds, larger"),
        ((2, 1, 3), (5, 6), 0, "holds, smaller"),
        ((1, -1, 3), (5, 5), 0, "does not hold"),
        ((1, -4, 6), (5, 5), 0, "undecided"),
        ((2, 1, 3), (-5, -5), 0, "does not hold"),
        ((17, 16, 18), (34, 34), 50, "holds, larger"),
        ((math.inf,) * 3, (34, 34), 50, "does not hold"),
        ((-2, -3, -1), (0, math.inf), 0, "does not hold"),
        ((9,), (5, 5), 0, "undecided"),
        ((104, 103, 105), (100, 100), None, "close, +4.0%"),
        ((90, 85, 95), (100, 100), None, "differs, -10.0%"),
        ((90, 75, 105), (100, 100), None, "undecided, -10.0%"),
    ],
)
def test_verdicts(ours, paper, neutral, expected):
    assert verdict(Estimate(*ours), paper, neutral) == expected


@pytest.mark.skipif(not (SHARED / "paper.tex").exists(), reason="the paper is not in ../shared")
def test_every_stated_figure_is_in_the_paper():
    text = (SHARED / "paper.tex").read_text()
    printed = np.array(
        [float(number) for number in re.findall(r"-?\d+\.\d\d|(?<=\$)\d+(?= /)|(?<=mathbf\{)\d+(?=\})", text)]
    )
    derived = (measures.SimilarTime, measures.MeanAlpha, measures.AlphaFall)
    for claim in (claim for experiment in EXPERIMENTS.values() for claim in experiment.claims):
        quotient = isinstance(claim.measure, measures.Gain) and (
            claim.measure.at == 8 or claim.measure.over == runs.KNET
        )
        if not quotient and not isinstance(claim.measure, derived):
            for value in np.atleast_1d(claim.paper) * (100 if "%" in claim.measure.style else 1):
                assert np.abs(printed - value).min() < 0.0051, claim.measure.describe()
