"""P-Net's default recipe: evolution strategies on the fast solver.

The best steps are so long that trajectories are chaotic. Gradients through many iterations are then mostly noise, and
those through few prefer short steps. Comparing whole episodes under opposite changes of the weights avoids both.
"""

import copy

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import mumimo_gym as mg
from mumimo_agents.learned import NetworkRule, torch_generator
from mumimo_agents.networks.pnet import PNet
from mumimo_train.training.learners.base import outcome_metrics
from mumimo_train.training.learners.beams import BeamLearner
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Metrics, Team

# Near α = 2 the sigmoid is flat, so the output layer needs larger changes than the GRU to make a difference.
_HEAD_SCALE = 8.0


class EvolutionLearner(BeamLearner):
    """Maximises the WSR relative to Nesterov-FastFP's, averaged over the horizon's middle and its end."""

    def __init__(self, settings: Settings, team: Team) -> None:
        network = PNet()
        network.start_near(1.95)
        super().__init__(settings, team, network)
        groups = {1.0: list(network.memory.parameters()), _HEAD_SCALE: list(network.head.parameters())}
        self.optimiser = torch.optim.Adam([{"params": group, "scale": scale} for scale, group in groups.items()])
        self._scales = parameters_to_vector(torch.full_like(p, scale) for scale, group in groups.items() for p in group)

    def update(self) -> Metrics:
        metrics = self.descend(self._loss, range(self.settings.batch))
        self.episodes += 2 * self.settings.batch
        return metrics

    def _loss(self, item: int) -> tuple[Tensor, Metrics]:
        """A linear function of the weights, whose gradient is minus the estimate from one pair of episodes."""
        rng, horizon, size = self.rng(item), self.settings.horizon, self.settings.perturbation
        problem, start, to_whole = self.draw(item, rng)
        weights = parameters_to_vector(self.network.parameters())
        noise = torch.randn(weights.shape, generator=torch_generator(rng)).to(weights)
        trial, traces = copy.deepcopy(self.network), []
        for sign in (1, -1):
            vector_to_parameters(weights.detach() + sign * size * self._scales * noise, trial.parameters())
            traces.append(mg.solve(problem.network, start, horizon, NetworkRule(trial)).wsr)
        reference = mg.solve(problem.network, start, horizon, "nesterov").wsr
        plus, minus = (float((trace / reference)[[-(-horizon // 2), horizon]].mean()) for trace in traces)
        wsr = float(traces[0][-1] + traces[1][-1]) / 2
        metrics = {"loss/wsr": -(plus + minus) / 2} | outcome_metrics(to_whole * wsr, to_whole * float(reference[-1]))
        return (minus - plus) / (2 * size) * (noise @ weights) / noise.norm(), metrics
