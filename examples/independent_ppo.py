"""Independent PPO with one agent for each cell, in one file. Usage: python examples/independent_ppo.py --help

Each cell has a network of its own, which its users share. It sees only them, and learns only from its own reward.
"""

import argparse
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import nn
from torch.distributions import Normal

import mumimo_gym as mg

FEATURES = 16  # of a user


@dataclass
class Settings:
    reward: str = "cell"  # or team
    updates: int = 150
    envs: int = 16
    horizon: int = 100  # an update plays one episode in each env
    gamma: float = 0.9
    gae_lambda: float = 0.8
    learning_rate: float = 3e-3
    instances: int = 100  # for the final score
    split: str = "validation"
    seed: int = 0


class Agent(nn.Module):
    def __init__(self, width=32):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(2 * FEATURES, width), nn.ReLU(), nn.Linear(width, 3), nn.Tanh())
        self.critic = nn.Sequential(nn.Linear(2 * FEATURES, width), nn.ReLU(), nn.Linear(width, 1))
        self.log_std = nn.Parameter(torch.full((3,), -1.5))
        nn.init.zeros_(self.actor[2].weight)  # it starts near proportional fairness

    def forward(self, obs):
        own = obs.unflatten(-1, (-1, FEATURES))
        both = torch.cat([own, own.mean(dim=-2, keepdim=True).expand_as(own)], dim=-1)
        return Normal(self.actor(both), self.log_std.exp(), validate_args=False), self.critic(both).sum(dim=(-2, -1))


def stack(by_env, name):
    return torch.tensor(np.array([one[name] for one in by_env]), dtype=torch.float32)


@torch.no_grad()
def play(envs, agents, options, greedy=False):
    """Each agent's steps, and the episodes' mean score."""
    obs, steps = [env.reset(**own)[0] for env, own in zip(envs, options, strict=True)], {name: [] for name in agents}
    while envs[0].agents:
        seen = {name: stack(obs, name) for name in agents}
        policies = {name: agent(seen[name])[0] for name, agent in agents.items()}
        actions = {name: policy.mean if greedy else policy.sample() for name, policy in policies.items()}
        flat = {name: action.flatten(1).numpy() for name, action in actions.items()}
        results = [env.step({name: flat[name][n] for name in agents}) for n, env in enumerate(envs)]
        obs, rewards, _, _, infos = zip(*results, strict=True)
        for name in agents:
            steps[name].append((seen[name], actions[name], stack(rewards, name), stack(obs, name)))
    batches = {name: [torch.stack(column) for column in zip(*rows, strict=True)] for name, rows in steps.items()}
    return batches, np.mean([info["cell_0"]["score"] for info in infos])


def learn(agent, optimiser, batch, settings):
    obs, actions, rewards, next_obs = batch
    with torch.no_grad():
        policy, values = agent(obs)
        advantages = rewards + settings.gamma * agent(next_obs)[1] - values  # episodes are cut, and never end
        for t in reversed(range(len(obs) - 1)):
            advantages[t] += settings.gamma * settings.gae_lambda * advantages[t + 1]
        returns, advantages = values + advantages, (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        old = policy.log_prob(actions).sum(dim=(-2, -1))
    for _ in range(2):
        for times in torch.randperm(len(obs)).chunk(4):
            policy, values = agent(obs[times])
            ratio, advantage = (policy.log_prob(actions[times]).sum(dim=(-2, -1)) - old[times]).exp(), advantages[times]
            gain = torch.minimum(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage)
            optimiser.zero_grad()
            ((values - returns[times]).square().mean() - gain.mean()).backward()
            optimiser.step()


def main(settings):
    torch.manual_seed(settings.seed)
    torch.set_num_threads(1)
    rng = np.random.default_rng(settings.seed)
    task = {"action": "priority", "reward": settings.reward, "horizon": settings.horizon}
    envs = [mg.parallel_env("small", **task) for _ in range(settings.envs)]
    agents = {name: Agent() for name in envs[0].possible_agents}
    optimisers = {name: torch.optim.Adam(agent.parameters()) for name, agent in agents.items()}
    for update in range(1, settings.updates + 1):
        batches, late = play(envs, agents, [{"seed": seed} for seed in rng.integers(2**62, size=len(envs)).tolist()])
        for name, agent in agents.items():
            optimisers[name].param_groups[0]["lr"] = settings.learning_rate * (1 - (update - 1) / settings.updates)
            learn(agent, optimisers[name], batches[name], settings)
        if update % 10 == 0:
            print(f"update {update}: {late:.1%} late", flush=True)

    envs = [mg.parallel_env("small", action="priority", split=settings.split) for _ in range(settings.instances)]
    late = play(envs, agents, [{"options": {"instance": n}} for n in range(len(envs))], greedy=True)[1]
    print(f"{late:.1%} of the frames are late on {len(envs)} {settings.split} instances")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    for field in fields(Settings):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=field.type, default=field.default, help=" ")
    main(Settings(**vars(parser.parse_args())))
