"""One small network for all users or slots: the actors of `SharedPolicy`, one for each env that it plays."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, as_tensors, beam_features
from mumimo_agents.traffic.networks import TrafficNetwork
from mumimo_gym import order_from_scores
from mumimo_gym.envs import flat_observation
from mumimo_gym.traffic import PRIORITY_FEATURES

_SAMPLING_NOISE = 0.1  # on the scores of a checkpoint, which has no variance of its own


class SetNet(nn.Module):
    """From (..., members, inputs) to (..., members, outputs). The members may span several `axes`.

    Each member sees its own features, and the mean of a hidden layer over the last axis, the last two, and so on.
    """

    def __init__(self, inputs: int, outputs: int, width: int, axes: int) -> None:
        super().__init__()
        self.embed, self.own, self.head = nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(axes))
        for layer, gain in ((self.embed, 2**0.5), (self.own, 2**0.5), (self.head, 0.01)):
            nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(self.head.bias)

    def forward(self, features: Tensor) -> Tensor:
        mean = hidden = self.embed(features.to(self.embed.weight.dtype)).relu_()
        mixed = self.own(hidden)
        for axis, layer in enumerate(self.pooled, 2):
            mean = mean.mean(dim=-axis, keepdim=True)
            mixed += layer(mean)
        return self.head(mixed.relu_())


class SharedActor(nn.Module):
    inputs, outputs, axes = 0, 1, 2

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.config = {"width": width}
        self.net = SetNet(self.inputs, self.outputs, width, self.axes)

    def act(self, features: Tensor) -> Tensor:
        """The mean action of each member, between −1 and 1."""
        return self.net(features).tanh()


class SharedPriorities(SharedActor, TrafficNetwork):
    inputs, outputs, axes = PRIORITY_FEATURES, 3, 1

    @staticmethod
    def read(observation: Tensor) -> Tensor:
        return observation.unflatten(-1, (-1, PRIORITY_FEATURES))

    def forward(self, features: Tensor) -> Tensor:
        return self.act(features)


class SharedSteps(SharedActor):
    inputs, momentum = 6, True
    read = staticmethod(beam_features)

    def forward(self, view: Any, state: None) -> tuple[Tensor, None]:
        return 1 + self.act(beam_features(view.features))[..., 0], None


class SharedStepPairs(SharedActor):
    inputs, outputs = 6, 2
    read = staticmethod(beam_features)


class SharedScores(SharedActor):
    inputs = 12

    @staticmethod
    def read(flat: Tensors) -> Tensor:
        """A slot's edges are pooled, so that the number of RBGs is free too."""
        users, slots = flat["weight"].shape[-1], flat["rbg"].shape[-1] // flat["weight"].shape[-1]
        utility, signal, power = (
            flat[key].unflatten(-1, (users, slots, -1)) for key in ("utility", "signal", "candidate_power")
        )
        rbg, rate, sensitivity = (flat[key].unflatten(-1, (users, slots)) for key in ("rbg", "rate", "sensitivity"))
        offers = utility.amax(-1), utility.relu().mean(-1), (utility > 0).float().mean(-1), utility.mean(-1)
        own = signal.mean(-1), power.mean(-1), (rbg > 0).float(), rate / 2, sensitivity
        around = flat["weight"][..., None], flat["contested"][..., None], flat["progress"][..., None]
        return torch.stack(torch.broadcast_tensors(*offers, *own, *around), dim=-1)

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        flat = flat_observation({key: value.cpu().numpy() for key, value in observation.items()})
        scores = self.act(self.read(as_tensors(flat, observation["rbg"].device)))[..., 0].cpu().expand(count, -1, -1)
        if generator is not None:
            scores = scores + _SAMPLING_NOISE * torch.randn(scores.shape, generator=generator, dtype=torch.float32)
        return order_from_scores(scores.numpy())
