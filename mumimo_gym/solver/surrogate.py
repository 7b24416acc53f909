"""One iteration's quadratic model of the WSR, and what is computed from it."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.cell_power import limit_cells
from mumimo_gym.solver.kernels import steps
from mumimo_gym.solver.kernels.curvature import SMALLEST_BOUND, fill_curvature
from mumimo_gym.solver.kernels.lanes import LANES, padded
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links, Receivers, Screen
from mumimo_gym.solver.kernels.pricing import fill_edges
from mumimo_gym.solver.kernels.reception import fill_interference
from mumimo_gym.solver.kernels.scratch import aligned_floats
from mumimo_gym.solver.kernels.screening import fill_screen
from mumimo_gym.solver.problem import Problem


class Surrogate(NamedTuple):
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links, with Γ and Y held fixed. Beams are rows (U, N, d, 2, width)."""

    problem: Problem
    links: Links
    receivers: Receivers
    curvature: Curvature

    @classmethod
    def build(cls, problem: Problem, links: Links, receivers: Receivers) -> "Surrogate":
        cells, rbgs, users, slots, _, tx, streams = problem.sizes
        curvature = Curvature(
            terms=aligned_floats((cells, len(links.block), streams, tx, 2, LANES)),
            strength=np.empty((cells, len(links.block), streams, LANES)),
            bound=np.zeros((users, slots)),
            step_bound=np.zeros((users, slots)),
            trace=np.zeros((users, slots)),
            others_bound=np.empty((rbgs, users)),
        )
        fill_curvature(problem.channels, problem.serving, receivers, links, curvature, problem.antennas)
        return cls(problem, links, receivers, curvature)

    def directions(self, anchors: np.ndarray) -> np.ndarray:
        """D = (Λ − L Z) / λ."""
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_directions(*self._model(), anchors, out, self.problem.antennas)
        return out

    def step(self, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """P(Z + α D), for α of shape (U, N)."""
        if self.problem.network.power_limit == "cell":
            unlimited = anchors + alpha[:, :, None, None, None] * directions
            return limit_cells(self.problem.serving, unlimited, self.curvature.step_bound.clip(min=SMALLEST_BOUND))
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_stepped(self.links, anchors, directions, alpha, out, self.problem.antennas)
        return out

    def value_by_rbg(self, beams: np.ndarray) -> np.ndarray:
        out = np.zeros(self.problem.sizes.rbgs)
        steps.fill_surrogates(*self._model(), beams, out, self.problem.antennas)
        return out

    def interference(self, beams: np.ndarray) -> np.ndarray:
        """What each slot would receive on each RBG from the other users, (K, N, U padded)."""
        problem, sizes = self.problem, self.problem.sizes
        out = np.empty((sizes.rbgs, sizes.slots, padded(sizes.users)))
        filters = self.receivers.filters
        fill_interference(problem.channels, problem.serving, filters, beams, self.links, out, problem.antennas)
        return out

    def edges(self, wanted: np.ndarray, beams: np.ndarray, interference: np.ndarray) -> Edges:
        """Price the `wanted` edges of active slots: uint8 (K, U, N), or (1, U, N) for all RBGs alike."""
        problem, shape = self.problem, (*wanted.shape[1:], self.problem.sizes.rbgs)
        out = Edges(
            np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape)
        )
        fill_edges(*problem.own_channels, *self._model(), beams, interference, wanted, out, problem.antennas)
        return out

    def screen(self, beams: np.ndarray, interference: np.ndarray) -> Screen:
        _, rbgs, users, slots, *_ = self.problem.sizes
        rivals = np.zeros((rbgs, users, slots), np.uint8)
        out = Screen(np.zeros(beams.shape, np.float32), np.full((users, slots), np.inf), rivals)
        fill_screen(*self._model(), beams, interference, out, self.problem.antennas)
        return out

    def candidates(self, beams: np.ndarray, edges: Edges, chosen: np.ndarray) -> np.ndarray:
        """The beam that each slot was priced with on its `chosen` RBG."""
        problem, out = self.problem, np.zeros(beams.shape, np.float32)
        steps.fill_candidates(problem.channels, *self._model(), beams, edges.bound, chosen, out, problem.antennas)
        return out

    def _model(self) -> tuple[np.ndarray, Receivers, Links, Curvature]:
        return self.problem.serving, self.receivers, self.links, self.curvature
