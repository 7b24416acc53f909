"""One iteration's quadratic model of the WSR, and what is computed from it."""

from dataclasses import dataclass

import numpy as np

from mumimo_gym.solver.cell_power import limit_cells
from mumimo_gym.solver.kernels import steps
from mumimo_gym.solver.kernels.blocks import pack_blocks
from mumimo_gym.solver.kernels.curvature import fill_curvature
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links, Receivers
from mumimo_gym.solver.kernels.pricing import fill_edges
from mumimo_gym.solver.kernels.reception import fill_interference
from mumimo_gym.solver.kernels.rows import allocate_products
from mumimo_gym.solver.kernels.screening import Scratch, fill_settled
from mumimo_gym.solver.kernels.workspace import allocate_workspace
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
        cells, rbgs, users, slots, _, _, streams = problem.sizes
        per_link = (cells, len(links.user) * streams)
        curvature = Curvature(
            rows=np.empty((*per_link, 2, problem.width), np.float32),
            strength=np.empty(per_link),
            bound=np.zeros((users, slots)),
            trace=np.zeros((users, slots)),
            others_bound=np.empty((rbgs, users)),
        )
        scratch = allocate_products(links.most * streams, links.most * streams), np.empty((links.most, links.most))
        fill_curvature(problem.channels, problem.serving, receivers, links, curvature, *scratch, problem.antennas)
        return cls(problem, links, receivers, curvature)

    def directions(self, anchors: np.ndarray) -> np.ndarray:
        """D = (Λ − L Z) / λ."""
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_directions(*self._model()[1:], anchors, out, self._products(), self.problem.antennas)
        return out

    def step(self, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """P(Z + α D), for α of shape (U, N)."""
        if self.problem.network.power_limit == "cell":
            unlimited = anchors + alpha[:, :, None, None, None] * directions
            return limit_cells(self.problem.serving, unlimited, self._step_bound())
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_stepped(self.links, anchors, directions, alpha, out, self.problem.antennas)
        return out

    def value_by_rbg(self, beams: np.ndarray) -> np.ndarray:
        out, targets = np.zeros(self.problem.sizes.rbgs), self.receivers.targets
        steps.fill_surrogates(self.problem.serving, targets, self.links, self.curvature, beams, out, self._products())
        return out

    def interference(self, beams: np.ndarray) -> np.ndarray:
        """The covariance (K, U, Mr, Mr) of what each user would receive on each RBG from the other users."""
        problem, (_, rbgs, users, _, rx, _, streams) = self.problem, self.problem.sizes
        out, scratch = np.empty((rbgs, users, rx, rx), np.complex128), allocate_products(self.links.most * streams, rx)
        fill_interference(problem.channels, problem.serving, beams, self.links, out, scratch, problem.antennas)
        return out

    def edges(self, rbg: np.ndarray, beams: np.ndarray, interference: np.ndarray) -> Edges:
        """What each active slot of `rbg` would get on each RBG."""
        problem, (_, rbgs, users, slots, rx, tx, streams) = self.problem, self.problem.sizes
        utility, signal, power = np.zeros((3, users, slots, rbgs), np.float32)
        out = Edges(utility, signal, power, np.zeros((users, slots, rbgs)))
        if rbg.max() >= 0:
            blocks = pack_blocks(rbg, beams, self.receivers, tx)
            work = allocate_workspace(self.links.most, rx, tx, streams)
            network = problem.serving, *problem.own_channels, interference
            fill_edges(*network, self.links, self.curvature, blocks, work, out, problem.antennas)
        return out

    def settled_users(self, rbg: np.ndarray, beams: np.ndarray, interference: np.ndarray) -> np.ndarray:
        """(U,): true only where `edges` would make each active slot's own RBG its best, with ξ > 0."""
        _, _, users, slots, rx, _, streams = self.problem.sizes
        scratch = Scratch(
            decoders=np.empty((users, slots, rx, rx), np.complex128),
            to_beat=np.empty((users, slots)),
            rows=np.empty((2, *beams.shape[2:]), np.float32),
            strength=np.empty(streams),
            products=self._products(),
        )
        settled = np.ones(users, np.bool_)
        fill_settled(*self._model(), rbg, beams, interference, settled, scratch, self.problem.antennas)
        return settled

    def candidates(self, beams: np.ndarray, edges: Edges, chosen: np.ndarray) -> np.ndarray:
        """The beam that each slot was priced with on its `chosen` RBG."""
        out = np.zeros(beams.shape, np.float32)
        scratch = np.empty(beams.shape[2:], np.float32), np.empty(beams.shape[2]), self._products()
        steps.fill_candidates(*self._model(), beams, edges.bound, chosen, out, *scratch, self.problem.antennas)
        return out

    def _step_bound(self) -> np.ndarray:
        """The λ that `directions` divided by, (U, N), which is never 0."""
        (user, slot, _, _), own_power = self.links, np.zeros_like(self.curvature.bound)
        by_link = self.curvature.strength.reshape(self.problem.sizes.cells, len(user), self.problem.sizes.streams)
        own_power[user, slot] = by_link[self.problem.serving[user], np.arange(len(user))].sum(axis=1)
        least = np.sqrt(own_power) * np.linalg.norm(self.receivers.targets, axis=(2, 3)) / steps.LONGEST_STEP
        return np.maximum(self.curvature.bound, least).clip(min=steps.SMALLEST_BOUND)

    def _model(self) -> tuple[np.ndarray, np.ndarray, Receivers, Links, Curvature]:
        return self.problem.channels, self.problem.serving, self.receivers, self.links, self.curvature

    def _products(self) -> np.ndarray:
        streams = self.problem.sizes.streams
        return allocate_products(streams, self.links.most * streams)
