"""The dense layout. Slots (I, U, N) are spread over grids by RBG, whose empty places hold zeros.

A user has R *layers* on each RBG. A decoded schedule needs one, so its shapes are known without asking the device. Only
a start can need more.
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from mumimo_gym.torch.networks import Problem
from mumimo_gym.torch.tensors import take, where


class Grid(NamedTuple):
    shape: tuple[int, ...]
    position: Tensor  # of each slot in the flattened grid; an idle slot has a valid one that means nothing
    active: Tensor

    def spread(self, slots: Tensor) -> Tensor:
        """Spread (I, U, N, ...) over the grid, as (*shape, ...). Idle slots go to a spare place, which is dropped."""
        size, each = math.prod(self.shape), slots.shape[3:]
        index = torch.where(self.active, self.position, size).flatten()
        return (
            slots.new_zeros(size + 1, *each).index_copy_(0, index, slots.flatten(0, 2))[:size].view(self.shape + each)
        )

    def collect(self, grid: Tensor) -> Tensor:
        """Collect each slot's entry of a grid (*shape, ...), as (I, U, N, ...), with zero at idle slots."""
        return where(self.active, take(grid, self.position, len(self.shape)))


class Schedule(NamedTuple):
    problem: Problem
    rbg: Tensor  # (I, U, N)
    active: Tensor
    most: int  # no RBG has more links
    own: Tensor  # each slot's H from its own cell, (I, U, N, Mr, Mt)
    # Many slots share a place of these two, so they only collect.
    cell_rbg: Grid  # (I, B, K)
    user_rbg: Grid  # (I, U, K)
    cell_layers: Grid  # (I, B, K, C, R)
    user_layers: Grid  # (I, U, K, R)

    @classmethod
    def decoded(cls, problem: Problem, rbg: Tensor) -> Self:
        """Lay out a schedule in which no user holds an RBG twice."""
        return cls._of(problem, rbg, torch.zeros_like(rbg), 1, rbg.shape[1])

    @classmethod
    def of(cls, problem: Problem, rbg: Tensor) -> Self:
        """Lay out any schedule. This waits for the device."""
        layer = ((rbg[..., :, None] == rbg[..., None, :]).tril(-1).sum(dim=-1)) * (rbg >= 0)
        links = (rbg[..., None] == torch.arange(problem.own.shape[2], device=rbg.device)).sum(dim=(1, 2))
        return cls._of(problem, rbg, layer, int(layer.amax()) + 1, max(int(links.amax()), 1))

    @classmethod
    def _of(cls, problem: Problem, rbg: Tensor, layer: Tensor, layers: int, most: int) -> Self:
        (count, users, _), (_, cells, rbgs, _, _), active = rbg.shape, problem.by_cell.shape, rbg >= 0
        user = torch.arange(count * users, device=rbg.device).view(count, users, 1)
        cell_rbg = Grid((count, cells, rbgs), problem.cell[..., None] * rbgs + rbg.clamp_min(0), active)
        user_rbg = Grid((count, users, rbgs), user * rbgs + rbg.clamp_min(0), active)
        place = cell_rbg.position * problem.places + problem.place[..., None]
        cell_layers = Grid((*cell_rbg.shape, problem.places, layers), place * layers + layer, active)
        user_layers = Grid((*user_rbg.shape, layers), user_rbg.position * layers + layer, active)
        own = user_rbg.collect(problem.own)
        return cls(problem, rbg, active, most, own, cell_rbg, user_rbg, cell_layers, user_layers)

    @property
    def layers(self) -> int:
        return self.user_layers.shape[-1]

    def through_cells(self, matrices: Tensor, beams: Tensor) -> Tensor:
        """M V for the matrix (I, B, K, rows, Mt) of each slot's cell and RBG, as (I, B, K, C, R, rows, d)."""
        grid = self.cell_layers.spread(beams.mT)
        return (grid.flatten(3, 5) @ matrices.mT).unflatten(3, grid.shape[3:6]).mT
