"""Unfolding, for `pnet` and `deepfp`: a beam rule is trained by backpropagation through the solver's iterations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_gym.torch import Networks, State, iterate
from mumimo_train.training.process_group import Loss, Metrics
from mumimo_train.training.settings import Settings, setting
from mumimo_train.training.wsr._task import outcome_metrics, some_rbgs

_TEACHER_ITERATIONS = 40


@dataclass(frozen=True, kw_only=True)
class BeamSettings(Settings):
    """The settings of a run that differentiates the solver."""

    rbgs: int = setting("RBGs of an instance that an episode uses; 0 is all", 4)
    truncation: int = setting("iterations that gradients flow back through; 0 is all", 0)


def draw_episode(algorithm: Any, item: int) -> tuple[mg.Network, mg.Allocation, float]:
    """Draw some RBGs of a training instance, their `full` start, and the factor from their WSR to the whole's.

    RBGs do not interact, so a few from each of many instances teach more than all of a few.
    """
    whole = algorithm.draw_network(item, rng := algorithm.rng(item))
    held = min(whole.slots, whole.channels.shape[1])
    part, to_whole = some_rbgs(whole, min(algorithm.settings.rbgs or held, held), rng)
    return part, mg.Allocation.full(part, rng), to_whole


def first_state(algorithm: Any, network: mg.Network, start: mg.Allocation, horizon: int | None = None) -> State:
    networks = Networks.of([network], algorithm.group.device)
    return State.of(networks, [start], horizon=horizon or algorithm.settings.horizon)


def unfolded_loss(algorithm: Any, item: int, *, taught: bool = False) -> Loss:
    """Return one episode's loss: minus the WSR at the end of each window of `truncation` iterations.

    No gradient leaves a window. If `taught`, the loss is instead the squared distance from FastFP's beams.
    """
    settings, (network, start, to_whole) = algorithm.settings, draw_episode(algorithm, item)
    reference = float(mg.solve(network, start, settings.horizon, "nesterov").wsr[-1])
    if taught:
        teacher = first_state(algorithm, network, mg.solve(network, start, _TEACHER_ITERATIONS).allocation).beams
    metrics: Metrics = {}

    def windows() -> Iterator[Tensor]:
        state = first_state(algorithm, network, start)
        while state.iteration < settings.horizon:
            state = state.detach()
            for _ in range(min(settings.truncation or settings.horizon, settings.horizon - state.iteration)):
                state = iterate(state, algorithm.network)
            if taught:
                loss = torch.view_as_real(state.beams - teacher).square().mean() / network.max_power
            else:
                loss = -state.wsr.sum() / reference
            yield loss
        metrics["loss/teacher" if taught else "loss/wsr"] = float(loss.detach())
        metrics.update(outcome_metrics(to_whole * float(state.wsr.detach()), to_whole * reference))

    return windows(), metrics
