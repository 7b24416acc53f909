"""The exact FP beam step (`fp_update`), which is WMMSE. All of it is in complex128."""

import torch
from torch import Tensor

from mumimo_gym.solver.exact import RANK_TOLERANCE
from mumimo_gym.torch.power import power_multiplier, project, with_moving_multiplier
from mumimo_gym.torch.reception import Receivers
from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.surrogate import factor_rows
from mumimo_gym.torch.tensors import take


def exact_beams(schedule: Schedule, receivers: Receivers) -> Tensor:
    """V = (L + μ I)⁻¹ Λ, of minimum norm where L is singular.

    With Fᴴ = X S Qᴴ:  L = Q S² Qᴴ and Qᴴ Λ = S X_ownᴴ T. The gradient of an SVD is infinite at equal singular values,
    which every idle slot makes. So the SVD gets none, and the gradient is that of the equation which V solves.
    """
    problem, targets, at_slots = schedule.problem, receivers.targets, schedule.cell_rbg.collect
    rows, layers, users = factor_rows(schedule, receivers.filters), schedule.layers, targets.shape[1]
    with torch.no_grad():
        mixes, singular, basis = torch.linalg.svd(rows, full_matrices=False)
        singular = at_slots(singular)
        kept = singular > (RANK_TOLERANCE * singular[..., :1]).clamp_min(1e-100)
        singular, basis = torch.where(kept, singular, 1), at_slots(basis).mH * kept[..., None, :]
        link = torch.arange(users, device=rows.device)[:, None] * layers + schedule.user_layers.position % layers
        own = take(mixes.unflatten(3, (users * layers, -1)), schedule.cell_rbg.position * users * layers + link, 4)
        pull = (kept * singular)[..., None] * (own.mH @ targets)
        multiplier = power_multiplier(problem, singular.square(), torch.linalg.vector_norm(pull, dim=-1))
        inverse = 1 / (singular.square() + multiplier[..., None])[..., None]
        beams = basis @ (inverse * pull)
    if rows.requires_grad:
        rows, linear = at_slots(rows), schedule.own.to(rows.dtype).mH @ receivers.filters @ targets
        within = basis @ (inverse * (basis.mH @ (linear - rows.mH @ (rows @ beams))))
        # V = F c also turns with F, out of the range of L.
        turned = rows.mH @ (at_slots(mixes) @ (inverse * pull / singular[..., None]))
        change = within + turned - basis @ (basis.mH @ turned)
        slope = basis @ (inverse.square() * pull)
        beams = with_moving_multiplier(problem, beams + (change - change.detach()), slope, multiplier)
    return project(beams).to(schedule.own.dtype)
