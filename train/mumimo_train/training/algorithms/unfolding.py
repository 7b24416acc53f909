"""Beam rules trained by backpropagation through the iterations: DeepFP, and P-Net as the paper does it."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

import mumimo_gym as mg
from mumimo_agents.wsr.deepfp import DeepFP
from mumimo_agents.wsr.pnet import PNet
from mumimo_gym.radio import sizes_of
from mumimo_gym.torch import iterate
from mumimo_train.training.algorithms.beams import BeamAlgorithm
from mumimo_train.training.algorithms.paper_task import outcome_metrics
from mumimo_train.training.team import Loss, Metrics

_TEACHER_ITERATIONS = 40


class Unfolding(BeamAlgorithm):
    """The loss is minus the WSR at the end of each window of `truncation` iterations, and no gradient leaves one."""

    taught_share = 0.0  # of the run, in which it regresses on FastFP's beams instead

    def default_network(self) -> nn.Module:
        return PNet(factors=self.factors)

    def loss(self, item: int) -> Loss:
        metrics: Metrics = {}
        return self._window_losses(item, metrics), metrics

    def _window_losses(self, item: int, metrics: Metrics) -> Iterator[Tensor]:
        settings, (network, start, to_whole) = self.settings, self.draw(item, self.rng(item))
        reference = float(mg.solve(network, start, settings.horizon, "nesterov").wsr[-1])
        teacher = None
        if self.episodes < self.taught_share * settings.episodes:
            teacher = self.first_state(network, mg.solve(network, start, _TEACHER_ITERATIONS).allocation).beams
        state = self.first_state(network, start)
        while state.iteration < settings.horizon:
            state = state.detach()
            for _ in range(min(settings.truncation or settings.horizon, settings.horizon - state.iteration)):
                state = iterate(state, self.network)
            if teacher is None:
                loss = -state.wsr.sum() / reference
            else:
                loss = torch.view_as_real(state.beams - teacher).square().mean() / network.max_power
            yield loss
        metrics["loss/wsr" if teacher is None else "loss/teacher"] = float(loss.detach())
        metrics |= outcome_metrics(to_whole * float(state.wsr.detach()), to_whole * reference)


class DeepFpUnfolding(Unfolding):
    def default_network(self) -> nn.Module:
        sizes = sizes_of(self.splits[0].example())
        return DeepFP(sizes.tx_antennas, sizes.streams)


class HybridUnfolding(DeepFpUnfolding):
    taught_share = 0.25
