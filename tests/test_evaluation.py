import json
import pickle
import random
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import mumimo_agents
import mumimo_gym as mg
from mumimo_train import Evaluation, evaluate
from mumimo_train.evaluation.statistics import paired_gain
from support import ROOT, play, run_python

QUICK = {"scenario": "small", "instances": 4, "horizon": 5, "workers": 1}
NOISY = """
import random
import numpy as np

def numpy_global(obs):
    return np.random.rand(6, 6).argsort()

def python_global(obs):
    return [random.sample(range(6), 6) for _ in range(6)]

class Member:
    def seed(self, number):
        self.rng = np.random.RandomState(number)

    def predict(self, obs, **_):
        return self.rng.rand(6, 6).argsort(), None
"""


def test_results_are_the_envs_own_episodes():
    result = evaluate(["hungarian", ("most-links", "nesterov"), (None, "fp")], **QUICK)
    assert result.methods == ("hungarian", "most-links + nesterov", "full schedule + fp", "hungarian + nesterov")
    assert result.wsr.shape == result.seconds.shape == (4, 4, 6)
    assert (np.diff(result.seconds) > 0).all()
    np.testing.assert_array_equal(result.wsr[0], result.reference_wsr)
    env = gym.make("MuMimoRBG-v0", scenario="small", horizon=5, split="test", beamformer="nesterov")
    _, info = play(env, env.reset(options={"instance": 3})[0], mumimo_agents.load("most-links"))
    assert (result.wsr[1, 3, -1], result.reference_wsr[3, -1]) == (info["wsr"], info["reference_wsr"])
    np.testing.assert_array_equal(result.user_rates[1, 3], info["user_rates"])
    assert (result.wsr[2, :, 0] != result.reference_wsr[:, 0]).all()


@pytest.mark.slow
def test_results_depend_on_the_seed_and_not_on_the_workers(workdir):
    Path("noisy.py").write_text(NOISY)
    methods = ["random", "noisy:Member", "noisy.py:numpy_global", "noisy.py:python_global", "noisy.py:Member"]
    methods += [mumimo_agents.load("noisy.py:Member"), lambda obs: np.cos(99 * random.random() * obs["rate"]).argsort()]
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    alone = evaluate(methods, **QUICK)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002
    np.testing.assert_array_equal(evaluate(methods, **QUICK | {"workers": 2}).wsr, alone.wsr)
    reseeded = evaluate(methods, **QUICK, seed=1)
    assert (reseeded.wsr != alone.wsr).any(axis=(1, 2)).all()
    np.testing.assert_array_equal(reseeded.reference_wsr, alone.reference_wsr)


def test_an_agent_that_cannot_be_pickled_stays_in_this_process():
    lock = threading.Lock()
    methods = {"locked": lambda obs: lock and mg.order_from_scores(obs["rate"])}
    assert evaluate(methods, **QUICK | {"workers": None}).methods == ("locked",)
    with pytest.raises(TypeError, match="workers=1"):
        evaluate(methods, **QUICK | {"workers": 2})


def test_the_summary_of_known_numbers():
    result = Evaluation(
        methods=("a",),
        scores=np.array([[[0, 120], [0, 100], [0, 90], [0, 130]]]),
        seconds=np.array([[[0, 1], [0, 2], [0, 3], [0, 2]]]),
        user_rates=np.arange(20).reshape(1, 4, 5),
        reference_scores=np.full((4, 2), 100),
        settings={"task": "wsr"},
    )
    margin = 3.182446 * np.sqrt(1000 / 3) / 2 / 100
    expected = {"wsr": 110, "gain": 0.1, "gain_low": 0.1 - margin, "gain_high": 0.1 + margin, "won": 0.5}
    expected |= {"reference_wsr": 100, "difference": 10}
    expected |= {"difference_low": 10 - 100 * margin, "difference_high": 10 + 100 * margin}
    expected |= {"jain": np.mean([4 / 6, 49 / 51, 144 / 146, 289 / 291])}
    expected |= {"user_rate_geomean": (0 + 15120**0.2 + 240240**0.2 + 1395360**0.2) / 4}
    assert result.summary() == [pytest.approx({"method": "a", "user_rate_p5": 0.95, "seconds": 2} | expected)]


def test_the_interval_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    references = rng.normal(4000, 500, (2000, 12))
    estimates = [paired_gain(1.05 * reference + rng.normal(0, 80, 12), reference) for reference in references]
    assert np.mean([low <= 0.05 <= high for _, low, high in estimates]) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("arguments", [{}, {"scenario": {"users": 2, "rbgs": 2, "weights": [0, 0]}}])
def test_a_result_survives_its_file_even_with_no_interval(tmp_path, arguments):
    result = evaluate({"$x^$\x1b[2J": "greedy", "_hidden": "random"}, **QUICK | {"instances": 1} | arguments)
    result.save(tmp_path / "result.json")
    result.plot(tmp_path / "result.svg")
    loaded = Evaluation.load(tmp_path / "result.json")
    np.testing.assert_equal(vars(loaded), vars(result))
    assert "n/a" in str(loaded)
    assert "$x^$\\x1b[2J" in str(loaded)
    assert (tmp_path / "result.svg").read_text().count("_hidden") == 2


def test_a_version_1_file_still_opens():
    result = Evaluation.load(ROOT / "tests/data/evaluation-v1.json")
    assert result.methods == ("greedy", "most-links")
    assert "FastFP + Hungarian" in str(result)
    assert result.summary()[1]["wsr"] == pytest.approx(206.09691)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "[1]", "not an evaluation"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "Upgrade"),
        (lambda text: json.dumps(json.loads(text) | {"wsr": [1]}), "damaged"),
        (lambda text: text.replace('"seconds"', '"other"'), "damaged"),
    ],
)
def test_a_bad_file_is_named(tmp_path, spoil, message):
    (tmp_path / "bad.json").write_text(spoil((ROOT / "tests/data/evaluation-v1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        Evaluation.load(tmp_path / "bad.json")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("disk full")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        evaluate(["greedy"], **QUICK).save(tmp_path / "result.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("methods", "message"), [("greedy", "must be a list"), ([], "at least one"), ([(1,)], "pair")])
def test_bad_methods_are_named(methods, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(methods, **QUICK)


def test_gains_against_a_method_are_paired_with_that_method(tmp_path):
    result = evaluate(["greedy", "random"], against="most-links", beamformer="nesterov", **QUICK)
    assert result.methods[2] == result.settings["against"] == "most-links + nesterov"
    gain, _, high = paired_gain(result.wsr[0, :, -1], result.wsr[2, :, -1])
    assert [(row["gain"], row["gain_high"]) for row in result.summary()[::2]] == [(gain, high), (0, 0)]
    result.save(tmp_path / "r.json")
    assert "Gains are over most-links + nesterov," in str(Evaluation.load(tmp_path / "r.json"))
    assert len(evaluate(["greedy", "random"], against="greedy", beamformer="nesterov", **QUICK).methods) == 2
    assert result.against("greedy + nesterov").summary()[0]["gain"] == 0
    with pytest.raises(ValueError, match="Did you mean 'greedy"):
        result.against("gredy + nesterov")


def test_records_make_a_data_frame_that_gives_the_summary():
    result = evaluate(["greedy", "most-links"], **QUICK)
    frame = pd.DataFrame(result.records())
    assert frame["instance"].tolist() == [0, 1, 2, 3] * 2
    np.testing.assert_allclose(frame["gain"], frame["wsr"] / frame["reference_wsr"] - 1)
    columns = ["wsr", "jain", "user_rate_geomean", "seconds"]
    np.testing.assert_allclose(frame.groupby("method")[columns].mean(), pd.DataFrame(result.summary())[columns])


def test_plot_returns_a_figure_with_the_gain_by_iteration(workdir):
    result = evaluate(["greedy"], **QUICK)
    gains = result.plot().axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(gains, result.wsr[0].mean(axis=0) / result.reference_wsr.mean(axis=0) - 1, atol=1e-12)
    assert not list(workdir.iterdir())


def test_a_version_that_no_release_wrote_is_not_told_to_upgrade(tmp_path):
    content = json.loads((ROOT / "tests/data/evaluation-v1.json").read_text())
    for version in (0, None, "1"):
        (tmp_path / "r.json").write_text(json.dumps(content | {"format_version": version}))
        with pytest.raises(ValueError, match="no release has written"):
            Evaluation.load(tmp_path / "r.json")


@pytest.mark.slow
def test_no_kernel_is_compiled_or_loaded_within_a_timed_episode():
    code = """
import gc
from numba.core.dispatcher import Dispatcher
from mumimo_train import evaluate
from mumimo_train.tasks.wsr import WsrTask

def loaded():
    return {(one, len(one.overloads)) for one in gc.get_objects() if type(one).__base__ is Dispatcher and one.overloads}

def play(*arguments, play=WsrTask.play):
    before, episode = loaded(), play(*arguments)
    assert before and loaded() == before, loaded() - before
    return episode

WsrTask.play = play
methods = ["knet-plus", (None, "relaxed:1.5:1.1"), (None, "pnet-paper"), (None, "pnet-plus"), (None, "fp")]
evaluate(methods, scenario="small", instances=1, horizon=4, workers=1)
"""
    run_python("-c", code)
