"""`user_graph`, `graph-net`, and the learners of it and of the baselines' constants."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from torch import nn

import mumimo_gym as mg
import mumimo_train
from mumimo_agents import checkpoints, load
from mumimo_agents.networks.layers import arrays_of
from mumimo_agents.stored import find_file
from mumimo_agents.traffic import messages
from mumimo_agents.traffic.agents import kinds_of
from mumimo_agents.traffic.baselines import Baseline, tuned_table
from mumimo_agents.traffic.graph_net import MessagePassing
from mumimo_agents.traffic.triage import triage_numbers
from mumimo_gym.traffic import read_observation
from mumimo_train import evaluate
from mumimo_train.training.soap import Soap
from mumimo_train.training.traffic._hindsight import Hindsight
from mumimo_train.training.traffic.graph_net import _reach
from traffic_support import episode, gaussian_trace, nr_traces, random_actions, traces
from training_support import assert_resumes, no_curves, rows, weights  # noqa: F401

TINY = {"horizon": 15, "batch": 2, "validations": 1, "validation_instances": 2, "wandb": "off"}
SHORT = {"task": "traffic", "horizon": 15, "instances": 2, "split": "validation", "workers": 1}


class Pooled(nn.Module):
    def __init__(self, outputs=6):
        super().__init__()
        self.head = nn.Linear(32, outputs)

    def forward(self, graph):
        return self.head(graph["features"] + graph["correlation"] @ graph["features"])


def midway(trace):
    return episode(trace, random_actions(trace)[:6])[1][-1][0]


def played(scenario, steps=31, **arguments):
    env, agent = mg.TrafficEnv(scenario, **arguments), load("triage")
    obs = env.reset(seed=0)[0]
    for _ in range(steps):
        obs = env.step(agent.predict(obs)[0])[0]
    return obs


@settings(max_examples=25)
@given(traces() | nr_traces())
def test_the_graph_is_what_its_table_says(trace):
    graph = mg.user_graph(obs := midway(trace))
    known, serves = mg.user_features(obs), np.arange(len(obs["gain"]))[:, None] == obs["serving"]
    np.testing.assert_array_equal(graph["features"][:, : known.shape[1]], known)
    assert not graph["features"][:, known.shape[1] : 22].any()
    assert abs(graph["features"]).max() <= 4
    np.testing.assert_array_equal(graph["serves"], serves)
    foreign = obs["gain"] * ~serves
    np.testing.assert_allclose(graph["disturbs"], foreign / (1 + foreign.sum(axis=0)), rtol=1e-5)
    rows = (obs["rows"] @ [1, 1j])[:, :, 0]
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    pairs = (obs["serving"][:, None] == obs["serving"]) * np.outer(known[:, 0], known[:, 0]) * (1 - np.eye(len(rows)))
    cosines = (abs(np.einsum("ukt,vkt->uvk", rows, rows.conj())) ** 2).mean(axis=2)
    np.testing.assert_allclose(graph["correlation"], pairs * cosines, atol=1e-5)


def test_the_graph_says_how_much_of_its_time_a_frame_needs():
    obs = played("small")
    graph, busy = mg.user_graph(obs)["features"], obs["packets"] > 0
    left, needed = 10 - obs["oldest_age"], np.expm1(2 * mg.user_features(obs)[:, 5])
    assert busy.sum() > 2
    np.testing.assert_allclose(graph[busy, 24], np.log(left[busy] / 10) / 2, atol=1e-5)
    np.testing.assert_allclose(graph[busy, 25], np.minimum(needed / left, 2)[busy], rtol=1e-4)


@settings(max_examples=25)
@given(traces() | nr_traces())
def test_the_kernel_is_the_torch_network_and_any_action_is_valid(trace):
    torch.manual_seed(0)
    network, obs = MessagePassing(), midway(trace)
    for weight in network.parameters():
        nn.init.normal_(weight, std=0.25)
    graph = {key: value[None] for key, value in mg.user_graph(obs).items()}
    expected = network({key: torch.tensor(value) for key, value in graph.items()}).detach().numpy()
    found = messages.actions(graph, [arrays_of(network)[name][None] for name in messages.LAYERS])
    np.testing.assert_allclose(found, expected * graph["features"][..., :1], atol=2e-3, rtol=1e-3)
    for shares in (messages.shares(read_observation(obs)[0], found), load("graph-net").predict(obs)[0]):
        assert 0 <= shares.min() <= shares.max() <= 1


def test_graph_net_treats_users_alike_whatever_their_order():
    obs, order = played("small"), np.random.default_rng(0).permutation(18)
    mixed = {key: value[order] if len(value) == 18 else value for key, value in obs.items()}
    shares = load("graph-net").predict(obs)[0]
    assert shares.any()
    np.testing.assert_allclose(
        load("graph-net").predict(mixed | {"gain": obs["gain"][:, order]})[0], shares[order], 1e-4
    )


@pytest.mark.parametrize("scenario", ["small", "xr-small"])
def test_the_targets_of_imitation_play_as_the_teacher_does(scenario):
    seen = read_observation(obs := played(scenario))[0]
    targets = messages.actions_of(seen, triage_numbers(seen, tuned_table("triage", seen)[kinds_of(seen)]))
    expected = load("triage").predict(obs)[0]
    assert expected.any()
    np.testing.assert_allclose(messages.shares(seen, targets)[0], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["traffic-net", "graph-net"])
def test_a_shipped_network_is_its_checkpoint_and_follows_its_module(name):
    agent, obs, path = load(name), midway(gaussian_trace()), find_file(name)
    stored = checkpoints.as_player(checkpoints.network_of(path, checkpoints.read(path), []))
    np.testing.assert_array_equal(before := agent.predict(obs)[0], stored.predict(obs)[0])
    for weight in agent.network.parameters():
        weight.data.zero_()
    assert not np.array_equal(agent.predict(obs)[0], before)


@pytest.mark.slow
def test_the_shipped_networks_play_without_torch():
    code = """
import sys, mumimo_gym as mg
sys.modules["torch"] = None
from mumimo_agents import load
obs = mg.TrafficEnv(traffic="full-buffer").reset(seed=0)[0]
assert all(load(name).predict(obs)[0].any() for name in ("traffic-net", "graph-net"))
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "graph-net --episodes 6",
        "graph-net --recipe imitation --gradient-steps 3 --episodes 6",
        "edf --pairs 2 --episodes 24",
    ],
)
def test_a_stopped_run_resumes_to_the_same_weights_and_plays_as_it_validated(workdir, command):
    assert_resumes(f"{command} --task traffic")
    assert evaluate(["whole/last.pt"], **SHORT).summary()[0]["gain"] == rows("whole")[-1]["validation/gain"]


@pytest.mark.slow
def test_imitation_learns_and_the_other_traffics_stay_refused(workdir):
    options = TINY | {"horizon": 40, "batch": 8, "validation_instances": 6}
    run = mumimo_train.train("graph-net", recipe="imitation", episodes=24, **options)
    first, last = rows(run)[0], rows(run)[-1]
    assert last["validation/score"] < 1.3 * last["validation/heuristic_score"] < first["validation/score"]
    with pytest.raises(ValueError, match="weights for files were never trained"):
        evaluate([run], traffic="files", **SHORT)
    more = mumimo_train.train("graph-net", recipe="evolution", start=run, traffic="files", pairs=1, episodes=4, **TINY)
    assert weights(more / "last.pt")["trained"].tolist() == [True, True, False]
    assert weights(more / "last.pt")["experts.frames.head"].equal(weights(run / "best.pt")["experts.frames.head"])


@pytest.mark.slow
def test_each_scenario_has_its_own_teacher_and_a_wrong_one_is_named(workdir):
    def imitated(teachers, **options):
        options = TINY | {"scenario": ["small", {"rbgs": 2}], "episodes": 4, "gradient_steps": 2} | options
        return mumimo_train.train("graph-net", recipe="imitation", teachers=teachers, **options)

    def loss(run):
        return rows(run)[-1]["loss/imitation"]

    still = {"start": "graph-net", "learning_rate": 1e-12}
    run = imitated(["graph-net", "triage"], **still)
    assert loss(imitated("graph-net", **still)) < 1e-8 < 1e-3 < loss(run) < loss(imitated("triage", **still))
    for teachers, options, cause in [
        (["triage"] * 3, {}, "one for each of the 2 scenarios, and not 3"),
        ("traffic-net", {}, "'traffic-net' is neither triage nor"),
        ("nowhere", {}, "'nowhere' is neither triage nor"),
        (imitated("triage"), {"traffic": "files"}, "never trained for files"),
    ]:
        with pytest.raises(ValueError, match=cause):
            imitated(teachers, out="refused", **options)
        assert not Path("refused").exists()


@pytest.mark.slow
def test_after_a_start_the_critic_learns_alone_and_then_decay_shrinks_the_outputs(workdir):
    def outputs(episodes, **options):
        run = mumimo_train.train("graph-net", start="graph-net", episodes=episodes, **options, **TINY)
        layers = [weights(run / "last.pt")[f"experts.frames.{name}"].numpy()[None] for name in messages.LAYERS]
        return messages.actions(messages.visible_graph(read_observation(played("small"))[0], "nothing"), layers)

    np.testing.assert_array_equal(start := outputs(2), outputs(6))
    assert np.square(outputs(24, action_decay=100)).sum() < np.square(start).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "options"), [("default", {}), ("evolution", {"pairs": 2})])
def test_an_own_graph_network_trains_and_a_wrong_one_is_named(workdir, recipe, options):
    with pytest.raises(ValueError, match=r"6 numbers a user.*\(2, 18, 3\)"):
        mumimo_train.train("graph-net", recipe=recipe, policy=Pooled, policy_args={"outputs": 3}, **options, **TINY)
    start = Pooled()
    run = mumimo_train.train("graph-net", recipe=recipe, policy=start, episodes=8, **options, **TINY)
    assert not weights(run / "last.pt")["head.bias"].equal(start.head.bias)
    result = evaluate([load(run / "last.pt", policy=Pooled)], **SHORT)
    assert result.summary()[0]["gain"] == rows(run)[-1]["validation/gain"]


def test_hindsight_knows_a_lost_block_from_its_slot_until_its_feedback():
    envs, agent = gym.make_vec("MuMimoTraffic-v0", 2, scenario="xr-small", traffic="files", threads=1), load("triage")
    hindsight, known_in, found = Hindsight(120), np.zeros((2, 18)), 0
    obs, infos = envs.reset(seed=0)
    for slot in range(120):
        lost = hindsight.features(read_observation(obs)[0], infos)[..., 0]
        np.testing.assert_array_equal(lost, known_in > slot)
        found += lost.sum()
        obs, _, _, _, infos = envs.step(agent.predict(obs)[0])
        known_in[(infos["transmission"] > 0) & (infos["delivered_bits"] == 0)] = slot + (6, 5, 4, 8, 0)[slot % 5]
    assert found > 20


def test_a_user_counts_for_its_own_cell_and_for_those_that_disturb_it():
    seen = read_observation(played("small", 0))[0]
    seen.gain[0, :, 0] = 1000, 89, 10  # user 0 belongs to cell 0
    np.testing.assert_allclose(_reach(seen)[0, 0], np.repeat([1, 1, 0.4], 6), rtol=1e-6)


@pytest.mark.slow
def test_a_large_scenario_plays_fewer_episodes_and_the_actor_sees_only_the_graph(workdir):
    class Strict(Pooled):
        def forward(self, graph):
            assert set(graph) == {"features", "serves", "disturbs", "correlation"}
            return super().forward(graph)

    options = TINY | {"batch": 4, "batch_users": 72, "scenario": ["small", {"users_per_cell": 12}]}
    run = mumimo_train.train("graph-net", policy=Strict, episodes=12, **options)
    assert [row["episodes"] for row in rows(run)] == [0, 4, 6, 10, 12]


@pytest.mark.parametrize(("without", "deaf"), [("nothing", False), ("messages", True), ("channels", False)])
def test_an_ablation_hides_what_it_names(without, deaf):
    graph = messages.visible_graph(read_observation(played("small"))[0], without)
    assert graph["serves"].any() == graph["disturbs"].any() != deaf
    assert graph["correlation"].any() == (without == "nothing")
    assert graph["features"][..., 27].any() == (without != "channels")


@pytest.mark.slow
def test_tuning_begins_with_the_shipped_constants_and_mends_a_bad_one(workdir, monkeypatch):
    run = mumimo_train.train(
        "triage", scenario="xr-small", pairs=1, episodes=4, learning_rate=1e-12, **TINY | {"horizon": 24}
    )
    obs = played("xr-small")
    np.testing.assert_array_equal(load(run).predict(obs)[0], load("triage").predict(obs)[0])

    table = np.array([(0.5,)] * 3, [("margin", float)])
    monkeypatch.setattr("mumimo_train.training.traffic._tuning.shipped_table", lambda *_: table)
    run = mumimo_train.train("m-lwdf", pairs=4, episodes=96, learning_rate=1.0, **TINY | {"horizon": 40})
    constants = json.loads(Path(run, "best.json").read_bytes())
    assert constants["margin"] > 1
    obs = played("small")
    np.testing.assert_array_equal(load(run).predict(obs)[0], Baseline("m-lwdf", constants).predict(obs)[0])


@pytest.mark.parametrize(
    ("options", "marked"),
    [
        ({}, False),
        ({"scenario": {"users_per_cell": 6}, "traffic": "files"}, False),
        ({"scenario": mg.TrafficScenario.preset("xr-small", link=mg.NRLink(max_layers=8, power="free"))}, False),
        ({"scenario": {"frame_load_mbps": 9}}, True),
        ({"scenario": mg.TrafficScenario.preset("xr-small", link=mg.NRLink(max_layers=4))}, True),
        ({"precoder": "slnr"}, True),
    ],
)
def test_a_table_marks_the_baselines_that_were_tuned_for_another_scenario(workdir, options, marked):
    result = evaluate(["triage", "graph-net"], **SHORT | {"horizon": 40, "instances": 1} | options)
    result.save("result.json")
    for table in (str(result), str(mumimo_train.Evaluation.load("result.json"))):
        own = [line for line in table.splitlines() if line.startswith(("triage", "graph-net"))]
        assert ["*" in line for line in own] == [marked, False]
        assert ("mumimo train NAME" in table) == marked
    assert result.settings["agents"][:2] == ["triage-v1", "graph-net-v0"]


def test_soap_outruns_adam_on_inputs_that_move_together():
    def error(kind):
        torch.manual_seed(0)
        inputs, truth = torch.randn(256, 8) * 0.05 + torch.randn(256, 1), torch.randn(8, 4)
        weight = torch.zeros(8, 4, requires_grad=True)
        optimiser = kind([weight])
        optimiser.param_groups[0]["lr"] = 0.05
        for _ in range(100):
            optimiser.zero_grad()
            (loss := (inputs @ (weight - truth)).square().mean()).backward()
            optimiser.step()
        return loss.item()

    assert error(Soap) < error(torch.optim.Adam) / 10
