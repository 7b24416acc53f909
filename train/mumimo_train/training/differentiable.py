"""One iteration on a fixed schedule in torch, for training beam rules by backpropagation.

RBGs do not interact, so the batch is a list of R RBGs from any instances. On each, the links are laid out by cell: B
cells with C places, which makes S = B C links, of which the unused have zero beams and weights. Units are the solver's.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mumimo_gym import Allocation
from mumimo_gym.seams.solving import DEAD_POWER, LONGEST_STEP, Problem, progress


class Batch(NamedTuple):
    channels: Tensor  # (R, B, S, Mr, Mt), from each cell to each link's user
    weights: Tensor  # ρ, (R, S)
    active: Tensor  # (R, B, C)
    start: Tensor  # V, (R, B, C, Mt, d)

    @classmethod
    def of(
        cls,
        instances: Sequence[tuple[Problem, Allocation]],
        device: torch.device | str = "cpu",
        dtype: torch.dtype = torch.complex64,
    ) -> "Batch":
        """All RBGs of the instances in turn. They must have the same numbers of cells, antennas and streams."""
        cells, _, _, _, rx, tx, streams = instances[0][0].sizes
        rbgs = [(problem, start, k) for problem, start in instances for k in range(problem.sizes.rbgs)]
        links = [[np.nonzero((s.rbg == k) & (p.serving == b)[:, None]) for b in range(cells)] for p, s, k in rbgs]
        shape = (len(rbgs), cells, max(1, *(len(users) for by_cell in links for users, _ in by_cell)))
        channels = np.zeros((len(rbgs), cells, *shape[1:], rx, tx), np.complex64)
        weights, active, beams = np.zeros(shape), np.zeros(shape, bool), np.zeros((*shape, tx, streams), complex)
        for r, (problem, start, k) in enumerate(rbgs):
            for b, (users, slots) in enumerate(links[r]):
                used = (r, b, slice(len(users)))
                channels[r, :, b, : len(users)] = problem.channel_matrices(np.s_[:, k])[:, users]
                weights[used], active[used] = problem.weights[users], True
                beams[used] = start.beams[users, slots] / math.sqrt(problem.network.max_power)
        return cls(
            torch.tensor(channels, dtype=dtype, device=device).flatten(2, 3),
            torch.tensor(weights, device=device).flatten(1),
            torch.tensor(active, device=device),
            torch.tensor(beams, dtype=dtype, device=device),
        )


class Receivers(NamedTuple):
    """As in the solver: W Wᴴ = ρ Ψ and Λ = Hᴴ W T."""

    filters: Tensor  # W, (R, S, Mr, d)
    targets: Tensor  # T, (R, S, d, d)
    wsr: Tensor  # (R,)


@dataclass(frozen=True)
class State:
    """Between two iterations."""

    batch: Batch
    beams: Tensor
    before: Tensor
    completed: int = 0
    memory: Tensor | None = None  # the rule's

    @classmethod
    def begin(cls, batch: Batch) -> "State":
        return cls(batch, batch.start, batch.start)

    @functools.cached_property
    def receivers(self) -> Receivers:
        return receive(self.batch, self.beams)

    def detach(self) -> "State":
        memory = None if self.memory is None else self.memory.detach()
        return State(self.batch, self.beams.detach(), self.before.detach(), self.completed, memory)


@dataclass(frozen=True)
class View:
    """The solver's `BeamView`, with (R, B, C) in place of (U, N)."""

    anchor: Tensor
    direction: Tensor
    bound: Tensor
    iteration: int
    _trace: Tensor
    _state: State

    @functools.cached_property
    def features(self) -> Tensor:
        momentum, length = self.anchor - self._state.beams, _norm(self.direction)
        features = [
            _ratio(length, _norm(self.anchor)),
            _ratio(self._trace / self.anchor.shape[-2], self.bound).to(length),
            _inner(self.anchor, self.anchor),
            (_norm(self.anchor + self.direction) ** 2 - 1).relu(),
            _ratio(_inner(self.direction, momentum), length * _norm(momentum)),
            torch.full_like(length, progress(self.iteration)),
        ]
        return torch.stack(features, dim=-1) * self._state.batch.active[..., None]


def iterate(state: State, rule: Any) -> State:
    """V ← P(Z + α D), where `rule(view, memory)` gives α (R, B, C) and has the attribute `momentum`."""
    iteration, beams = state.completed + 1, state.beams
    anchor = (
        beams + (iteration - 2) / (iteration + 1) * (beams - state.before) if rule.momentum and iteration > 2 else beams
    )
    linear, curvature = surrogate(state.batch, state.receivers)
    cells, places = beams.shape[1:3]
    pushed = (curvature @ _side_by_side(anchor)).unflatten(-1, (places, -1)).transpose(2, 3)
    size = torch.linalg.vector_norm(torch.view_as_real(curvature), dim=(-3, -2, -1), dtype=torch.float64)
    bound = size[..., None].expand(-1, cells, places)
    safe = torch.maximum(bound, _norm(linear).detach() / LONGEST_STEP).clamp_min(1e-18).to(beams.real.dtype)
    direction = (linear - pushed) / safe[..., None, None]
    trace = curvature.diagonal(dim1=-2, dim2=-1).real.sum(dim=-1, keepdim=True)
    alpha, memory = rule(View(anchor, direction, bound, iteration, trace, state), state.memory)
    return State(state.batch, project(anchor + alpha[..., None, None] * direction), beams, iteration, memory)


def receive(batch: Batch, beams: Tensor) -> Receivers:
    """Γ and Y. The covariance is complex128, as the noise would vanish beside strong interference."""
    rbgs, cells, links, rx, _ = batch.channels.shape
    streams, device = beams.shape[-1], beams.device
    arriving = (batch.channels.flatten(2, 3) @ _side_by_side(beams)).reshape(rbgs, cells, links, rx, -1, streams)
    arriving = arriving.permute(0, 2, 3, 1, 4, 5).reshape(rbgs, links, rx, links, streams).to(torch.complex128)
    signal = arriving.diagonal(dim1=1, dim2=3).permute(0, 3, 1, 2)
    others = arriving.masked_fill(torch.eye(links, dtype=torch.bool, device=device)[:, None, :, None], 0).flatten(-2)
    whitener = torch.linalg.cholesky(others @ others.mH + torch.eye(rx, device=device))
    whitened = torch.linalg.solve_triangular(whitener, signal, upper=False)
    targets = torch.linalg.cholesky(whitened.mH @ whitened + torch.eye(streams, device=device)).mH
    filters = torch.linalg.solve_triangular(targets, whitened, upper=True, left=False)
    filters = torch.linalg.solve_triangular(whitener.mH, filters, upper=True)
    rates = 2 * targets.diagonal(dim1=-2, dim2=-1).real.log2().sum(dim=-1)
    root = batch.weights.sqrt()[..., None, None]
    return Receivers(
        (root * filters).to(beams.dtype), (root * targets).to(beams.dtype), (batch.weights * rates).sum(dim=-1)
    )


def surrogate(batch: Batch, receivers: Receivers) -> tuple[Tensor, Tensor]:
    """Λ of each link, (R, B, C, Mt, d), and L of each cell, (R, B, Mt, Mt)."""
    cells = batch.channels.shape[1]
    terms = torch.einsum("rsmd,rbsmt->rbsdt", receivers.filters.conj(), batch.channels)  # the rows of Fᴴ
    own = terms.unflatten(2, (cells, -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)
    factor = terms.flatten(2, 3)
    return own.mH @ receivers.targets.unflatten(1, (cells, -1)), factor.mH @ factor


def project(beams: Tensor) -> Tensor:
    power = torch.view_as_real(beams).square().sum(dim=(-3, -1))[..., None, :]
    return beams * ((power >= DEAD_POWER) * power.sum(dim=-1, keepdim=True).clamp_min(1).rsqrt())


def _side_by_side(beams: Tensor) -> Tensor:
    """Each cell's beams as one matrix, (R, B, Mt, C d)."""
    return beams.transpose(2, 3).flatten(-2)


def _inner(a: Tensor, b: Tensor) -> Tensor:
    return (torch.view_as_real(a) * torch.view_as_real(b)).sum(dim=(-3, -2, -1))


def _norm(matrix: Tensor) -> Tensor:
    """torch gives this norm the gradient 0 at 0, where a square root's would be infinite."""
    return torch.linalg.vector_norm(torch.view_as_real(matrix.resolve_conj()), dim=(-3, -2, -1))


def _ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    usable = denominator >= 1e-12
    return usable * numerator / torch.where(usable, denominator, 1)
