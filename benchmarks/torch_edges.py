"""Edge utilities in batched PyTorch, on top of the training iteration. I instances share one `serving`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.solver.problem import Problem
from mumimo_train.training.differentiable import Batch, State


class Layout(NamedTuple):
    """What pricing needs beyond a `Batch`. It is built once and not timed, which favours PyTorch."""

    channels: Tensor  # to every user, (I K, B, U Mr, Mt)
    own: Tensor  # from each user's own cell, (I, K, U, Mr, Mt)
    serving: Tensor  # (U,)
    place: Tensor  # of each slot among the batch's links, (I, U, N)
    active: Tensor  # (I, U, N)
    others: Tensor  # whether a link is another user's, (I K, U, S)

    @classmethod
    def of(cls, instances: Sequence[tuple[Problem, Allocation]], batch: Batch) -> "Layout":
        serving, (cells, rbgs, users, *_) = instances[0][0].serving, instances[0][0].sizes
        rbg = np.stack([allocation.rbg for _, allocation in instances])
        place, owner = np.zeros(rbg.shape, np.int64), np.full(batch.active.shape, -1)
        for n, k, b in np.ndindex(len(rbg), rbgs, cells):
            user, slot = np.nonzero((rbg[n] == k) & (serving == b)[:, None])
            place[n, user, slot] = ((n * rbgs + k) * cells + b) * owner.shape[2] + np.arange(len(user))
            owner[n * rbgs + k, b, : len(user)] = user
        matrices = np.stack([problem.channel_matrices().swapaxes(0, 1) for problem, _ in instances])
        channels = torch.tensor(matrices, dtype=batch.channels.dtype)
        others = owner.reshape(len(owner), 1, -1) != np.arange(users)[:, None]
        own = channels[:, :, serving, np.arange(users)]
        return cls(channels.flatten(3, 4).flatten(0, 1), own, *map(torch.tensor, (serving, place, rbg >= 0, others)))


class _Model(NamedTuple):
    """Of the edges, whose axes are (I, K, U, N)."""

    filters: Tensor  # W, (I, 1, U, N, Mr, d)
    targets: Tensor  # T, (I, 1, U, N, d, d)
    beams: Tensor  # V, (I, 1, U, N, Mt, d)
    others: Tensor  # A, the other users' part of L, (I, K, U, Mt, Mt)
    received: Tensor  # the last term of ξ, (I, K, U, N)


def plain_utility(layout: Layout, state: State, moved: Tensor) -> Tensor:
    """ξ (I, U, N, K) as the paper's equations state it, with an Mt × Mt matrix L for every edge."""
    model = _model(layout, state, moved)
    own = torch.einsum("ikumt,iunmd->ikuntd", layout.own.conj(), model.filters[:, 0])
    linear, curvature = own @ model.targets, (own @ own.mH).add_(model.others[:, :, :, None])
    bound = torch.linalg.vector_norm(torch.view_as_real(curvature), dim=(-3, -2, -1)).clamp_min(1e-18)
    beams = model.beams + (linear - curvature @ model.beams) / bound[..., None, None]
    beams = beams * _inner(beams, beams).clamp_min(1).rsqrt()[..., None, None]
    return (_inner(beams, 2 * linear - curvature @ beams) - model.received).permute(0, 2, 3, 1)


def factored_utility(layout: Layout, state: State, moved: Tensor) -> Tensor:
    """The same ξ from L = A + Hᴴ W Wᴴ H, so that a user's slots share every large product."""
    model, channel = _model(layout, state, moved), layout.own
    slots = model.beams.shape[3]
    filters, targets = (part.movedim(3, -1).contiguous() for part in (model.filters, model.targets))  # slots last
    beams = model.beams.movedim(3, -1).flatten(-2)  # (I, 1, U, Mt, d N)

    def through(matrix: Tensor, columns: Tensor) -> Tensor:
        """Wᴴ M X of each slot, (..., d, d, N)."""
        return (filters.conj()[..., None, :] * (matrix @ columns).unflatten(-1, (-1, slots))[..., None, :, :]).sum(3)

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a.conj() * b).real.sum(dim=-2).unflatten(-1, (-1, slots)).sum(dim=-2)

    columns = filters.flatten(-2)
    overlap = through(channel @ channel.mH, columns).flatten(-2)
    crossing = dot(columns, (channel @ model.others @ channel.mH) @ columns)
    bound = (_inner(model.others, model.others)[..., None] + 2 * crossing + dot(overlap, overlap)).clamp_min(1e-36)
    residual = (filters[..., None, :] * (targets - through(channel, beams))[:, :, :, None]).sum(dim=4).flatten(-2)
    streams = targets.shape[3]
    beams = torch.addcmul(
        beams, channel.mH @ residual - model.others @ beams, bound.rsqrt().tile(streams)[..., None, :]
    )
    scale = dot(beams, beams).clamp_min(1).rsqrt()
    response = through(channel, beams).flatten(-2)
    leakage = dot(response, response) + dot(beams, model.others @ beams)
    return (2 * scale * dot(response, targets.flatten(-2)) - scale**2 * leakage - model.received).permute(0, 2, 3, 1)


def _model(layout: Layout, state: State, moved: Tensor) -> _Model:
    receivers, (count, rbgs, users, rx, _) = state.receivers, layout.own.shape
    by_link = receivers.filters.flatten(0, 1), receivers.targets.flatten(0, 1), moved.flatten(0, 2)
    filters, targets, beams = ((part[layout.place] * layout.active[..., None, None])[:, None] for part in by_link)
    terms = torch.einsum("rsmd,rbsmt->rbsdt", receivers.filters.conj(), state.batch.channels)
    factor = (terms[:, layout.serving] * layout.others[..., None, None]).flatten(2, 3)
    arriving = (layout.channels @ moved.transpose(2, 3).flatten(-2)).unflatten(2, (users, rx)).permute(0, 2, 3, 1, 4)
    arriving = arriving.flatten(-2) * layout.others.repeat_interleave(moved.shape[-1], dim=-1)[:, :, None]
    arriving, decoder = arriving.to(torch.complex128), filters[:, 0].to(torch.complex128)
    covariance = (arriving @ arriving.mH).unflatten(0, (count, rbgs))
    received = torch.einsum("ikuab,iunba->ikun", covariance, decoder @ decoder.mH).real.float()
    return _Model(filters, targets, beams, (factor.mH @ factor).unflatten(0, (count, rbgs)), received)


def _inner(a: Tensor, b: Tensor) -> Tensor:
    return (torch.view_as_real(a) * torch.view_as_real(b)).sum(dim=(-3, -2, -1))
