"""The learners of the traffic task, their networks, and `SharedPolicy`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from stable_baselines3 import A2C, PPO
from torch import nn

import mumimo_gym as mg
import mumimo_train
from mumimo_agents import SharedPolicy, load, make_sb3_vec_env
from mumimo_agents.checkpoints import as_player
from mumimo_agents.networks.member_noise import MemberNoise
from mumimo_agents.networks.shared import SetNet
from mumimo_agents.traffic import corrections
from mumimo_agents.traffic.networks import TrafficNet
from mumimo_gym.traffic import read_observation
from mumimo_train import evaluate
from support import Only
from traffic_support import KINDS, traces
from training_support import assert_resumes, no_curves, rows, train, weights  # noqa: F401

LEARNERS = ["ppo --task traffic", "ppo-shared --task traffic", "traffic-net --pairs 2"]
LEARNERS += ["ppo-shared --task traffic --recipe fast"]
SHORT = {"task": "traffic", "horizon": 15, "instances": 2, "split": "validation", "workers": 1}
LARGER = {"cells": 7, "users_per_cell": 2, "rbgs": 3}
TINY = {"task": "traffic", "horizon": 15, "batch": 2, "validations": 1, "validation_instances": 2, "wandb": "off"}


class Recurrent(nn.Module):
    """`vmap` has no rule for a GRU."""

    def __init__(self, outputs=3):
        super().__init__()
        self.along_users, self.head = nn.GRU(16, 4, batch_first=True), nn.Linear(4, outputs)

    def forward(self, features):
        return self.head(self.along_users(features)[0])


def busy(traffic):
    env = gym.make("MuMimoTraffic-v0", traffic=traffic, scenario={"file_load_mbps": 20})
    obs = env.reset(seed=0)[0]
    for _ in range(20):
        obs = env.step(load("pf").predict(obs)[0])[0]
    return obs


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS)
def test_the_best_checkpoint_plays_as_it_validated(workdir, learner):
    assert train(f"{learner} --traffic files --horizon 15 --episodes 8 --out run") == 0
    assert "train/score" in set().union(*rows("run"))
    agents = ["run", *Path("run").glob("best.zip")]
    best = max(row.get("validation/gain", -9) for row in rows("run"))
    gains = [row["gain"] for row in evaluate(agents, traffic="files", **SHORT).summary()]
    assert gains == [best] * (2 if "ppo" in learner else 1)
    for agent in agents:
        if learner.startswith("ppo "):
            with pytest.raises(ValueError, match="fits"):
                evaluate([agent], scenario=LARGER, **SHORT)
        else:
            assert evaluate([agent], scenario=LARGER, **SHORT).user_rates.shape == (1, 2, 14)
    with pytest.raises(TypeError, match="for the traffic task"):
        evaluate(["run"], task="wsr", scenario="small", instances=1)


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_stopped_run_resumes_to_the_same_weights_on_other_threads(workdir, learner):
    assert_resumes(f"{learner} --episodes {6 if 'ppo' in learner else 24}")


@pytest.mark.slow
def test_stock_ppo_decays_its_weights_and_keeps_its_noise(workdir):
    def trained(decay):
        run = mumimo_train.train("ppo", episodes=8, weight_decay=decay, log_std_init=-1.5, **TINY)
        return PPO.load(run / "last.zip").policy

    free, decayed = trained(0), trained(1000)
    assert decayed.action_net.weight.norm() < free.action_net.weight.norm() / 2
    assert (decayed.log_std == -1.5).all()


@pytest.mark.slow
def test_a_start_keeps_the_other_traffics_experts(workdir):
    first = mumimo_train.train("traffic-net", pairs=2, episodes=8, traffic="files", **TINY) / "last.pt"
    second = mumimo_train.train("traffic-net", pairs=2, episodes=8, start=first, **TINY) / "last.pt"
    changed = {key.split(".")[1] for key, value in weights(second).items() if not value.equal(weights(first)[key])}
    assert changed == {"frames"}
    assert weights(second)["experts.files.out.bias"].any()
    first.unlink()
    mumimo_train.train("traffic-net", out=second.parent, resume=True, episodes=16)
    assert rows(second.parent)[-1]["episodes"] == 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "options"), [("ppo-shared", {}), ("ppo-shared", {"recipe": "fast"}), ("traffic-net", {"pairs": 2})]
)
def test_an_own_network_trains_and_a_wrong_one_is_named(workdir, learner, options):
    with pytest.raises(ValueError, match=r"3 numbers a user.*\(2, 18, 2\)"):
        mumimo_train.train(learner, policy=Recurrent, policy_args={"outputs": 2}, **options, **TINY)
    assert not Path("runs").exists()
    start = Recurrent()
    run = mumimo_train.train(learner, policy=start, episodes=8, **options, **TINY)
    assert not weights(run / "last.pt")["head.bias"].equal(start.head.bias)
    played = evaluate([load(run / "last.pt", policy=Recurrent)], **SHORT)
    assert played.summary()[0]["gain"] == rows(run)[-1]["validation/gain"]


@pytest.mark.slow
def test_evolution_learns(workdir):
    """Three weights for all users soon mend a margin that is far too small."""

    class Constant(nn.Module):
        def __init__(self):
            super().__init__()
            self.action = nn.Parameter(torch.tensor([0.0, 0.0, -1.0]))

        def forward(self, features):
            return self.action.expand(*features.shape[:2], 3)

    options = TINY | {"horizon": 40, "validation_instances": 6, "pairs": 4, "noise": 0.2, "learning_rate": 0.3}
    gains = [
        row.get("validation/gain")
        for row in rows(mumimo_train.train("traffic-net", policy=Constant, episodes=96, **options))
    ]
    assert gains[-1] > gains[0] + 0.3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("knet --task traffic", "These do: graph-net, ppo, ppo-layers, ppo-shared, traffic-net, round-robin"),
        ("traffic-net --task wsr", "does not learn the wsr task"),
        ("ppo --task trafic", "Did you mean 'traffic'"),
        ("ppo --task traffic --traffic file", "Did you mean 'files'"),
        ("ppo --task traffic --gamma 1.5", "gamma must"),
        ("traffic-net --scenario joint", "joint"),
        ("traffic-net --start nothing", "no such run"),
        ("traffic-net --start knet", "holds a knet network"),
        ("traffic-net --pairs 1000000000", "this machine's limit"),
        ("ppo-shared --task traffic --recipe fast --wrappers own_wrappers:Same", "each user's own reward"),
        ("graph-net --without edges", "without"),
        ("graph-net --observation raw", "reads mg.user_graph"),
        ("triage --task traffic --start graph-net", "holds a graph-net network"),
        ("ppo-shared --policy torch.nn:Identity", "only on MuMimoTrafficPriority-v0"),
    ],
)
def test_bad_input_prints_one_line_and_writes_nothing(workdir, capsys, command, message):
    assert train(f"{command} --out run") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("run").exists()


@pytest.mark.parametrize("traffic", KINDS)
def test_an_untrained_traffic_net_is_triage(traffic):
    obs = busy(traffic)
    expected = load("triage-v0").predict(obs)[0]
    assert expected.any()
    np.testing.assert_array_equal(as_player(TrafficNet()).predict(obs)[0], expected)


@pytest.mark.parametrize("traffic", KINDS)
def test_traffic_net_plays_the_numbers_of_the_module_that_is_trained(traffic):
    seen, expert = read_observation(obs := busy(traffic))[0], load("traffic-net").network.experts[traffic]
    expected = corrections.shares(seen, expert(torch.as_tensor(corrections.features(seen))).detach().numpy())[0]
    assert expected.any()
    np.testing.assert_allclose(load("traffic-net").predict(obs)[0], expected, atol=1e-5)


def test_traffic_net_takes_a_batch_of_mixed_traffic():
    each, agent = [busy(traffic) for traffic in KINDS], load("traffic-net")
    together = agent.predict({key: np.stack([obs[key] for obs in each]) for key in each[0]})[0]
    np.testing.assert_allclose(together, [agent.predict(obs)[0] for obs in each], atol=1e-5)


@settings(max_examples=15)
@given(traces())
def test_traffic_net_plays_any_trace(trace):
    env, agent = mg.TrafficEnv(Only(trace)), load("traffic-net")
    obs = env.reset(seed=0)[0]
    for _ in range(len(trace)):
        action = agent.predict(obs)[0]
        assert action in env.action_space
        obs = env.step(action)[0]


def test_a_set_net_treats_its_members_alike_and_lets_them_hear_each_other():
    net, features, order = SetNet(5, 2, 16, axes=2), torch.randn(3, 4, 6, 5), torch.randperm(4)
    torch.testing.assert_close(net(features[:, order].flip(2)), net(features)[:, order].flip(2))
    changed = features.clone()
    changed[0, 0, 0] += 5
    moved = (net(changed) != net(features)).any(dim=-1)
    assert moved[0].all()
    assert not moved[1:].any()


@pytest.mark.parametrize(
    ("env_id", "options", "other"),
    [
        ("MuMimoTrafficPriority-v0", {}, {"task": "traffic", "scenario": LARGER}),
        ("MuMimoRBGFlat-v0", {}, {"scenario": {"cells": 2, "users": 4, "rbgs": 3, "tx_antennas": 8, "rx_antennas": 2}}),
        ("MuMimoBeamforming-v0", {"flat_action": True}, {"scenario": {"users": 3, "rbgs": 2}}),
    ],
)
def test_shared_policy_trains_saves_and_plays_another_size(workdir, env_id, options, other):
    envs = make_sb3_vec_env(env_id, 2, scenario="small", horizon=15, **options)
    A2C(SharedPolicy, envs, seed=0).learn(10)
    model = PPO(SharedPolicy, envs, n_steps=16, batch_size=16, policy_kwargs={"width": 8}, seed=0)
    before = model.policy.actor.net.head.weight.clone()
    model.learn(32).save("model.zip")
    assert not model.policy.actor.net.head.weight.equal(before)
    obs = envs.reset()
    expected = model.predict(obs, deterministic=True)[0]
    np.testing.assert_array_equal(PPO.load("model.zip").predict(obs, deterministic=True)[0], expected)
    result = evaluate([model, "model.zip"], instances=1, horizon=15, workers=1, **other)
    np.testing.assert_array_equal(*result.scores)


def test_shared_policy_names_the_envs_that_it_plays():
    with pytest.raises(TypeError, match="PlackettLucePolicy"):
        PPO(SharedPolicy, gym.make("MuMimoRBG-v0", scenario="small"))


def test_the_noise_of_shared_policy_is_the_gaussian_that_it_says():
    mean, own = torch.randn(1, 2, 3, 2).expand(4000, -1, -1, -1), torch.tensor([0.2, 0.5])
    noise = MemberNoise(mean, own, 0.3)
    covariance = own[:, None, None] ** 2 * torch.eye(6) + 0.3**2  # of each output, over the six members
    exact = torch.distributions.MultivariateNormal(mean[0].reshape(6, 2).T, covariance)
    drawn = noise.sample()
    by_output = drawn.reshape(-1, 6, 2).mT
    torch.testing.assert_close(noise.log_prob(drawn), exact.log_prob(by_output).sum(dim=-1), atol=1e-3, rtol=0)
    torch.testing.assert_close(noise.entropy()[0], exact.entropy().sum())
    torch.testing.assert_close(by_output[:, 1].T.cov(), covariance[1], atol=0.03, rtol=0)
