"""Beam rules trained by backpropagation through the iterations: DeepFP, and P-Net as the paper does it."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

import mumimo_gym as mg
from mumimo_agents.networks.deepfp import DeepFP
from mumimo_agents.networks.pnet import PNet
from mumimo_gym.seams.scenarios import sizes_of
from mumimo_train.training.algorithms.beams import BeamAlgorithm
from mumimo_train.training.algorithms.paper_task import outcome_metrics
from mumimo_train.training.differentiable import Batch, State, iterate
from mumimo_train.training.team import Loss, Metrics

_TEACHER_ITERATIONS = 40


class Unfolding(BeamAlgorithm):
    """The loss is minus the WSR at the end of each window of `truncation` iterations, and no gradient leaves one."""

    taught_share = 0.0  # of the run, in which it regresses on FastFP's beams instead

    def default_network(self) -> nn.Module:
        return PNet()

    def loss(self, item: int) -> Loss:
        metrics: Metrics = {}
        return self._window_losses(item, metrics), metrics

    def _window_losses(self, item: int, metrics: Metrics) -> Iterator[Tensor]:
        settings, (problem, start, to_whole) = self.settings, self.draw(item, self.rng(item))
        network, unit = problem.network, float(problem.network.weights.max())
        reference = float(mg.solve(network, start, settings.horizon, "nesterov").wsr[-1])
        teacher = None
        if self.episodes < self.taught_share * settings.episodes:
            taught = mg.solve(network, start, _TEACHER_ITERATIONS).allocation
            teacher = Batch.of([(problem, taught)], self.team.device).start
        state = State.begin(Batch.of([(problem, start)], self.team.device))
        while state.completed < settings.horizon:
            state = state.detach()
            for _ in range(min(settings.truncation or settings.horizon, settings.horizon - state.completed)):
                state = iterate(state, self.network)
            wsr = unit * state.receivers.wsr.sum()
            loss = -wsr / reference if teacher is None else torch.view_as_real(state.beams - teacher).square().mean()
            yield loss
        metrics["loss/wsr" if teacher is None else "loss/teacher"] = float(loss.detach())
        metrics |= outcome_metrics(to_whole * float(wsr.detach()), to_whole * reference)


class DeepFpUnfolding(Unfolding):
    def default_network(self) -> nn.Module:
        sizes = sizes_of(self.splits[0].example())
        return DeepFP(sizes.tx_antennas, sizes.streams)


class HybridUnfolding(DeepFpUnfolding):
    taught_share = 0.25
