"""Rates, and the receivers Γ and Y (the paper's `gamma_update` and `y_update`).

Covariances are complex128, as the noise would vanish beside strong interference.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.tensors import inner, scaled


class Receivers(NamedTuple):
    """The receivers, with W Wᴴ = ρ Ψ and Λ = Hᴴ W T. All are in double precision, and zero at idle slots."""

    filters: Tensor  # W, (I, U, N, Mr, d)
    targets: Tensor  # T, (I, U, N, d, d)
    rate: Tensor  # (I, U, N)
    sensitivity: Tensor  # χ, (I, U, N)


def receive(schedule: Schedule, beams: Tensor) -> Receivers:
    signal = torch.matmul(*_precise_enough(schedule.own, beams)).to(torch.complex128)
    covariance = schedule.user_rbg.collect(interference(schedule, beams))
    if schedule.layers > 1:  # the user's other slots on the RBG
        by_layer = schedule.user_layers.spread(signal @ signal.mH)
        siblings = torch.einsum("rs,iuksab->iukrab", 1 - _identity(schedule.layers, signal), by_layer)
        covariance = covariance + schedule.user_layers.collect(siblings)
    rx, streams = signal.shape[-2:]
    whitener = _root_with_noise(covariance)
    whitened = torch.linalg.solve_triangular(whitener, signal, upper=False)
    targets = _root_with_noise(whitened.mH @ whitened).mH
    filters = torch.linalg.solve_triangular(targets, whitened, upper=True, left=False)
    filters = torch.linalg.solve_triangular(whitener.mH, filters, upper=True)
    rate = 2 * targets.diagonal(dim1=-2, dim2=-1).real.log2().sum(dim=-1)
    weights = schedule.problem.weights[..., None]
    root = torch.where(weights > 0, weights, 1).sqrt() * (schedule.active & (weights > 0))
    return Receivers(scaled(filters, root), scaled(targets, root), rate, inner(filters, filters) / (rx * streams))


def interference(schedule: Schedule, beams: Tensor) -> Tensor:
    """The covariance of the other users' links at each user, (I, U, K, Mr, Mr). "All minus own" would cancel."""
    problem = schedule.problem
    (_, users, _, rx, _), cells = problem.own.shape, problem.by_cell.shape[1]
    arriving = schedule.through_cells(*_precise_enough(problem.by_cell, beams, rx)).unflatten(5, (users, rx))
    arriving = arriving.permute(0, 5, 2, 6, 1, 3, 4, 7).to(torch.complex128, memory_format=torch.contiguous_format)
    places = torch.arange(cells * problem.places, device=beams.device).view(cells, -1, 1, 1)
    own = (problem.serving * problem.places + problem.place).view(-1, users, 1, 1, 1, 1, 1, 1)
    others = arriving.masked_fill(places == own, 0).flatten(4)
    return others @ others.mH


def _precise_enough(channels: Tensor, beams: Tensor, rx: int | None = None) -> tuple[Tensor, Tensor]:
    """Use complex128 where signals may leave a user's direction empty, as rounding would pass for a signal there."""
    rx, (tx, streams) = rx or channels.shape[-2], beams.shape[-2:]
    kind = torch.complex128 if tx < 2 * rx or streams > rx else beams.dtype
    return channels.to(kind), beams.to(kind)


def _root_with_noise(matrices: Tensor) -> Tensor:
    """The Cholesky factor of I + M. The checked version would wait for the device."""
    return torch.linalg.cholesky_ex(matrices + _identity(matrices.shape[-1], matrices)).L


def _identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)
