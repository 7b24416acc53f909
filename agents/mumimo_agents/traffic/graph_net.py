"""`graph-net` in torch, for training. `messages.py` has the same forward pass as a kernel, which plays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, arrays_of, as_tensors, in_precision
from mumimo_agents.networks.own import OwnNetwork
from mumimo_agents.policies import PolicyLike
from mumimo_agents.traffic import messages
from mumimo_agents.traffic.messages import OUTPUTS, PART, WIDTH
from mumimo_gym.traffic import GRAPH_FEATURES, TRAFFIC_KINDS, Observed


class MessagePassing(nn.Module):
    """Maps a batch of `user_graph`s to (batch, U, outputs). No weight depends on the size of the network.

    In each round, every user with data sends a message of four parts. A user hears the first from its cell, the second
    from the users that its cell disturbs, the third from the cells that disturb it, and the fourth from the users
    whose channels correlate with its own. A layer is a matrix whose last row is its bias.
    """

    def __init__(self, outputs: int = OUTPUTS, rounds: int = 2, inputs: int = GRAPH_FEATURES) -> None:
        super().__init__()
        self.embed, self.send = _layer(1.4, inputs, WIDTH), _layer(1.0, rounds, WIDTH, WIDTH)
        self.update, self.head = _layer(0.7, rounds, 2 * WIDTH, WIDTH), _layer(0.01, WIDTH + inputs, outputs)

    def forward(self, graph: Tensors) -> Tensor:
        features, serves, disturbs = graph["features"], graph["serves"], graph["disturbs"]
        scale = 2 * features[:, None, :, 0] / serves.sum(dim=2, keepdim=True).clamp(min=1)
        of_cell, of_victims = scale * serves, scale * disturbs
        state = _affine(features, self.embed).relu_()
        for send, update in zip(self.send, self.update, strict=True):
            sent = _affine(state, send).relu_().split(PART, dim=2)
            heard = (
                serves.mT @ (of_cell @ sent[0]),
                serves.mT @ (of_victims @ sent[1]),
                disturbs.mT @ (of_cell @ sent[2]),
                graph["correlation"] @ sent[3],
            )
            state = state + _affine(torch.cat([state, *heard], dim=2), update).relu_()
        return _affine(torch.cat([state, features], dim=2), self.head)


def _layer(gain: float, *shape: int) -> nn.Parameter:
    weights = torch.randn(*shape) * gain / shape[-2] ** 0.5
    return nn.Parameter(torch.cat([weights, torch.zeros_like(weights[..., :1, :])], dim=-2))


def _affine(inputs: Tensor, layer: Tensor) -> Tensor:
    weights, bias = layer.split([len(layer) - 1, 1])
    return torch.addmm(bias, inputs.flatten(0, 1), weights).unflatten(0, inputs.shape[:2])


class GraphNet(nn.Module):
    """One `MessagePassing` for each kind of traffic. `without` hides the `messages` or the `channels` from it."""

    has_kernels = True

    def __init__(self, without: str = "nothing") -> None:
        super().__init__()
        self.config, self.without = {"without": without}, without
        self.experts = nn.ModuleDict({traffic: MessagePassing() for traffic in TRAFFIC_KINDS})
        self.register_buffer("trained", torch.zeros(len(TRAFFIC_KINDS), dtype=torch.bool))

    def part(self, traffic: str) -> nn.Module:
        """Return the expert that a run on this traffic trains."""
        self.get_buffer("trained")[TRAFFIC_KINDS.index(traffic)] = True
        return self.experts[traffic]

    def decide(self, seen: Observed) -> np.ndarray:
        return messages.decide(seen, arrays_of(self), self.without)


class OwnGraphNet(OwnNetwork):
    """`module` maps a batch of `user_graph`s, as a dict of tensors, to six numbers a user."""

    def __init__(self, policy: PolicyLike, arguments: Mapping[str, Any], without: str = "nothing") -> None:
        super().__init__(policy, arguments)
        self.config["without"] = self.without = without

    def part(self, traffic: str) -> nn.Module:
        return self

    def forward(self, graph: Tensors) -> Tensor:
        output, shape = self.module(in_precision(graph, self._precision)), (*graph["features"].shape[:2], OUTPUTS)
        return self._checked(output, shape, f"{OUTPUTS} numbers a user, (batch, users, {OUTPUTS})")

    @torch.no_grad()
    def decide(self, seen: Observed) -> np.ndarray:
        return messages.shares(seen, self(self._read(seen)).cpu().float().numpy())

    def check(self, both: Observed) -> None:
        """Try it on a batch of two observations, and on the first alone."""
        self._check_learnable(together := self(graph := self._read(both)), self(graph))
        self._check_separate(self({key: value[:1] for key, value in graph.items()})[0], together[0])

    def _read(self, seen: Observed) -> Tensors:
        device = next(self.parameters(), torch.zeros(0)).device
        return as_tensors(messages.visible_graph(seen, self.without), device)
