"""Our two policies under what other code asks of an SB3 policy, and the presets."""

import itertools

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from sb3_contrib import TRPO
from stable_baselines3 import PPO
from torch.distributions import MultivariateNormal, kl_divergence

from mumimo_agents import PlackettLuce, PlackettLucePolicy, SharedPolicy, make_sb3_vec_env, ppo_preset
from mumimo_agents.networks.member_noise import MemberNoise

SMALL = {"scenario": "small", "horizon": 3}
OURS = [
    (SharedPolicy, "MuMimoTrafficPriority-v0"),
    (SharedPolicy, "MuMimoRBGFlat-v0"),
    (SharedPolicy, "MuMimoBeamforming-v0"),
    (PlackettLucePolicy, "MuMimoRBG-v0"),
]
SHORT = [(PlackettLucePolicy, "MuMimoRBGShort-v0"), (SharedPolicy, "MuMimoRBGFlatShort-v0")]


def weights(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach()


@pytest.mark.parametrize(("policy", "env_id"), OURS)
def test_trpo_trains_on_the_distribution_that_the_policy_plays(policy, env_id):
    envs = make_sb3_vec_env(env_id, 2, **SMALL | ({"traffic": "full-buffer"} if "Traffic" in env_id else {}))
    model = TRPO(policy, envs, n_steps=6, batch_size=12, n_critic_updates=1, cg_max_steps=3, seed=0)
    before, seen = weights(model.policy.actor), envs.reset()
    model.learn(12)
    assert model.logger.name_to_value["train/is_line_search_success"]
    assert 0 < model.logger.name_to_value["train/kl_divergence_loss"] < model.target_kl
    assert not torch.equal(weights(model.policy.actor), before)
    obs = model.policy.obs_to_tensor(seen)[0]
    distribution = model.policy.get_distribution(obs)
    actions = distribution.sample()
    torch.testing.assert_close(
        distribution.log_prob(actions.flatten(1)), model.policy.evaluate_actions(obs, actions)[1]
    )
    wide = (
        {key: value * np.float64(1) for key, value in seen.items()} if isinstance(seen, dict) else seen * np.float64(1)
    )
    np.testing.assert_array_equal(model.predict(wide, deterministic=True)[0], distribution.mode().detach())


@pytest.mark.parametrize(("policy", "env_id"), [OURS[0], OURS[3]])
def test_a_policy_saved_alone_keeps_its_options(tmp_path, policy, env_id):
    env = gym.make(env_id, **SMALL)
    trained = PPO(policy, env, policy_kwargs={"width": 4}, seed=0, device="cpu").policy
    trained.save(tmp_path / "policy.pth")
    assert torch.equal(weights(policy.load(tmp_path / "policy.pth", device="cpu")), weights(trained))
    with pytest.raises(TypeError, match="widht"):
        PPO(policy, env, policy_kwargs={"widht": 4})
    with pytest.raises(ValueError, match="use_sde"):
        PPO(policy, env, use_sde=True)


def test_the_divergence_of_member_noise_is_that_of_its_gaussian():
    means, stds = torch.randn(2, 5, 2, 3, 1), [(0.3, 0.4), (0.5, 0.1)]
    ours = [MemberNoise(mean, torch.tensor([own]), common) for mean, (own, common) in zip(means, stds, strict=True)]
    full = [
        MultivariateNormal(mean.flatten(1), own**2 * torch.eye(6) + common**2)
        for mean, (own, common) in zip(means, stds, strict=True)
    ]
    torch.testing.assert_close(kl_divergence(*ours), kl_divergence(*full), rtol=1e-4, atol=0)
    torch.testing.assert_close(ours[0].variance.flatten(1), full[0].variance)
    drawn = ours[0].sample((4,))
    torch.testing.assert_close(ours[0].log_prob(drawn), full[0].log_prob(drawn.flatten(2)), rtol=1e-4, atol=1e-4)


def test_the_divergence_of_orders_is_unbiased():
    p, q = (PlackettLuce(torch.tensor(logits)) for logits in ([0.3, -1.0, 1.2, 0.0], [1.0, 0.5, -0.5, 0.0]))
    orders = torch.tensor(list(itertools.permutations(range(4))))
    exact = (p.log_prob(orders).exp() * (p.log_prob(orders) - q.log_prob(orders))).sum()
    assert kl_divergence(p.expand((20000,)), q.expand((20000,))).mean().item() == pytest.approx(exact.item(), rel=0.02)


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


@pytest.mark.filterwarnings("ignore")  # the exporter's own deprecations
@pytest.mark.parametrize(("policy", "env_id"), [OURS[0], OURS[3]])
@pytest.mark.slow
def test_onnx_gives_the_policys_actions_values_and_probabilities(policy, env_id):
    envs = make_sb3_vec_env(env_id, 1, **SMALL)
    model = PPO(policy, envs, seed=0)
    module, example = Deterministic(model.policy).eval(), model.policy.obs_to_tensor(envs.reset())[0]
    seen = envs.reset()
    inputs = seen if isinstance(seen, dict) else {"input": seen}
    program = torch.onnx.export(module, (example, {}), input_names=list(inputs), verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    found = session.run(None, {one.name: inputs[one.name] for one in session.get_inputs()})
    for one, expected in zip(found, module(model.policy.obs_to_tensor(seen)[0]), strict=True):
        np.testing.assert_allclose(one, expected.detach(), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("policy", "env_id"),
    [*OURS, ("MlpPolicy", OURS[0][1]), ("MultiInputPolicy", OURS[1][1]), (None, "MuMimoTraffic-v0"), *SHORT],
)
def test_a_preset_trains_on_the_observations_that_it_acted_on(policy, env_id):
    preset = ppo_preset(env_id, policy, num_envs=2, **SMALL)
    assert 2 * preset["n_steps"] % preset["batch_size"] == 0
    model = PPO(**preset | {"n_steps": 4, "batch_size": 8, "n_epochs": 1}, seed=0).learn(8)
    assert model.logger.name_to_value["train/approx_kl"] < 1e-6
    assert model.logger.name_to_value["train/learning_rate"] == pytest.approx(preset["learning_rate"](1) / 20)


def test_weight_decay_leaves_the_stock_policys_noise_alone_after_loading_too(tmp_path):
    preset = ppo_preset(OURS[0][1], "MlpPolicy", num_envs=1, **SMALL)
    PPO(**preset, seed=0).save(tmp_path / "stock.zip")
    model = PPO.load(tmp_path / "stock.zip", preset["env"]).learn(100)
    assert model.policy.optimizer.param_groups[0]["weight_decay"] == 3
    assert (model.policy.log_std == -1.8).all()
    with pytest.raises(ValueError, match="PlackettLucePolicy"):
        ppo_preset("MuMimoRBG-v0", "MlpPolicy")
