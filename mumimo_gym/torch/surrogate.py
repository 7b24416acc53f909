"""One iteration's quadratic model of the WSR: Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V), with Γ and Y held fixed."""

from typing import NamedTuple, Self

from torch import Tensor

from mumimo_gym.solver.kernels.prepare.curvature import LONGEST_STEP
from mumimo_gym.torch.reception import Receivers
from mumimo_gym.torch.schedule import Schedule
from mumimo_gym.torch.tensors import inner, norm, ratio, scaled

SMALLEST_BOUND = 1e-30  # a λ under this counts as 0, so that its inverse fits float32


def factor_rows(schedule: Schedule, filters: Tensor) -> Tensor:
    """Fᴴ of each cell and RBG, (I, B, K, U R d, Mt), with L = F Fᴴ. It has the precision of `filters`."""
    channels, tx = schedule.problem.by_user.to(filters.dtype), schedule.own.shape[-1]
    rows = schedule.user_layers.spread(filters.mH).flatten(3, 4) @ channels
    return rows.unflatten(-1, (-1, tx)).permute(0, 4, 2, 1, 3, 5).flatten(3, 4)


class Surrogate(NamedTuple):
    schedule: Schedule
    rows: Tensor  # from `factor_rows`
    curvature: Tensor  # L, (I, B, K, Mt, Mt)
    linear: Tensor  # Λ, (I, U, N, Mt, d)
    bound: Tensor  # λ = ‖L‖_F, float64 (I, U, N)
    step_bound: Tensor  # λ as the step divides by it

    @classmethod
    def build(cls, schedule: Schedule, receivers: Receivers) -> Self:
        kind = schedule.own.dtype
        rows = factor_rows(schedule, receivers.filters.to(kind))
        curvature, linear = rows.mH @ rows, schedule.own.mH @ (receivers.filters @ receivers.targets).to(kind)
        bound = schedule.cell_rbg.collect(norm(curvature))
        return cls(schedule, rows, curvature, linear, bound, bound.maximum(norm(linear) / LONGEST_STEP))

    def direction(self, anchors: Tensor) -> Tensor:
        """D = (Λ − L Z) / λ."""
        pushed = self.schedule.cell_layers.collect(self.schedule.through_cells(self.curvature, anchors))
        return scaled(self.linear - pushed, ratio(1.0, self.step_bound, SMALLEST_BOUND))

    def trace(self) -> Tensor:
        """Tr(L) of each slot."""
        return self.schedule.cell_rbg.collect(self.curvature.diagonal(dim1=-2, dim2=-1).real.sum(dim=-1))

    def value_by_rbg(self, beams: Tensor) -> Tensor:
        """(I, K). The penalty comes from the factor, as L would lose it where a beam nulls its interference."""
        signal = self.schedule.user_layers.spread(2 * inner(beams, self.linear).double()).sum(dim=(1, 3))
        return signal - norm(self.schedule.through_cells(self.rows, beams)).square().sum(dim=(1, 3, 4))
