"""Stable-Baselines3's stock policy for the flat env, in a form that a checkpoint holds without pickles."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from mumimo_agents.networks.layers import Tensors
from mumimo_agents.stored import require_extra
from mumimo_gym import order_from_scores
from mumimo_gym.envs import flat_observation, flat_space


class FlatMlp(nn.Module):
    """`MultiInputPolicy` with its default layers, for observation keys of the given `lengths`. It fits one size."""

    def __init__(self, lengths: dict[str, int], users: int, slots: int) -> None:
        require_extra("stable_baselines3", "a checkpoint of `mumimo train ppo`")
        from stable_baselines3.ppo import MultiInputPolicy

        super().__init__()
        self.config = {"lengths": lengths, "users": users, "slots": slots}
        self.policy: Any = MultiInputPolicy(flat_space(lengths), spaces.Box(-1, 1, (users, slots)), lambda _: 0.0)
        self.policy.float()  # SB3 gives it float32, whatever torch's default

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        flat = flat_observation({key: value.cpu().numpy() for key, value in observation.items()})
        if {key: len(value) for key, value in flat.items()} != self.config["lengths"]:
            shape = self.policy.action_space.shape
            raise ValueError(f"this MLP fits only the scenario it was trained on, with (users, slots) = {shape}")
        normal = self.policy.get_distribution(self.policy.obs_to_tensor(flat)[0]).distribution
        scores = normal.mean.cpu().expand(count, -1)
        if generator is not None:
            scores = scores + normal.stddev.cpu() * torch.randn(scores.shape, generator=generator, dtype=torch.float32)
        return order_from_scores(scores.clamp(-1, 1).reshape(count, *self.policy.action_space.shape).numpy())
