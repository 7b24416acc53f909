"""`mumimo report`: which runs are seeds of one group, what is said of them, and what the folder keeps."""

import csv
import json
import math
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from mumimo_train import evaluate, report, train
from mumimo_train.carrying.curve import highest_load
from mumimo_train.cli import main
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.evaluation.statistics import crossed_interval, crossed_p_value, holm
from mumimo_train.reporting import figures
from mumimo_train.reporting.play import Entry
from mumimo_train.reporting.runs import group_seeds, read_runs
from support import ROOT

DATA = ROOT / "tests/data"
# 200 frames a user take 400 TTIs here.
FAST = {"cells": 1, "users_per_cell": 4, "frame_rate": 500, "jitter_ms": 0, "jitter_limit_ms": 0, "budget": 3}
SHORT = {"task": "traffic", "scenario": FAST | {"frame_load_mbps": 30}, "horizon": 12, "episodes": 2, "batch": 2}
SHORT |= {"validations": 1, "validation_instances": 2, "wandb": "off"}
QUICK = {"out": "paper", "instances": 3, "workers": 1, "baselines": ["round-robin", "triage"], "capacity": False}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    with mock.patch("mumimo_train.training.recorder.save_curve"):
        for seed in (0, 1):
            train("ppo-shared", seed=seed, out=folder / f"s{seed}", **SHORT)
    return folder


@pytest.fixture(autouse=True)
def runs(trained, workdir, request, monkeypatch):
    """Two seeds in `runs`. Drawing is slow, so only a test with `figures` in its name gets files of those."""
    shutil.copytree(trained, "runs")
    if "figures" not in request.node.name:
        monkeypatch.setattr(figures, "encoded", lambda *_, **__: b"")


@pytest.fixture
def played(monkeypatch):
    """The first method and the instance of every call of the evaluator."""
    monkeypatch.setattr(figures, "figure_files", lambda name, *_: {f"{name}.pdf": b""})
    calls, call = [], Evaluator.__call__
    monkeypatch.setattr(
        Evaluator, "__call__", lambda self, n: calls.append((Path(self._given[0].label).name, n)) or call(self, n)
    )
    return calls


def variant(name, source="runs/s0", files=None, **settings):
    file = Path(shutil.copytree(source, name), "settings.json")
    content = json.loads(file.read_text())
    file.write_text(json.dumps(content | {"settings": content["settings"] | settings, "files": files or {}}))
    return name


def records(name):
    return list(csv.DictReader(Path("paper", name).read_text("utf-8").splitlines()))


def seeds_by_label(*given):
    return {group.label: [run.settings["seed"] for run in group.runs] for group in group_seeds(read_runs(given), None)}


@pytest.mark.parametrize(("seeds", "spread"), [(2, 0.0), (2, 0.5), (3, 0.1), (3, 1.0)])
def test_the_interval_covers_the_truth_however_much_seeds_differ(seeds, spread):
    rng = np.random.default_rng(0)
    draws = spread * rng.normal(size=(1000, seeds, 1)) + rng.normal(size=(1000, 1, 30))
    draws += 0.5 * rng.normal(size=draws.shape)
    assert np.mean([low <= 0 <= high for _, low, high in map(crossed_interval, draws)]) > 0.94


def test_with_one_source_of_variance_the_test_is_students():
    values = np.array([0.3, 1.1, 0.8, 1.9])
    for differences in (np.tile(values, (3, 1)), np.tile(values, (3, 1)).T):
        assert crossed_p_value(differences) == pytest.approx(stats.ttest_1samp(values, 0).pvalue)
        assert crossed_interval(differences)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert [crossed_p_value(one) for one in (values[None], values[:, None], np.zeros((2, 2)))] == [None, None, 1]
    assert holm([0.04, None, 0.01, 0.03]) == pytest.approx([0.06, None, 0.03, 0.06])


def test_capacity_is_the_highest_load_that_satisfies_nine_in_ten():
    shares = ([1, 0.95, 0.75], [0.8, 0.95, 0.85], [0.8, 0.7, 0.6], [1, 1, 0.9])
    assert [highest_load([1, 2, 4], one) for one in shares] == pytest.approx([2.5, 3, -math.inf, math.inf])


def test_seeds_are_grouped_by_their_settings_and_count_once():
    elsewhere, slower = variant("other", seed=7, threads=3, device="cuda"), variant("s2", learning_rate=0.5)
    with pytest.warns(UserWarning, match="copy is left out, as runs/s0 has the same settings and seed"):
        found = seeds_by_label("runs", Path("runs/s1").absolute(), variant("copy"), elsewhere, slower)
    assert found == {"ppo-shared (learning_rate=0.003)": [0, 1, 7], "ppo-shared (learning_rate=0.5)": [0]}


def test_the_later_stages_of_one_recipe_are_grouped_like_its_seeds():
    stages = [variant(f"next{seed}", seed=seed, start=f"runs/s{seed}/last.pt") for seed in (0, 1)]
    borrowed = variant("borrowed", seed=2, start="runs/s0/last.pt")
    assert sorted(seeds_by_label(*stages, borrowed).values()) == [[0, 1], [2]]
    pupils = [variant(f"pupil{seed}", seed=seed, teachers=[f"runs/s{seed % 2}", "triage"]) for seed in range(3)]
    assert sorted(seeds_by_label(*pupils).values()) == [[0, 1], [2]]


def test_code_counts_by_its_content_and_not_by_its_place():
    places = {"a": ("/a/net.py:Net", "1" * 64), "b": ("/b/net.py:Net", "1" * 64), "c": ("/a/net.py:Net", "2" * 64)}
    for seed, (name, (policy, digest)) in enumerate(places.items()):
        variant(name, policy=policy, seed=seed, files={"net.py": digest})
    expected = {"ppo-shared Net (net.py=11111111)": [0, 1], "ppo-shared Net (net.py=22222222)": [2], "ppo-shared": [0]}
    assert seeds_by_label(*places, "runs/s0") == expected


def test_the_tables_and_figures_are_those_of_the_evaluator(capsys):
    flags = "--out paper --instances 3 --workers 1 --loads 2 60 --capacity-instances 1 --baselines round-robin triage"
    assert main(["report", "runs", "--labels", "_my $x^$ & 5%", *flags.split()]) == 0
    result = evaluate(["runs/s0", "runs/s1", "round-robin", "triage"], instances=3, workers=1)
    summary, (own, *baselines), (test,) = result.summary(), records("table.csv"), records("test.csv")
    for key in ("score", "cell_mbps", "power"):
        expected = [(summary[0][key] + summary[1][key]) / 2, summary[2][key], summary[3][key]]
        assert [float(row[key]) for row in (own, *baselines)] == pytest.approx(expected)
    assert all(0 < float(row["median_us"]) < float(row["p99_us"]) for row in records("times.csv"))
    assert summary[3]["score"] < summary[2]["score"]
    assert test["baseline"] == "triage"
    assert float(test["p"]) == pytest.approx(crossed_p_value(result.scores[:2, :, -1] - result.scores[3, :, -1]))
    assert [float(row["satisfied"]) >= 0.9 for row in records("capacity.csv")[-2:]] == [True, False]
    assert r"\_my \$x\^{}\$ \& 5\%" in Path("paper/table.tex").read_text("utf-8")
    assert Path("paper/test.md").read_text("utf-8") in capsys.readouterr().out
    for name in ("learning", "delay", "capacity"):
        assert b"/Type3" not in Path(f"paper/{name}.pdf").read_bytes()
        assert f"({name}.png)" in Path("paper/report.md").read_text("utf-8")


def test_dropped_frames_keep_the_delays_cdf_below_one():
    result = evaluate(["round-robin"], task="traffic", instances=2, horizon=100, workers=1)
    cdf = figures.delay_cdf(Entry("", result, [0], []))
    assert cdf[0] == 0 < cdf[10] == cdf[-1] == pytest.approx(1 - result.summary()[0]["score"], abs=0.03)


def test_a_report_plays_only_what_is_new_or_has_changed(played):
    report("runs", **QUICK | {"instances": 2})
    Path("paper/notes.txt").write_text("mine")
    played.clear()
    report(["runs", "paper"], labels=["A"], **QUICK)
    assert played == [("s0", 2), ("round-robin", 2)]
    played.clear()
    shutil.copy("runs/s0/best.pt", "runs/s1/best.pt")
    report("runs", labels=["A"], **QUICK)
    assert played == [("s0", n) for n in range(3)]
    report("runs", traffic="full-buffer", **QUICK)
    assert (Path("paper/delay.pdf").exists(), Path("paper/notes.txt").exists()) == (False, True)


def test_a_live_object_is_never_taken_from_the_folder(played):
    for _ in range(2):
        report("runs", **QUICK | {"instances": 1, "baselines": [lambda obs: np.ones((4, 4, 2))]})
    assert [label for label, _ in played] == ["s0", "<lambda>", "<lambda>"]


def test_a_run_that_improves_while_it_is_played_gives_no_mixed_report(monkeypatch):
    call = Evaluator.__call__
    monkeypatch.setattr(Evaluator, "__call__", lambda *its: shutil.copy("runs/s0/best.pt", "runs/s1") and call(*its))
    with pytest.raises(ValueError, match="s1 has a new best checkpoint"):
        report("runs", **QUICK)
    assert not Path("paper/table.md").exists()


def test_a_recording_that_is_too_short_for_capacity_gets_the_rest():
    np.save("h.npy", np.full((400, 4, 4, 2, 8), 1e-6 + 0j))
    scenario = {"path": "h.npy", "axes": "time rbg user rx tx", "noise_power": 1e-13, "max_power": 20}
    with pytest.warns(UserWarning, match="capacity is left out: it needs 3,5.. TTIs"):
        report("runs", scenario=scenario, **QUICK | {"capacity": True, "instances": 1})
    assert records("test.csv")[0]["verdict"] == "no test with one instance"


PAY = """
import gymnasium as gym

class Pay(gym.Wrapper):
    def __init__(self, env, cost=0.0):
        super().__init__(env)
        self.cost = cost

    def step(self, action):
        observation, _, *ends, info = super().step(action)
        return observation, -self.cost * float(info["energy"].sum()), *ends, info
"""


def test_baselines_are_paid_by_the_runs_wrappers_with_their_arguments():
    Path("pay.py").write_text(PAY)
    wrappers = ["pay.py:Pay"]
    with mock.patch("mumimo_train.training.recorder.save_curve"):
        train("ppo-shared", out="paid", wrappers=wrappers, wrapper_args=[{"cost": 2.0}], **SHORT)
    report(["runs", "paid"], wrappers=wrappers, **QUICK)
    summary = evaluate(["paid", *QUICK["baselines"]], wrappers=wrappers, instances=3, workers=1).summary()
    rows = records("table.csv")[1:]
    assert rows[0]["method"] == "ppo-shared (cost=2.0, Pay)"
    assert [float(row["return"]) for row in rows] == pytest.approx([row["return"] for row in summary])
    assert records("test-return.csv")[0]["baseline"] == max(summary[1:], key=lambda row: row["return"])["method"]
    assert max(row["return"] for row in summary) < 0
    assert Path("paper/learning-return.pdf").exists()


@pytest.mark.parametrize(
    "folders",
    ["release-0.1.0/run-knet release-0.1.0/run-ppo-knet", "release-0.1.0/run-pnet", "run-folders-3/traffic-net"],
)
def test_an_older_unfinished_run_is_marked_and_one_seed_gets_no_test(folders):
    with pytest.warns(UserWarning, match="has played .* episodes. It counts with its best checkpoint so far"):
        report([DATA / one for one in folders.split()], out="paper", instances=2, workers=1, capacity=False)
    assert "1 (1 unfinished)" in Path("paper/table.tex").read_text("utf-8")
    for row in records("test.csv"):
        assert (row["p"], row["difference_low"], row["verdict"]) == ("", "", "no test with one seed")
        assert row["baseline"] in [one["method"] for one in records("table.csv") if one["seeds"] == "0"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("runs --out runs", "was not written by `mumimo report`"),
        ("runs/s0/best.pt", "is no run of `mumimo train`"),
        (f"runs {DATA}/release-0.1.0/run-knet", "Report them apart"),
        ("runs --labels A B", "for each group, in this order: ppo-shared"),
        ("runs --baselines triag", "triage"),
        ("runs --traffic files --loads 3", "only the traffic `frames`"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, message, capsys):
    before = set(Path().rglob("*"))
    assert main(["report", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert set(Path().rglob("*")) == before
