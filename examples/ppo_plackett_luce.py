"""PPO with a Plackett–Luce policy, in one file to copy and change. Usage: python examples/ppo_plackett_luce.py --help

A network gives each slot a logit, and each user's order is drawn from those without replacement. One reward would say
little about so many choices. So a critic learns what a link is worth from each RBG's lead over the reference, and gives
every user an advantage of its own. docs/results/wsr.md says how far it gets.
"""

import argparse
from dataclasses import dataclass, fields

import gymnasium as gym
import torch
from torch import nn

import mumimo_gym as mg
from mumimo_agents import PlackettLuce, load
from mumimo_train import evaluate

SCENARIO = "joint"


@dataclass
class Settings:
    updates: int = 100
    envs: int = 16
    epochs: int = 2
    learning_rate: float = 5e-3
    clip: float = 0.2
    credit: str = "rbg"  # or "episode", which gives every user the episode's reward
    instances: int = 20  # for the final comparison
    seed: int = 0


class Policy(nn.Module):
    """Pools over the RBGs, so the same weights fit any size of network."""

    def __init__(self, width=16):
        super().__init__()
        self.edge = nn.Sequential(nn.Linear(6, width), nn.ReLU())
        self.slot = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.critic = nn.Sequential(nn.Linear(6, width), nn.ReLU(), nn.Linear(width, 1))
        nn.init.zeros_(self.slot[-1].weight)  # so it starts from uniform orders

    def forward(self, edges):
        slots = (self.edge(edges) * edges[..., :1]).sum(dim=-2).log1p()
        slots = (slots - slots.mean(dim=-2, keepdim=True)) / (slots.std(dim=-2, keepdim=True) + 1e-3)
        return PlackettLuce(3 * self.slot(slots)[..., 0])

    def worth(self, edges, rbg):
        """What each slot's link adds to the WSR of its RBG, (envs, U, N)."""
        chosen = edges.take_along_dim(rbg.clamp_min(0)[..., None, None], dim=-2)[..., 0, :]
        return self.critic(chosen)[..., 0] * (rbg >= 0)


def features(obs):
    """Six numbers for each slot on each RBG, (..., U, N, K, 6). Utilities span ten decades, and their sign decides."""
    utility, rate = torch.as_tensor(obs["utility"]), torch.as_tensor(obs["rate"])[..., None]
    usable = (utility > 0).float()
    claim, need = (usable / usable.sum(dim=axis, keepdim=True).clamp_min(1) for axis in (-2, -1))
    share = utility.relu() / utility.amax(dim=-1, keepdim=True).clamp_min(1e-12)
    columns = usable, claim, need, share**4, (10 * utility).asinh() / 3, rate.asinh()
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


@torch.no_grad()
def collect(envs, obs, policy):
    """One episode of each env, and the observation that begins the next."""
    distribution = policy(edges := features(obs))
    order, other = distribution.sample(), distribution.sample()
    following, reward, _, _, infos = envs.step(order.numpy())
    end = infos["final_info"]
    batch = {"edges": edges, "order": order, "log_prob": distribution.log_prob(order), "reward": torch.tensor(reward)}
    lead = (end["rbg_wsr"] - end["reference_rbg_wsr"]) / end["reference_rbg_wsr"].mean(axis=-1, keepdims=True)
    batch["lead"] = 10 * torch.tensor(lead)
    orders = {"rbg": order.numpy(), "other_rbg": other.numpy(), "reference_rbg": load("hungarian").predict(obs)[0]}
    return batch | {key: torch.tensor(mg.decode(obs["utility"], one)) for key, one in orders.items()}, following


def learn(batch, policy, optimiser, settings):
    def by_rbg(rbg):
        worth = policy.worth(batch["edges"], rbg).flatten(1)
        return torch.zeros(batch["lead"].shape).scatter_add(1, rbg.clamp_min(0).flatten(1), worth)

    with torch.no_grad():  # a user's order, against another that it might have drawn
        taken, other = (policy.worth(batch["edges"], batch[key]).sum(dim=-1) for key in ("rbg", "other_rbg"))
    advantage = {"rbg": taken - other, "episode": batch["reward"][:, None]}[settings.credit]
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    for _ in range(settings.epochs):
        critic_loss = (by_rbg(batch["rbg"]) - by_rbg(batch["reference_rbg"]) - batch["lead"]).square().mean()
        ratio = (policy(batch["edges"]).log_prob(batch["order"]) - batch["log_prob"]).exp()  # one for each user
        gain = torch.minimum(ratio * advantage, ratio.clamp(1 - settings.clip, 1 + settings.clip) * advantage)
        optimiser.zero_grad()
        (critic_loss - gain.mean()).backward()
        optimiser.step()


def main(settings):
    torch.manual_seed(settings.seed)
    torch.set_num_threads(1)  # the envs use the cores
    # The first decision settles most of the reward. With that one alone, every step is a whole episode.
    envs = gym.make_vec("MuMimoRBGShort-v0", settings.envs, autoreset_mode="same-step", scenario=SCENARIO, decisions=1)
    policy = Policy()
    optimiser = torch.optim.Adam(policy.parameters(), settings.learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, settings.updates)
    obs, _ = envs.reset(seed=settings.seed * settings.envs)  # env n adds n, so runs share no seed
    for update in range(1, settings.updates + 1):
        batch, obs = collect(envs, obs, policy)
        learn(batch, policy, optimiser, settings)
        schedule.step()
        if update % 10 == 0:
            print(f"update {update}: {batch['reward'].mean() / 10:+.2%}", flush=True)
    envs.close()

    @torch.no_grad()
    def ppo(obs):
        return policy(features(obs)).mode.numpy()

    options = {"instances": settings.instances, "split": "validation", "skip_uncontested": True, "workers": 1}
    print(evaluate([ppo, "random", "most-links"], scenario=SCENARIO, **options))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    for field in fields(Settings):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=field.type, default=field.default, help=" ")
    main(Settings(**vars(parser.parse_args())))
