"""The agents and the learner of `MuMimoTrafficLayers-v0`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

import mumimo_train
from mumimo_agents import LayersPolicy, load, make_sb3_vec_env, ppo_preset
from mumimo_agents.checkpoints import as_player
from mumimo_agents.traffic.layer_net import LayerNet
from mumimo_gym.traffic import read_observation, shares_of_layers
from mumimo_train import evaluate
from training_support import assert_resumes, no_curves, rows, train  # noqa: F401

ID = "MuMimoTrafficLayers-v0"
TASK = {"traffic": "full-buffer", "horizon": 3}
SHORT = {"task": "traffic", "instances": 1, "workers": 1, **TASK}
TINY = {
    "batch": 2,
    "episodes": 2,
    "minibatches": 1,
    "validations": 1,
    "validation_instances": 1,
    "wandb": "off",
    **TASK,
}
STEPS = {"n_steps": 8, "batch_size": 8, "seed": 0}
LARGER = {"cells": 7, "users_per_cell": 2, "rbgs": 3}


class Wider(gym.ObservationWrapper):
    """It appends a feature to each user."""

    def __init__(self, env):
        super().__init__(env)
        cells, users, features = env.observation_space["users"].shape
        wider = gym.spaces.Box(-4, 4, (cells, users, features + 1))
        self.observation_space = gym.spaces.Dict(env.observation_space.spaces | {"users": wider})

    def observation(self, obs):
        return obs | {"users": np.pad(obs["users"], [(0, 0), (0, 0), (0, 1)], constant_values=1)}


class Linear(nn.Module):
    def __init__(self, no_more=1):
        super().__init__()
        self.score, self.no_more = nn.Linear(12, 1), no_more

    def forward(self, obs):
        return nn.functional.pad(self.score(obs["candidates"])[..., 0], (self.no_more, 0))


def last_info(env, act):
    """Of test instance 0, on which no choice may be masked."""
    (obs, info), truncated = env.reset(options={"instance": 0}), False
    while not truncated:
        obs, _, _, truncated, info = env.step(act(obs))
        assert not info["masked"]
    return info


def score_of(agent, **options):
    return evaluate([agent], **SHORT | options).summary()[0]["score"]


@pytest.mark.parametrize("form", ["single", "vector", "flat", "normalised"])
def test_maskable_ppo_trains_without_glue_and_is_evaluated_as_it_plays(workdir, form):
    wrap = gym.wrappers.FlattenObservation if form == "flat" else gym.Wrapper
    envs = make_sb3_vec_env(ID, 2, **TASK) if form in ("vector", "normalised") else wrap(gym.make(ID, **TASK))
    if form == "normalised":
        envs = VecNormalize(envs, norm_obs_keys=["users", "candidates"])
    model = MaskablePPO("MlpPolicy" if form == "flat" else "MultiInputPolicy", envs, n_epochs=1, **STEPS)
    model.learn(8, lambda variables, _: not any(info["masked"] for info in variables["infos"]) or pytest.fail("masked"))
    model.save("model.zip")
    if form == "normalised":
        with pytest.raises(ValueError, match="trained on normalised observations"):
            load("model.zip")
        envs.save("model_vecnormalize.pkl")
    env, shown = wrap(gym.make(ID, split="test", **TASK)), envs.normalize_obs if form == "normalised" else lambda x: x
    masks = env.get_wrapper_attr("action_masks")
    info = last_info(env, lambda obs: model.predict(shown(obs), deterministic=True, action_masks=masks())[0])
    assert score_of(model) == score_of("model.zip") == score_of(model, wrappers=[wrap]) == info["score"]
    assert score_of(model, scenario={"users_per_cell": 4}) > 0
    with pytest.raises(ValueError, match="at most 6 users a cell, and this scenario has 12 with 7"):
        score_of(model, scenario={"users_per_cell": 7})


def test_a_recurrent_model_is_told_how_to_play():
    model = RecurrentPPO("MultiInputLstmPolicy", gym.make(ID, **TASK), policy_kwargs={"lstm_hidden_size": 2})
    with pytest.raises(ValueError, match="--wrappers gymnasium:Wrapper"):
        score_of(model)
    assert score_of(model, wrappers=["gymnasium:Wrapper"]) > 0


def test_the_network_plays_a_batch_as_one_by_one_and_padding_changes_nothing():
    torch.manual_seed(0)
    network = LayerNet()
    nn.init.normal_(network.net.head.weight, std=0.02)
    envs = gym.make_vec("MuMimoTraffic-v0", 3, scenario={"users_per_cell": (2, 5, 3)}, threads=1, **TASK)
    obs, agent = envs.reset(seed=0)[0], as_player(network)
    shares = agent.predict(obs)[0]
    assert shares.any(axis=(1, 2, 3)).all()
    assert np.array_equal(shares, [agent.predict({key: obs[key][n] for key in obs})[0] for n in range(3)])
    assert np.array_equal(shares, shares_of_layers(read_observation(obs)[0], network.respond, 9))


def test_the_presets_buffer_discounts_once_a_tti():
    settings = {"n_steps": 40, "batch_size": 40, "n_epochs": 1, "gamma": 0.5, "gae_lambda": 1.0}
    model = PPO(**ppo_preset(ID, num_envs=1, traffic="full-buffer", horizon=3) | settings, seed=0)
    played, expected = [], 0.0
    model.train = lambda: None  # which would reorder the buffer
    model.learn(40, lambda variables, _: played.append(variables["infos"][0]["played"]) or True)
    buffer, end = model.rollout_buffer, np.flatnonzero(played)[2]
    assert end > 5
    for step in range(end, -1, -1):
        expected = buffer.rewards[step, 0] + (0.5 if played[step] else 1) * expected
        assert buffer.returns[step, 0] == pytest.approx(expected, rel=1e-4)


def test_spaces_and_settings_that_the_policy_cannot_take_are_refused(workdir):
    with pytest.raises(TypeError, match="needs the spaces of MuMimoTrafficLayers-v0"):
        PPO(LayersPolicy, gym.make("MuMimoTrafficPriority-v0"))
    with pytest.raises(TypeError, match="A wrapper may only add keys"):
        mumimo_train.train("ppo-layers", wrappers=[gym.wrappers.FlattenObservation], **TINY)
    with pytest.raises(ValueError, match="observation is fixed"):
        mumimo_train.train("ppo-layers", observation="raw", **TINY)
    with pytest.raises(ValueError, match=r"a logit for each choice.*\(2, 3, 4, 8\)"):
        mumimo_train.train("ppo-layers", policy=Linear, policy_args={"no_more": 2}, **TINY)
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("own", [{}, {"wrappers": [Wider]}, {"policy": Linear}], ids=["plain", "wrappers", "policy"])
def test_a_run_plays_as_it_validated_and_at_any_size(workdir, own):
    run = mumimo_train.train("ppo-layers", **own, **TINY)
    for agent in (run / "last.pt", run / "last.zip"):
        assert score_of(agent, split="validation", **own) == rows(run)[-1]["validation/score"]
        assert score_of(agent, scenario=LARGER, **own) > 0


@pytest.mark.slow
def test_a_stopped_run_with_wrappers_and_two_scenarios_resumes_to_the_same_weights(workdir):
    Path("pairs.toml").write_text("users_per_cell = 2\nrbgs = 2\n")
    command = "ppo-layers --scenario small pairs.toml --wrappers gymnasium:Wrapper --traffic full-buffer --episodes 6"
    assert_resumes(f"{command} --minibatches 2 --validations 1 --validation-instances 1 --task traffic --horizon 3")
    assert [row["episodes"] for row in rows("whole")] == [0, 2, 4, 6]
