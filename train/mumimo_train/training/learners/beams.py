"""What the learners of beam rules share."""

import abc
from typing import Any

import numpy as np

import mumimo_gym as mg
from mumimo_agents.learned import NetworkRule
from mumimo_gym.solver.problem import Problem
from mumimo_train.training.learners.base import GradientLearner
from mumimo_train.training.team import Loss, Metrics


class BeamLearner(GradientLearner):
    @abc.abstractmethod
    def loss(self, item: int) -> Loss:
        """Of one episode of this update."""

    def update(self) -> Metrics:
        metrics = self.descend(self.loss, range(self.settings.batch))
        self.episodes += self.settings.batch
        return metrics

    def contest(self) -> dict[str, Any]:
        return {"methods": [(None, NetworkRule(self.network))], "reference": "nesterov"}

    def draw(self, item: int, rng: np.random.Generator) -> tuple[Problem, mg.Allocation, float]:
        """Some RBGs of a training instance with the `full` start, and the factor from their WSR to the whole's.

        RBGs do not interact, so a few from each of many instances teach more than all of a few.
        """
        whole = self.splits[self.scenario_of(item)].network(self.draw_instance(item, rng))
        held = min(whole.slots, whole.channels.shape[1])
        rbgs = rng.permutation(held)[: self.settings.rbgs or held]
        powers = whole.noise_power, whole.max_power
        part = mg.Network(whole.channels[:, rbgs], whole.serving, *powers, whole.streams, weights=whole.weights)
        return Problem(part), mg.Allocation.full(part, rng), held / len(rbgs)
