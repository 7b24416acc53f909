"""One iteration's quadratic model of the WSR, and what is computed from it."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.compiler.lanes import LANES, padded
from mumimo_gym.compiler.scratch import aligned_floats
from mumimo_gym.radio.allocation import IDLE
from mumimo_gym.solver.kernels import steps
from mumimo_gym.solver.kernels.layout import Bounds, Curvature, Edges, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import SMALLEST_BOUND
from mumimo_gym.solver.kernels.prepare.preparation import fill_prepared
from mumimo_gym.solver.kernels.prepare.reception import fill_all_receivers
from mumimo_gym.solver.kernels.price.pricing import fill_edges
from mumimo_gym.solver.kernels.price.survey import fill_survey
from mumimo_gym.solver.power import limit_cells
from mumimo_gym.solver.problem import Problem

# Screening writes no edges and pricing reads no bounds, but numba would compile again for arguments of other types.
_UNUSED_EDGES = Edges(*(np.zeros((1, 1, 1), kind) for kind in (np.float32, np.float32, np.float32, np.float64)))
_NO_BOUNDS = Bounds(
    *(np.zeros((0,) * axes, kind) for axes, kind in ((2, float), (3, float), (3, bool), (2, bool), (1, bool)))
)


def find_receivers(problem: Problem, links: Links, beams: np.ndarray) -> Receivers:
    """Γ and Y at `beams` (the paper's `gamma_update` and `y_update`), and the rates with them."""
    out = _empty_receivers(problem)
    fill_all_receivers(problem.channels, problem.serving, problem.weights, links, beams, out, problem.antennas)
    return out


def _empty_receivers(problem: Problem) -> Receivers:
    _, rbgs, users, slots, rx, _, streams = problem.sizes
    filters = np.zeros((users, slots, rx, streams), np.complex128)
    targets = np.zeros((users, slots, streams, streams), np.complex128)
    covariances = np.zeros((rbgs, padded(users) // LANES, rx, rx, LANES))
    return Receivers(filters, targets, np.zeros((users, slots)), np.zeros((users, slots)), covariances)


def empty_survey(beams: np.ndarray) -> Survey:
    kept_rbg = np.empty(beams.shape[:2], np.int64)
    kept_rbg.fill(IDLE)
    return Survey(kept_rbg, np.zeros(beams.shape, np.float32))


class Surrogate(NamedTuple):
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links, with Γ and Y held fixed. Beams are rows (U, N, d, 2, width)."""

    problem: Problem
    links: Links
    receivers: Receivers
    curvature: Curvature
    directions: np.ndarray  # D = (Λ − L Z) / λ

    @classmethod
    def build(
        cls, problem: Problem, links: Links, beams: np.ndarray, anchors: np.ndarray, *, lasting: bool = True
    ) -> "Surrogate":
        """Γ, Y and L at `beams`, and D at the `anchors` Z. Unless L is `lasting`, it can only `step`."""
        cells, rbgs, users, slots, _, tx, streams = problem.sizes
        bound, step_bound, trace = np.zeros((users, slots)), np.zeros((users, slots)), np.zeros((users, slots))
        vectors = cells * links.first_vector.item(-1) if lasting else padded(links.most * streams) // LANES
        terms, strength = aligned_floats((vectors, tx, 2, LANES)), np.empty((vectors, LANES))
        curvature = Curvature(terms, strength, bound, step_bound, trace, np.empty((rbgs, users)), cells, lasting)
        out = _empty_receivers(problem), curvature, np.zeros(beams.shape, np.float32)
        fill_prepared(problem.channels, problem.serving, problem.weights, links, beams, anchors, *out, problem.antennas)
        return cls(problem, links, *out)

    def step(self, anchors: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """P(Z + α D), for α of shape (U, N)."""
        if self.problem.network.power_limit == "cell":
            unlimited = anchors + alpha[:, :, None, None, None] * self.directions
            return limit_cells(self.problem.serving, unlimited, self.curvature.step_bound.clip(min=SMALLEST_BOUND))
        out = np.zeros(anchors.shape, np.float32)
        steps.fill_stepped(self.links, anchors, self.directions, alpha, out, self.problem.antennas)
        return out

    def value_by_rbg(self, beams: np.ndarray) -> np.ndarray:
        out = np.zeros(self.problem.sizes.rbgs)
        steps.fill_surrogates(*self._model(), beams, out, self.problem.antennas)
        return out

    def screen(self, before: np.ndarray, beams: np.ndarray) -> tuple[Survey, Bounds]:
        """Find the users whose slots may move. For the others, each active slot has its best RBG, with ξ > 0.

        The model must have been built at the beams `before`.
        """
        problem, survey, (_, rbgs, users, slots, _, _, _) = self.problem, empty_survey(beams), self.problem.sizes
        bounds = Bounds(
            to_beat=np.zeros((users, slots)),
            interference=np.empty((rbgs, slots, padded(users))),
            rivals=np.zeros((rbgs, users, slots), np.bool_),
            tempted=np.zeros((users, slots), np.bool_),
            doubtful=np.zeros(users, np.bool_),
        )
        fill_survey(problem.channel_power, *self._model(), before, beams, survey, bounds, problem.antennas)
        self.price_rivals(beams, survey, bounds)
        return survey, bounds

    def price_rivals(self, beams: np.ndarray, survey: Survey, bounds: Bounds) -> None:
        """Mark as doubtful the users with a rival that reaches `to_beat`."""
        self._fill_edges(beams, survey, bounds, bounds.tempted, _UNUSED_EDGES)

    def edges(self, wanted: np.ndarray, beams: np.ndarray, survey: Survey) -> Edges:
        """Price the `wanted` slots (U, N), which must be active, on every RBG. Those that `survey` lacks are added."""
        shape = (*wanted.shape, self.problem.sizes.rbgs)
        out = Edges(
            np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape)
        )
        self._fill_edges(beams, survey, _NO_BOUNDS, wanted, out)
        return out

    def candidates(self, beams: np.ndarray, survey: Survey, edges: Edges, chosen: np.ndarray) -> np.ndarray:
        """The beam that each slot was priced with on its `chosen` RBG."""
        missing = chosen != survey.kept_rbg
        if not np.count_nonzero(missing):
            return survey.candidates
        problem, out, wanted = self.problem, survey.candidates.copy(), np.where(missing, chosen, IDLE)
        out[missing] = 0
        steps.fill_candidates(problem.channels, *self._model(), beams, edges.bound, wanted, out, problem.antennas)
        return out

    def _fill_edges(self, beams: np.ndarray, survey: Survey, bounds: Bounds, wanted: np.ndarray, out: Edges) -> None:
        channels = self.problem.channels, *self.problem.own_channels
        fill_edges(*channels, *self._model(), beams, survey, bounds, wanted, out, self.problem.antennas)

    def _model(self) -> tuple[np.ndarray, Receivers, Links, Curvature]:
        return self.problem.serving, self.receivers, self.links, self.curvature
