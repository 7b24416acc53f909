"""Edge utilities ξ (`xi_weight`) and candidates (`v_cand`), without forming any edge's L.

For user u on RBG k, L = Hᴴ W Wᴴ H + F Fᴴ, where F holds the other users' terms. A user's slots share H and F, so each
large product takes all their beams side by side. Tensors of edges are (I, U, K, ..., N), with the slots last.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from mumimo_gym.solver.kernels.prepare.curvature import LONGEST_STEP
from mumimo_gym.torch.power import project
from mumimo_gym.torch.reception import Receivers, interference
from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.surrogate import SMALLEST_BOUND
from mumimo_gym.torch.tensors import parts, take, where


class Edges(NamedTuple):
    """The prices of the edges. The first three are float32 (I, U, N, K) as in the observation, and 0 if idle."""

    utility: Tensor
    signal: Tensor
    candidate_power: Tensor
    unprojected: Tensor  # V + D, (I, U, K, Mt, d, N)

    def candidates(self, rbg: Tensor) -> Tensor:
        """The beam that each slot was priced with on its RBG, (I, U, N, Mt, d)."""
        chosen = self.unprojected.take_along_dim(rbg.clamp_min(0)[:, :, None, None, None, :], dim=2)
        return project(where(rbg >= 0, chosen[:, :, 0].movedim(-1, 2).contiguous()))


def price_edges(schedule: Schedule, receivers: Receivers, rows: Tensor, beams: Tensor) -> Edges:
    """Price every slot on every RBG, from the `rows` of `factor_rows` and the `beams` that the step has produced."""
    channel, (streams, slots) = schedule.problem.own, (beams.shape[-1], beams.shape[2])
    others, others_norm = _other_users(schedule, rows, streams)
    filters, targets, columns = (
        part.movedim(2, -1).to(beams.dtype).contiguous()[:, :, None] for part in (*receivers[:2], beams)
    )

    def decoded(arriving: Tensor) -> Tensor:
        """Wᴴ X, (I, U, K, d, d, N), for X of shape (I, U, K, Mr, d N)."""
        return (filters.conj()[..., None, :] * arriving.unflatten(-1, (1, streams, slots))).sum(dim=3)

    def on_every_rbg(matrices: Tensor) -> Tensor:
        return (matrices.flatten(2, 3) @ columns[:, :, 0].flatten(-2)).unflatten(2, matrices.shape[2:4])

    def total(products: Tensor) -> Tensor:
        """The sum over a slot's part of (I, U, K, rows, d N, 2)."""
        return products.sum(dim=3).unflatten(3, (streams, slots)).sum(dim=3).sum(dim=-1).double()

    pull = (filters[..., None, :] * (targets - decoded(on_every_rbg(channel)))[:, :, :, None]).sum(dim=4).flatten(-2)
    step = (others.mH @ on_every_rbg(others)).flatten(0, 2)
    step = step.baddbmm_(channel.mH.flatten(0, 2), pull.flatten(0, 2), beta=-1)  # Λ − L V
    inverse = _inverse_bound(channel, others, others_norm, receivers).to(beams.dtype)[:, :, :, None, None]
    moved = torch.addcmul(columns, step.view(*channel.shape[:3], -1, streams, slots), inverse)

    wide = moved.flatten(-2)
    response, power = parts(decoded(channel @ wide).flatten(-2)), total(parts(wide).square())
    scale = power.clamp_min(1).rsqrt()
    signal = 2 * scale * total(response * parts(targets.flatten(-2)))
    leakage = scale.square() * (total(response.square()) + total(parts(others @ wide).square()))
    utility = signal - leakage - _through_filters(interference(schedule, beams), receivers.filters)
    by_slot = (part.mT.to(torch.float32).contiguous() for part in (utility, signal, power.clamp_max(1)))
    return Edges._make([*by_slot, moved])


def _other_users(schedule: Schedule, rows: Tensor, streams: int) -> tuple[Tensor, Tensor]:
    """Fᴴ without each user's own links, (I, U, K, links d, Mt), and ‖F Fᴴ‖²_F in float64, (I, U, K)."""
    cell, users = schedule.problem.cell, torch.arange(schedule.rbg.shape[1], device=rows.device)
    rows, owner = rows.unflatten(3, (-1, streams)), users
    if schedule.layers > 1:  # most places are empty then, so keep the links alone
        held = schedule.user_layers.spread(schedule.active.long()).transpose(1, 2).flatten(2)
        links = held.argsort(dim=-1, descending=True, stable=True)[:, None, :, : schedule.most]
        rows, owner = rows.take_along_dim(links[..., None, None], dim=3), links // schedule.layers
    kept, flat = owner != users[:, None, None], rows.flatten(3, 4)
    overlaps = parts(flat @ flat.mH).double().square().flatten(-2).unflatten(3, (-1, streams)).sum(dim=4)
    overlaps = take(overlaps.unflatten(-1, (-1, 2 * streams)).sum(dim=-1), cell, 2)
    others_norm = (overlaps * (kept[..., :, None] & kept[..., None, :])).sum(dim=(-2, -1))
    return take(rows, cell, 2).masked_fill_(~kept[..., None, None], 0).flatten(3, 4), others_norm


def _inverse_bound(channel: Tensor, others: Tensor, others_norm: Tensor, receivers: Receivers) -> Tensor:
    """1 / λ, (I, U, K, N), from ‖F Fᴴ + g gᴴ‖²_F = ‖F Fᴴ‖²_F + 2 ‖Fᴴ g‖²_F + ‖gᴴ g‖²_F with g = Hᴴ W."""
    crossing, channel = (others @ channel.mH).to(torch.complex128), channel.to(torch.complex128)
    filters, gram = receivers.filters.movedim(2, -1), channel @ channel.mH
    pairs = filters.conj()[:, :, :, None, :, None] * filters[:, :, None, :, None, :]  # (I, U, Mr, Mr, d, d, N)
    overlap = (gram.flatten(-2) @ pairs.flatten(2, 3).flatten(3)).unflatten(-1, (-1, filters.shape[-1]))
    squared = others_norm[..., None] + parts(overlap).square().sum(dim=3).sum(dim=-1)
    squared = squared + 2 * _through_filters(crossing.mH @ crossing, receivers.filters)
    pull_power = _through_filters(gram, receivers.filters @ receivers.targets)
    return squared.maximum(pull_power / LONGEST_STEP**2).clamp_min(SMALLEST_BOUND**2).rsqrt()


def _through_filters(matrices: Tensor, filters: Tensor) -> Tensor:
    """Tr(Wᴴ M W), (I, U, K, N), for Hermitian M (I, U, K, Mr, Mr) and W (I, U, N, Mr, d)."""
    return parts(matrices).flatten(3) @ parts(filters @ filters.mH).flatten(3).mT
