"""Evolution strategies on shared instances.

A change of the weights and its opposite play the same instance, so the difference of their scores holds nothing but
that change. It needs no critic and no gradient, and counts every consequence, however late.
"""

import abc
from collections.abc import Hashable, Iterable

import numpy as np
import torch
from torch import Tensor

from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.settings import EvolutionSettings
from mumimo_train.training.team import Metrics

_CHANGES, INSTANCES = range(2)  # keys of the random streams


class Evolution(GradientAlgorithm):
    settings: EvolutionSettings

    def evolve(self, named: Iterable[tuple[str, Tensor]]) -> None:
        """Choose the weights that may change."""
        self._weights = {name: weight for name, weight in named if weight.requires_grad}

    @abc.abstractmethod
    def play(self, item: int, candidates: dict[str, Tensor]) -> np.ndarray:
        """A score for each of the 2 × `pairs` candidates. Number n and n + `pairs` must share their instance."""

    @abc.abstractmethod
    def outcome(self, scores: np.ndarray) -> Metrics:
        """Of an update's scores, (batch, 2, pairs)."""

    def kind_of(self, item: int) -> Hashable:
        """Each kind of item counts alike, whatever the scale of its scores."""
        return self.scenario_of(item)

    def update(self) -> Metrics:
        settings, items = self.settings, range(self.settings.batch)
        scores = np.array(self.team.map(self._scores, items))
        leads, kinds = self.task.score.sign * (scores[:, 0] - scores[:, 1]), list(map(self.kind_of, items))
        for kind in set(kinds):
            same = [other == kind for other in kinds]
            leads[same] /= np.sqrt(np.mean(leads[same] ** 2)) or 1.0
        changes = [self._changes(item) for item in items]
        for name, weight in self._weights.items():
            stacked = torch.cat([own[name] for own in changes])
            weight.grad = -torch.tensordot(torch.as_tensor(leads.ravel()).to(stacked), stacked, dims=1) / leads.size
        self.optimiser.param_groups[0]["lr"] = rate = self.learning_rate()
        self.optimiser.step()
        self.episodes += 2 * settings.pairs * settings.batch
        return self.outcome(scores) | {"train/learning_rate": rate}

    def item_bytes(self) -> int:
        return 16 * self.settings.pairs * sum(weight.numel() for weight in self._weights.values())

    def _changes(self, item: int) -> dict[str, Tensor]:
        """Standard normal, with a first axis for the pairs."""
        rng, pairs = self.rng(_CHANGES, item), self.settings.pairs
        return {
            name: torch.as_tensor(rng.standard_normal((pairs, *weight.shape))).to(weight)
            for name, weight in self._weights.items()
        }

    @torch.no_grad()
    def _scores(self, item: int) -> np.ndarray:
        """With each change added, and subtracted."""
        candidates = {
            name: self._weights[name] + self.settings.noise * torch.cat([change, -change])
            for name, change in self._changes(item).items()
        }
        return self.play(item, candidates).reshape(2, -1)
