"""One iteration's quadratic model of the WSR, and what is computed from it."""

from dataclasses import dataclass

import numpy as np

from mumimo_gym.solver.kernels import steps
from mumimo_gym.solver.kernels.blocks import pack_blocks
from mumimo_gym.solver.kernels.curvature import fill_curvature
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links, Receivers
from mumimo_gym.solver.kernels.pricing import allocate_workspace, fill_edges
from mumimo_gym.solver.problem import Problem


@dataclass(frozen=True)
class Surrogate:
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links, with Γ and Y held fixed. Beams are rows (U, N, d, 2, width)."""

    problem: Problem
    links: Links
    receivers: Receivers
    curvature: Curvature

    @classmethod
    def build(cls, problem: Problem, links: Links, receivers: Receivers) -> "Surrogate":
        sizes, count = problem.sizes, len(links.user) * problem.sizes.streams
        curvature = Curvature(
            rows=np.empty((sizes.cells, count, *problem.channels.shape[-2:]), np.float32),
            strength=np.empty((sizes.cells, count)),
            bound=np.zeros((sizes.users, sizes.slots)),
            trace=np.zeros((sizes.users, sizes.slots)),
        )
        fill_curvature(problem.channels, problem.serving, receivers.filters, links, curvature)
        return cls(problem, links, receivers, curvature)

    def directions(self, anchors: np.ndarray) -> np.ndarray:
        """D = (Λ − L Z) / λ."""
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_directions(self.problem.serving, self.receivers.targets, self.links, self.curvature, anchors, out)
        return out

    def step(self, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """P(Z + α D), for α of shape (U, N)."""
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_stepped(self.links, anchors, directions, alpha, out)
        return out

    def value_by_rbg(self, beams: np.ndarray) -> np.ndarray:
        out = np.zeros(self.problem.sizes.rbgs)
        steps.fill_surrogates(self.problem.serving, self.receivers.targets, self.links, self.curvature, beams, out)
        return out

    def edges(self, rbg: np.ndarray, beams: np.ndarray) -> Edges:
        """What each slot would get on each RBG, with `beams` for the slot and its interferers alike."""
        problem = self.problem
        _, rbgs, users, slots, rx, tx, streams = problem.sizes
        shape = (users, slots, rbgs)
        out = Edges(*(np.zeros(shape, dtype) for dtype in (np.float32, np.float32, np.float32, np.float64)))
        blocks = pack_blocks(rbg, beams, self.receivers, tx)
        work = allocate_workspace(self.links, min(rx, tx), rx, tx, beams.shape[-1], streams)
        basis, mix = problem.own_channels
        fill_edges(problem.channels, problem.serving, basis, mix, beams, self.links, self.curvature, blocks, work, out)
        return out

    def candidates(self, beams: np.ndarray, edges: Edges, chosen: np.ndarray) -> np.ndarray:
        """The beam that each slot was priced with on its `chosen` RBG (the paper's `v_cand`)."""
        problem, out = self.problem, np.zeros(beams.shape, np.float32)
        model = problem.channels, problem.serving, self.receivers, self.links, self.curvature
        scratch = np.empty(beams.shape[2:], np.float32), np.empty(problem.sizes.streams)
        steps.fill_candidates(*model, beams, edges.bound, chosen, out, *scratch)
        return out
