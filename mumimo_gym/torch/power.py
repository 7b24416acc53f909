"""The power limits. A *group* of slots shares one: a single slot, or all of a cell's."""

import torch
from torch import Tensor

from mumimo_gym.solver.kernels.exact import NEWTON_STEPS
from mumimo_gym.solver.kernels.prepare.direction import DEAD_POWER
from mumimo_gym.torch.networks import Problem
from mumimo_gym.torch.tensors import inner, norm, parts, ratio, scaled

_TINY = 1e-300


def project(beams: Tensor) -> Tensor:
    """P: scale each beam down to the limit, and switch off the streams that would turn denormal."""
    power = parts(beams).square().sum(dim=(-3, -1))[..., None, :]
    return beams * ((power >= DEAD_POWER) * power.sum(dim=-1, keepdim=True).clamp_min(1).rsqrt())


def limit_cells(problem: Problem, unlimited: Tensor, bound: Tensor) -> Tensor:
    """V = λ X / (λ + μ) for X = Z + α D and λ > 0 of shape (I, U, N), with one μ for each cell."""
    multiplier = power_multiplier(problem, bound[..., None], (bound * norm(unlimited))[..., None])
    beams = scaled(unlimited.to(torch.complex128), bound / (bound + multiplier))
    slope = scaled(beams, 1 / (bound + multiplier)).detach()
    return project(with_moving_multiplier(problem, beams, slope, multiplier).to(unlimited.dtype))


def group_total(problem: Problem, values: Tensor) -> Tensor:
    """For each slot, the sum of `values` (I, U, N) over its group."""
    if not problem.per_cell:
        return values
    return (problem.same_cell.to(values.dtype) @ values.sum(dim=-1, keepdim=True)).expand_as(values)


@torch.no_grad()
def power_multiplier(problem: Problem, eigenvalues: Tensor, pull: Tensor) -> Tensor:
    """The least μ ≥ 0, (I, U, N), with Σ (pull / (eigenvalues + μ))² ≤ 1 over a group and the last axis.

    Newton's method on 1 / ‖V‖, which is concave in μ, rises to the root from any start below it.
    """
    multiplier = (pull - eigenvalues).amax(dim=-1).relu()
    if problem.per_cell:
        by_user = (problem.same_cell * multiplier.amax(dim=-1)[:, None]).amax(dim=-1, keepdim=True)
        multiplier = by_user.expand_as(multiplier)
    for _ in range(NEWTON_STEPS):
        shifted = eigenvalues + multiplier[..., None]
        shares = (pull / shifted).square()
        power, slope = (group_total(problem, terms.sum(dim=-1)) for terms in (shares, shares / shifted))
        over = power > 1 + 1e-12
        if over.is_cpu and not over.any():  # elsewhere, asking would cost more than the steps
            break
        multiplier = multiplier + over * ratio(power * (power.sqrt() - 1), slope, _TINY)
    return multiplier


def with_moving_multiplier(problem: Problem, beams: Tensor, slope: Tensor, multiplier: Tensor) -> Tensor:
    """`beams`, whose gradient held μ fixed, with that of a μ which keeps them on the limit. `slope` is −∂V / ∂μ."""
    if not beams.requires_grad:
        return beams
    fixed = beams.detach()
    growth, response = (group_total(problem, inner(fixed, other)) for other in (beams - fixed, slope))
    return beams - scaled(slope, (multiplier > 0) * ratio(growth, response, _TINY))
