"""Results under the NR link: their units, packets that overtake, capacity, and its leaderboard tracks."""

import json
import math
import runpy
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mumimo_gym as mg
from mumimo_agents import load
from mumimo_train import Capacities, capacity, evaluate
from mumimo_train.carrying.curve import Curve
from mumimo_train.carrying.search import next_load
from mumimo_train.cli import main
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.leaderboard import tracks
from mumimo_train.leaderboard.capacity_entry import load_entry, shipped_capacities
from mumimo_train.tasks import TrafficTask, tally
from support import ROOT

# 200 frames a user take 400 slots here.
FAST = {"cells": 1, "users_per_cell": 4, "frame_rate": 1000, "jitter_ms": 0, "jitter_limit_ms": 0, "budget": 16}
FAST |= {"link": {"tdd": "DDSU"}, "frame_load_mbps": 16.0, "speeds_kmh": 3}
ONE = {"task": "traffic", "instances": 1, "workers": 1}


def played(scenario, traffic, horizon, agent="pf"):
    """The trace, the infos, and the slot in which each packet left, by user and arrival, from the simulator's lists."""
    env, agent = mg.TrafficEnv(scenario, traffic=traffic, horizon=horizon, split="test"), load(agent)
    observation, infos, left = env.reset(options={"instance": 0})[0], [], {}
    for t in range(horizon):
        observation, *_, info = env.step(agent.predict(observation)[0])
        infos.append(info)
        queues = env._core.simulator.state.queues
        for u, count in enumerate(queues.users["fragments"][0]):
            waiting = set(queues.fragments[0, u, :count]["tti"].tolist())
            for arrived in set(np.flatnonzero(env.trace.arrivals[: t + 1, u]).tolist()) - waiting:
                left.setdefault((u, arrived), t)
    return env.trace, {key: np.array([info[key] for info in infos]) for key in infos[0]}, left


def test_figures_are_in_ms_and_mbit_and_packets_may_overtake(monkeypatch):
    monkeypatch.setattr(tally, "_HELD_TTIS", 7)
    scenario, horizon = FAST | {"frame_load_mbps": 80.0}, 150
    trace, infos, left = played(scenario, "frames", horizon)
    assert infos["overtaken"].any()
    assert infos["dropped"].any()
    result = evaluate(["pf"], scenario=scenario, horizon=horizon, **ONE)
    stayed = [left.get((u, t), horizon - 1) + 1 - t for t, u in np.argwhere(trace.arrivals[:horizon]).tolist()]
    counts = result.measures["delays"][0, 0] + result.measures["unfinished"][0, 0]
    assert counts.tolist() == np.bincount(stayed, minlength=horizon + 1).tolist()
    row, seconds, first = result.summary()[0], horizon * 0.5e-3, infos["transmission"] == 1
    assert row["delay"] == pytest.approx(0.5 * (sum(stayed) + len(stayed) - infos["completed"].sum()) / len(stayed))
    assert row["cell_mbps"] == pytest.approx(infos["delivered_bits"].sum() / seconds / 1e6)
    assert row["block_errors"] == (infos["delivered_bits"][first] == 0).mean()
    assert row["energy_per_kbit"] == pytest.approx(0.5 * infos["energy"].sum() / (infos["delivered_bits"].sum() / 1e3))


def test_the_columns_agree_with_the_envs_scores():
    files = {"classes": [{"name": "web", "kind": "files", "file_bits": 100_000}]}
    result = evaluate(["pf"], scenario=FAST | files, traffic="files", horizon=200, **ONE)
    row, measures = result.summary()[0], result.measures
    assert (
        row["web/wait"]
        == pytest.approx(row["score"])
        == measures["user_penalty"].sum() / measures["user_packets"].sum()
    )
    assert (row["web/delay"], 4 * row["web/user_mbps"]) == pytest.approx((row["delay"], row["cell_mbps"]))
    full = evaluate(["pf"], scenario=FAST, traffic="full-buffer", horizon=40, **ONE)
    assert stats.gmean(10 + 1000 * full.user_rates[0, 0]) == pytest.approx(full.scores[0, 0, -1])


def test_the_reference_is_played_once(monkeypatch):
    alone = evaluate(["pf"], scenario=FAST, horizon=40, **ONE)
    monkeypatch.setattr(TrafficTask, "reference_scores", None)
    assert (
        evaluate(["pf", "m-lwdf"], scenario=FAST, horizon=40, **ONE).reference_scores == alone.reference_scores
    ).all()


def curve_of(loads, limits):
    """User u is satisfied up to the load `limits[u]`."""
    late = 50 * (np.array(sorted(loads))[:, None, None, None] > limits)
    return Curve(sorted(loads), late, np.full_like(late, 200))


@pytest.mark.parametrize("truth", [0.7, 1.5, 3.9, 4.1, 9.0])
def test_the_search_finds_a_crossing_far_from_the_own_load(truth):
    quantiles = stats.norm.ppf((np.arange(400) + 0.5) / 400) - stats.norm.ppf(0.1)
    limits, loads = (truth * np.exp(0.5 * quantiles)).reshape(1, 1, -1), [4.0]
    while (load := next_load(4.0, curve_of(loads, limits), 5)) is not None:
        loads.append(load)
    value, low, high = curve_of(loads, limits).capacity()
    assert len(loads) <= 5
    assert value == pytest.approx(truth, rel=0.04)
    assert low < truth < high
    assert all(abs(4 * math.log2(load / 4) - round(4 * math.log2(load / 4))) < 0.03 for load in loads)


@pytest.mark.parametrize(("limit", "bound"), [(0, -math.inf), (1e9, math.inf)])
def test_the_search_ends_where_nothing_crosses(limit, bound):
    limits, loads = np.full((1, 3, 6), limit), [4.0]
    while (load := next_load(4.0, curve_of(loads, limits), 5)) is not None:
        loads.append(load)
    assert (len(loads) <= 5, curve_of(loads, limits).capacity().value) == (True, bound)


def test_instances_that_agree_by_chance_give_no_certainty():
    (share,) = curve_of([1], np.full((1, 4, 6), 2)).shares()
    assert share == pytest.approx((1, *stats.binomtest(24, 24).proportion_ci(method="wilson")))


def test_the_command_counts_the_evaluators_frames_and_plays_only_what_is_new(workdir, capsys, monkeypatch):
    fields = "\n".join(f"{key} = {value}" for key, value in FAST.items() if key != "link")
    Path("fast.toml").write_text(f'{fields}\n[link]\ntdd = "DDSU"')
    command = "capacity pf --scenario fast.toml --instances 1 --workers 1 --keep k.json"
    assert main(shlex.split(f"{command} --json c.json --plot c.svg")) == 0
    result = Capacities.load("c.json")
    assert str(result) in capsys.readouterr().out
    (row,), horizon = result.summary(), result.settings["horizon"]
    assert min(row["satisfied"]) < 0.9 <= max(row["satisfied"])
    assert 800 < horizon < 830
    measures = evaluate(["pf"], scenario=FAST, horizon=horizon, **ONE).measures
    assert measures["settled_frames"].max() <= (horizon - 400) / 2
    assert row["late_share"] == measures["settled_late"].sum() / measures["settled_frames"].sum()
    monkeypatch.setattr(Evaluator, "episode", None)
    assert capacity(["pf"], scenario="fast.toml", instances=1, workers=1, keep="k.json").summary() == [row]
    assert main(shlex.split(f"{command} --split validation")) == 2
    assert "other split" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("capacity greedy", "for the wsr task"),
        ("capacity pf --loads -1", "loads"),
        ("capacity pf --json a.json --keep a.json", "same file"),
        ("benchmark pf --track xr-smal", "Did you mean 'xr-small'"),
        ("benchmark pf --track xr --task wsr", "leave out --task"),
        ("benchmark pf --track xr --tasks free", "equal"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(workdir, capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(workdir.iterdir())


@pytest.fixture
def tiny_track(workdir, monkeypatch):
    events = {"equal": FAST}
    short = {"task": TrafficTask(horizon=820), "full_task": TrafficTask(horizon=20, traffic="full-buffer")}
    track = tracks.PROTOCOL_3._replace(name="tiny", events=events, instances=1, most_loads=2, full_instances=3, **short)
    monkeypatch.setitem(tracks.BY_NAME, "tiny", track)
    monkeypatch.setitem(tracks.CAPACITY_TRACKS, 3, track)
    return track


def test_a_capacity_row_is_stored_shown_again_and_held_to_its_protocol(tiny_track, capsys):
    assert main(shlex.split("benchmark pf --track tiny --workers 1")) == 0
    printed, (file,) = capsys.readouterr().out, Path("results").iterdir()
    assert main(["benchmark", "--show", str(file)]) == 0
    assert capsys.readouterr().out == printed
    full = evaluate(["pf"], scenario=FAST, traffic="full-buffer", horizon=20, **ONE | {"instances": 3})
    assert load_entry(file).events["equal"].mbps == pytest.approx(full.user_rates, abs=1e-5)
    assert f" {stats.gmean(full.scores[0, :, -1]) / 1000:.1f} [" in printed
    content = json.loads(file.read_text())
    content["settings"]["scenarios"]["equal"]["link"]["power"] = "free"
    file.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="claims protocol 3, but was played with link="):
        load_entry(file)


@pytest.mark.parametrize("track", tracks.CAPACITY_TRACKS.values(), ids=lambda track: track.name)
def test_a_track_follows_its_preset_and_has_its_rows(track):
    preset = mg.TrafficScenario.preset(track.name)
    for power, fields in track.events.items():
        assert mg.TrafficScenario(**fields) == replace(preset, link=replace(preset.link, power=power))
    rows = runpy.run_path(str(ROOT / "benchmarks/leaderboard.py"))["TRAFFIC_ROWS"]
    instances = {entry.name: entry.shape[1] for entry in shipped_capacities(track)}
    assert instances.items() >= dict.fromkeys(rows, track.instances).items(), "run: make leaderboard"
