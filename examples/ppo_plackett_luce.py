"""PPO with a Plackett–Luce policy, in one file to copy and change. Usage: python examples/ppo_plackett_luce.py --help

A network gives each slot a logit, and each user's order is drawn from those without replacement.
docs/results/wsr.md says how far it gets.
"""

import argparse
from dataclasses import dataclass, fields

import gymnasium as gym
import torch
from torch import nn

import mumimo_gym  # noqa: F401 (registers the env)
from mumimo_agents import PlackettLuce
from mumimo_train import evaluate

SCENARIO = "joint"


@dataclass
class Settings:
    updates: int = 600
    envs: int = 8
    steps: int = 2  # of each env, between two updates
    horizon: int = 2  # in training; the first decisions settle nearly all of the reward
    epochs: int = 1
    minibatch: int = 64
    learning_rate: float = 1e-3
    clip: float = 0.2  # acts only with several epochs or minibatches; these defaults take one step an update
    instances: int = 20  # for the final comparison
    seed: int = 0


class Policy(nn.Module):
    """Pools over RBGs and slots, so the same weights fit any size of network."""

    def __init__(self, width=32):
        super().__init__()
        self.edge = nn.Sequential(nn.Linear(4, width), nn.ReLU())
        self.slot = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))
        self.critic = nn.Sequential(nn.Linear(2 * width + 1, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, obs):
        utility = obs["utility"]  # (..., U, N, K), over ten decades
        share = utility.relu() / utility.amax(dim=-1, keepdim=True).clamp_min(1e-12)
        features = [(1e3 * utility).asinh() / 8, (1e3 * obs["signal"]).asinh() / 8, (utility > 0).float(), share]
        edges = self.edge(torch.stack(features, dim=-1))
        slots = torch.cat([edges.mean(dim=-2), edges.amax(dim=-2)], dim=-1)
        value = self.critic(torch.cat([slots.mean(dim=(-3, -2)).detach(), obs["remaining"]], dim=-1))
        # Only active slots of contested users have a choice. The rest would add noise to the gradient.
        matters = (obs["rbg"] >= 0) & (obs["contested"] > 0)[..., None]
        return PlackettLuce(10 * self.slot(slots)[..., 0], mask=matters), value[..., 0]


def tensors(obs):
    return {key: torch.as_tensor(value) for key, value in obs.items()}


@torch.no_grad()
def collect(envs, obs, policy, steps):
    """A batch of steps, and the observation to go on from."""
    rows, outcomes = [], []
    for _ in range(steps):
        distribution, value = policy(obs)
        order = distribution.sample()
        rows.append({**obs, "order": order, "log_prob": distribution.log_prob(order), "value": value})
        obs, reward, terminated, _, _ = envs.step(order.numpy())
        obs = tensors(obs)
        outcomes.append((10 * torch.tensor(reward).float(), torch.tensor(terminated)))
    future = policy(obs)[1]
    for row, (reward, terminated) in zip(reversed(rows), reversed(outcomes), strict=True):
        row["return"] = future = reward + future * ~terminated  # no discount: the first step earns the last one's pay
    return {key: torch.cat([row[key] for row in rows]) for key in rows[0]}, obs


def learn(batch, policy, optimiser, settings):
    advantages = batch["return"] - batch["value"]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(settings.epochs):
        for chosen in torch.randperm(len(advantages)).split(settings.minibatch):
            part, advantage = {key: value[chosen] for key, value in batch.items()}, advantages[chosen, None]
            distribution, value = policy(part)
            ratio = (distribution.log_prob(part["order"]) - part["log_prob"]).exp()  # one for each user
            gain = torch.minimum(ratio * advantage, ratio.clamp(1 - settings.clip, 1 + settings.clip) * advantage)
            optimiser.zero_grad()
            ((value - part["return"]).square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
            optimiser.step()


def main(settings):
    torch.manual_seed(settings.seed)
    torch.set_num_threads(1)  # the envs use the cores
    task = {"scenario": SCENARIO, "horizon": settings.horizon, "reward": "relative", "skip_uncontested": True}
    envs = gym.make_vec("MuMimoRBG-v0", settings.envs, autoreset_mode="same-step", **task)
    policy = Policy()
    optimiser = torch.optim.Adam(policy.parameters(), settings.learning_rate)
    obs = tensors(envs.reset(seed=settings.seed * settings.envs)[0])  # env n adds n, so runs share no seed
    for update in range(1, settings.updates + 1):
        batch, obs = collect(envs, obs, policy, settings.steps)
        learn(batch, policy, optimiser, settings)
        if update % 10 == 0:
            print(f"update {update}: {batch['return'][batch['remaining'][:, 0] == 1].mean() / 10:+.2%}", flush=True)
    envs.close()

    @torch.no_grad()
    def ppo(obs):
        return policy(tensors(obs))[0].mode.numpy()

    options = {"instances": settings.instances, "split": "validation", "skip_uncontested": True, "workers": 1}
    print(evaluate([ppo, "random", "most-links"], scenario=SCENARIO, **options))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    for field in fields(Settings):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=field.type, default=field.default, help=" ")
    main(Settings(**vars(parser.parse_args())))
