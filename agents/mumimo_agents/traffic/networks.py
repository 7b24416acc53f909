"""The networks of the traffic task, and what a learner or a player asks of one."""

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.own import OwnNetwork
from mumimo_agents.networks.shared import SharedActor
from mumimo_agents.traffic.agents import kinds_of
from mumimo_agents.traffic.baselines import tuned_constants
from mumimo_agents.traffic.formulas import triage
from mumimo_gym.traffic import PRIORITY_FEATURES, TRAFFIC_KINDS, Observed, priority_features, shares_of_priorities

_POOLED = [0, 2, 3, 5]  # of the priority env's features: has data, the packet's rest, its age, and the TTIs it needs
_INPUTS = PRIORITY_FEATURES + 3 * len(_POOLED) + 1


class TrafficNetwork(nn.Module):
    """Decides in three stages: `features`, `part` and `shares`. By default it acts as in the priority env."""

    def features(self, seen: Observed) -> np.ndarray:
        """The F features of each user, float32 (N, U, F)."""
        return priority_features(seen)

    def part(self, traffic: str) -> nn.Module:
        """The module that maps those features to a few numbers for each user, under this kind of traffic."""
        return self

    def shares(self, seen: Observed, numbers: np.ndarray) -> np.ndarray:
        """The power shares (N, U, K, d) that those numbers stand for."""
        return shares_of_priorities(seen, numbers)

    @torch.no_grad()
    def decide(self, seen: Observed) -> np.ndarray:
        features, kinds = torch.as_tensor(self.features(seen)).to(next(self.parameters())), kinds_of(seen)
        numbers = None
        for kind in set(kinds.ravel().tolist()):
            own = self.part(TRAFFIC_KINDS[kind])(features).cpu().float().numpy()
            numbers = own if numbers is None else np.where(kinds[..., None] == kind, own, numbers)
        return self.shares(seen, np.asarray(numbers))


class TrafficNet(TrafficNetwork):
    """Corrects `triage` user by user, with one small network for each kind of traffic. Untrained, it is `triage`.

    Its six numbers move a user's weight, power, margin and point of giving up, and the interference and accuracy that
    the pairing assumes. No weight depends on the number of cells, users or RBGs.
    """

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.config = {"width": width}
        self.experts = nn.ModuleDict({traffic: _Expert(width) for traffic in TRAFFIC_KINDS})

    def features(self, seen: Observed) -> np.ndarray:
        """A user's features, the mean loads of its cell, its interferers and its cell's victims, and the antennas."""
        own = priority_features(seen)
        served = (np.arange(seen.gain.shape[1])[:, None] == seen.serving[:, None]).astype(np.float32)  # (N, B, U)
        foreign = seen.gain * (1 - served)
        foreign /= 1 + foreign.sum(axis=1, keepdims=True)  # each cell's part of what disturbs the user
        counts, loads = np.maximum(served.sum(axis=2, keepdims=True), 1), own[..., _POOLED]
        by_cell, victims = served @ loads / counts, foreign @ loads / counts
        around = [a.swapaxes(1, 2) @ b for a, b in [(served, by_cell), (foreign, by_cell), (served, victims)]]
        antennas = np.full_like(own[..., :1], min(max(np.log2(seen.rows.shape[-1] / 8) / 2, 0), 1))
        return np.concatenate([own, *(2 * mean for mean in around), antennas], axis=-1)

    def part(self, traffic: str) -> nn.Module:
        return self.experts[traffic]

    def shares(self, seen: Observed, numbers: np.ndarray) -> np.ndarray:
        weight, power, margin, give_up, noise, doubt = np.moveaxis(numbers.clip(-4, 4), -1, 0)
        constants = tuned_constants("triage", seen)
        constants |= {
            "log_weight": 2 * weight,
            "power_db": constants["power_db"] + 6 * power,
            "margin": constants["margin"] * np.exp(margin),
            "give_up": constants["give_up"] * np.exp(give_up / 2),
        }
        assumed = seen._replace(
            interference=seen.interference * np.exp(noise)[..., None], accuracy=seen.accuracy ** np.exp(doubt)
        )
        return triage(assumed, constants)


class _Expert(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden, self.out = nn.Linear(_INPUTS, width), nn.Linear(width + _INPUTS, 6)
        nn.init.normal_(self.hidden.weight, std=0.4)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, features: Tensor) -> Tensor:
        centred = features.to(self.out.weight.dtype) - 0.4
        return self.out(torch.cat([self.hidden(centred).tanh(), centred], dim=-1))


class SharedPriorities(SharedActor, TrafficNetwork):
    """The actor of `SharedPolicy` for `MuMimoTrafficPriority-v0`."""

    inputs, outputs, axes = PRIORITY_FEATURES, 3, 1

    @staticmethod
    def read(observation: Tensor) -> Tensor:
        return observation.unflatten(-1, (-1, PRIORITY_FEATURES))

    def forward(self, features: Tensor) -> Tensor:
        return self.act(features)


class OwnPriorities(OwnNetwork, TrafficNetwork):
    """`module` maps the priority env's features (batch, U, 16) to its action (batch, U, 3)."""

    def forward(self, features: Tensor) -> Tensor:
        return self._checked(
            self.module(features.to(self._precision)),
            (*features.shape[:2], 3),
            "three numbers a user, (batch, users, 3)",
        )

    act = forward

    def check(self, features: Tensor) -> None:
        """Try it on a batch of two, and on the first alone."""
        together = self(features)
        self._check_learnable(together, self(features))
        self._check_separate(self(features[:1])[0], together[0])
