"""The one implementation of an iteration, behind `solve`, the envs and the reference."""

from typing import NamedTuple, Self

import numpy as np

from mumimo_gym.radio.allocation import Allocation, classic_allocation
from mumimo_gym.solver.beamformers import Beamformer, Direct
from mumimo_gym.solver.exact import exact_beams
from mumimo_gym.solver.kernels.layout import Edges, Links, Receivers, Survey
from mumimo_gym.solver.links import find_links
from mumimo_gym.solver.momentum import find_anchors, scale_momentum
from mumimo_gym.solver.orders import decode_valid, find_contested
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import weighted_sum
from mumimo_gym.solver.rules import BeamView, Factors, ask_rule
from mumimo_gym.solver.surrogate import Surrogate, empty_survey, find_receivers


class Schedule(NamedTuple):
    rbg: np.ndarray  # (U, N)
    active: np.ndarray  # rbg ≥ 0
    links: Links

    @classmethod
    def of(cls, rbg: np.ndarray, problem: Problem) -> "Schedule":
        return cls(rbg, rbg >= 0, find_links(rbg, problem.sizes.rbgs, problem.sizes.streams))


class Prepared(NamedTuple):
    """The state between two iterations: an allocation, what it achieves, and the model that the next step follows."""

    schedule: Schedule
    beams: np.ndarray  # V
    anchors: np.ndarray  # Z
    receivers: Receivers
    surrogate: Surrogate | None  # None under a direct step, which needs no L or D
    rule_state: np.ndarray | None
    user_rates: np.ndarray
    wsr: float


class Moved(NamedTuple):
    """The state after the beam step."""

    beams: np.ndarray
    alpha: np.ndarray | None  # (U, N), or None under a direct step
    rule_state: np.ndarray | None


class Priced(NamedTuple):
    """The state at a decision, when the edges (a slot on an RBG) have their utilities."""

    surrogate: Surrogate
    survey: Survey
    edges: Edges | None  # None where screening has shown that no slot can move
    contested: np.ndarray  # (U,)


class Stepper:
    """An iteration is `move_beams`, `price_edges` and `assign`; on a fixed schedule, `move_beams` and `keep_schedule`.

    Each move leaves its result in an attribute. The last one clears those and prepares the next iteration's Γ, Y and
    D, since the same receivers give the rates. No move writes into an array, so `copy.copy` is a full snapshot.

    Attributes:
        completed, horizon: iterations finished, and planned. Only a beam rule may read the latter.
        prepared, moved, priced: the state that each move has left, or None before that move.
        last_move: that of the last finished iteration.
    """

    def __init__(self, problem: Problem, start: Allocation, beamformer: Beamformer, horizon: int) -> None:
        self.problem, self._rule = problem, beamformer
        self.completed, self.horizon = 0, horizon
        self.moved: Moved | None = None
        self.priced: Priced | None = None
        self.last_move: Moved | None = None
        beams = problem.scale_beams(start)
        self.prepared = self._prepare(Schedule.of(start.rbg.copy(), problem), beams, beams, None, True)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))  # the default goes through pickling's protocol, at five times the cost
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def rbg(self) -> np.ndarray:
        return self.prepared.schedule.rbg

    @property
    def wsr(self) -> float:
        return self.prepared.wsr

    @property
    def allocation(self) -> Allocation:
        return self.problem.allocation(self.rbg, self.prepared.beams)

    @property
    def is_contested(self) -> bool:
        """Whether it stands at a decision where some user's order matters."""
        return self.priced is not None and bool(np.count_nonzero(self.priced.contested))

    def view(self) -> BeamView:
        now = self.prepared
        assert now.surrogate is not None, "a direct step has no view"
        return BeamView(now.surrogate, now.beams, now.anchors, self.completed + 1, self.horizon)

    def change_beamformer(self, beamformer: Beamformer) -> None:
        """Go on with another rule. The next step's anchor has been set, so momentum changes from the one after it."""
        self._rule = beamformer

    def move_beams(self, factors: Factors | None = None) -> None:
        """Take the beam step. Given `factors` stand in for the rule's."""
        now, state = self.prepared, self.prepared.rule_state
        if isinstance(self._rule, Direct):
            self.moved = Moved(self._direct_beams(self._rule), None, None)
            return
        assert now.surrogate is not None
        if factors is None:
            factors, state = ask_rule(self._rule, self.view(), state, now.schedule.active)
        (alpha, beta), origins = factors, now.anchors
        if beta is not None and origins is not now.beams:
            origins = scale_momentum(now.beams, origins, beta)
        beams = now.surrogate.step(origins, alpha)
        if self._rule.safeguard and now.anchors is not now.beams:
            failing = now.surrogate.value_by_rbg(beams) < now.surrogate.value_by_rbg(now.beams)
            if failing.any():
                redone = self._without_momentum().step(now.beams, alpha)
                beams = _where(failing[self.rbg], redone, beams)  # idle slots are zero in both
        self.moved = Moved(beams, alpha, state)

    def price_edges(self, *, screened: bool = False) -> None:
        """Price every active slot on every RBG, or if `screened` only as many as the outcome needs.

        Screening changes neither who is contested, nor the result of `assign`, nor the edges of a user with a slot that
        may move. The other users' slots get a utility of 1 on the RBG that they will keep, and 0 elsewhere.
        """
        assert self.moved is not None, "move the beams first"
        before, beams, active = self.prepared.beams, self.moved.beams, self.prepared.schedule.active
        surrogate = self.prepared.surrogate
        if surrogate is None or not surrogate.curvature.lasting:
            surrogate = self._without_momentum()
        if not screened:
            self.priced = _priced(surrogate, empty_survey(beams), beams, active)
            return
        survey, (*_, doubtful) = surrogate.screen(before, beams)
        if not np.count_nonzero(doubtful):
            self.priced = Priced(surrogate, survey, None, doubtful)
            return
        edges, staying = surrogate.edges(active & doubtful[:, None], beams, survey), active & ~doubtful[:, None]
        contested = find_contested(edges.utility)
        edges.utility[staying, self.rbg[staying]] = 1
        self.priced = Priced(surrogate, survey, edges, contested)

    def price_the_rest(self) -> None:
        """Price the edges that screening left out, so that an agent may observe them."""
        assert self.moved is not None
        assert self.priced is not None, "screen the edges first"
        active = self.prepared.schedule.active
        self.priced = _priced(self.priced.surrogate, self.priced.survey, self.moved.beams, active)

    def assign(self, order: np.ndarray) -> None:
        """End the iteration by decoding `order`, which must be valid: int64 (U, N), a permutation in each row."""
        self._finish(*self._decode(order), lasting=True)

    def keep_schedule(self) -> None:
        """End the iteration with the beams of `move_beams`."""
        assert self.moved is not None, "move the beams first"
        lasting = not isinstance(self._rule, Direct) and self._rule.safeguard
        self._finish(self.prepared.schedule, self.moved.beams, self.prepared.beams, self.moved.rule_state, lasting)

    def _decode(self, order: np.ndarray) -> tuple[Schedule, np.ndarray, np.ndarray, np.ndarray | None]:
        """The schedule that `order` gives, its beams, those before them, and the rule's state."""
        assert self.moved is not None
        assert self.priced is not None, "price the edges first"
        surrogate, survey, edges, _ = self.priced
        schedule, before, state = self.prepared.schedule, self.prepared.beams, self.moved.rule_state
        if edges is None:
            return schedule, survey.candidates, before, state
        rbg = decode_valid(edges.utility, order)
        beams, changed = surrogate.candidates(self.moved.beams, survey, edges, rbg), rbg != schedule.rbg
        if np.count_nonzero(changed):  # those slots lose their momentum and their memory
            schedule, before = Schedule.of(rbg, self.problem), _where(changed, beams, before)
            state = None if state is None else _where(changed, np.zeros_like(state), state)
        return schedule, beams, before, state

    def _finish(
        self, schedule: Schedule, beams: np.ndarray, before: np.ndarray, state: np.ndarray | None, lasting: bool
    ) -> None:
        self.completed += 1
        self.last_move, self.moved, self.priced = self.moved, None, None
        del self.prepared  # unless a copy holds its arrays, the new ones take their place, which is in the cache
        self.prepared = self._prepare(schedule, beams, before, state, lasting)

    def _prepare(
        self, schedule: Schedule, beams: np.ndarray, before: np.ndarray, state: np.ndarray | None, lasting: bool
    ) -> Prepared:
        """Keep L only if it is `lasting`. Pricing and the safeguard read it, and it is most of what is written."""
        iteration, anchors = self.completed + 1, beams
        if isinstance(self._rule, Direct):
            surrogate, receivers = None, find_receivers(self.problem, schedule.links, beams)
        else:
            if self._rule.momentum and iteration > 2:
                anchors = find_anchors(beams, before, iteration)
            surrogate = Surrogate.build(self.problem, schedule.links, beams, anchors, lasting=lasting)
            receivers = surrogate.receivers
        rates = np.add.reduce(receivers.rate, axis=1)
        wsr = weighted_sum(self.problem.network, rates)
        return Prepared(schedule, beams, anchors, receivers, surrogate, state, rates, wsr)

    def _without_momentum(self) -> Surrogate:
        now = self.prepared
        return Surrogate.build(self.problem, now.schedule.links, now.beams, now.beams)

    def _direct_beams(self, kind: Direct) -> np.ndarray:
        if kind is Direct.FP:
            return exact_beams(self.problem, self.prepared.schedule.links, self.prepared.receivers)
        if self.completed > 0:  # the classic beams depend on the schedule alone
            return self.prepared.beams
        return self.problem.scale_beams(classic_allocation(kind.value, self.problem.network, self.rbg))


def _priced(surrogate: Surrogate, survey: Survey, beams: np.ndarray, slots: np.ndarray) -> Priced:
    edges = surrogate.edges(slots, beams, survey)
    return Priced(surrogate, survey, edges, find_contested(edges.utility))


def _where(slots: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """`chosen` at the marked slots (U, N), `otherwise` at the rest."""
    return np.where(slots.reshape(slots.shape + (1,) * (chosen.ndim - 2)), chosen, otherwise)
