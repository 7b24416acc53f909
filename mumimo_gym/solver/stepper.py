"""The one implementation of an iteration, behind `solve`, the envs and the reference."""

from typing import Self

import numpy as np

from mumimo_gym.radio.allocation import Allocation, classic_allocation
from mumimo_gym.solver.beamformers import Beamformer, Direct
from mumimo_gym.solver.exact import exact_beams
from mumimo_gym.solver.kernels.layout import Edges
from mumimo_gym.solver.links import find_links
from mumimo_gym.solver.orders import decode_valid, find_contested
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import weighted_sum
from mumimo_gym.solver.rules import BeamView, ask_rule
from mumimo_gym.solver.surrogate import Surrogate


class Stepper:
    """An iteration is `move_beams`, `price_edges` and `assign`; on a fixed schedule, `move_beams` and `keep_schedule`.

    Its last move also prepares the next one's Γ, Y and D, since the same receivers give the rates. It can pause between
    any two moves. A move replaces arrays and never writes into them, so `copy.copy` is a full snapshot.

    Attributes:
        completed: iterations finished.
        rbg, beams, user_rates, wsr: the allocation after the last finished iteration, and what it achieves.
        surrogate: the model at those beams.
        alpha: that of the last beam step, (U, N), if a rule took it.
        edges, contested: the result of the last `price_edges`.
    """

    alpha: np.ndarray
    edges: Edges
    contested: np.ndarray

    def __init__(self, problem: Problem, start: Allocation, beamformer: Beamformer) -> None:
        self.problem = problem
        self.completed = 0
        self._rule = beamformer
        self._rule_state: np.ndarray | None = None
        self._set_schedule(start.rbg.copy())
        beams = problem.scale_beams(start)
        self._prepare(beams, beams)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))  # the default goes through pickling's protocol, at five times the cost
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def allocation(self) -> Allocation:
        return self.problem.allocation(self.rbg, self.beams)

    def view(self) -> BeamView:
        return BeamView(self.surrogate, self.beams, self._anchors, self.completed + 1)

    def move_beams(self, alpha: np.ndarray | None = None) -> None:
        """Take the beam step. A given `alpha`, float64 (U, N), stands in for the rule's."""
        if isinstance(self._rule, Direct):
            self._moved = self._direct_beams(self._rule)
            return
        surrogate = self.surrogate
        if alpha is None:
            alpha, self._rule_state = ask_rule(self._rule, self.view(), self._rule_state, self._active)
        self.alpha, self._moved = alpha, surrogate.step(self._anchors, alpha)
        if self._rule.safeguard and self._anchors is not self.beams:
            failing = surrogate.value_by_rbg(self._moved) < surrogate.value_by_rbg(self.beams)
            if failing.any():
                redone = self._without_momentum().step(self.beams, alpha)
                self._moved = _where(failing[self.rbg], redone, self._moved)  # idle slots are zero in both

    def price_edges(self, *, screened: bool = False) -> None:
        """Price every active slot on every RBG, or if `screened` only as many as the outcome needs.

        Screening changes neither `contested`, nor the result of `assign`, nor the edges of a user with a slot that may
        move. The other users' slots get a utility of 1 on the RBG that they will keep, and 0 elsewhere. If no slot can
        move, `edges` stay as they were.
        """
        if isinstance(self._rule, Direct):
            self.surrogate = self._without_momentum()
        self._survey, self._settled = self.surrogate.survey(self._moved, screened), False
        if not screened:
            self._price(self._active)
            return
        doubtful = self.surrogate.doubtful_users(self._active, self._moved, self._survey)
        if np.count_nonzero(doubtful):
            self._price(self._active & doubtful[:, None])
            staying = self._active & ~doubtful[:, None]
            self.edges.utility[staying, self.rbg[staying]] = 1
        else:
            self._settled, self.contested = True, doubtful

    def assign(self, order: np.ndarray) -> None:
        """End the iteration by decoding `order`, which must be valid: int64 (U, N), a permutation in each row."""
        if self._settled:
            self._finish(self._survey.candidates, self.beams)
            return
        rbg = decode_valid(self.edges.utility, order)
        beams, before = self.surrogate.candidates(self._moved, self._survey, self.edges, rbg), self.beams
        changed = rbg != self.rbg
        if np.count_nonzero(changed):
            self._set_schedule(rbg)
            before = _where(changed, beams, before)
            if self._rule_state is not None:
                self._rule_state = _where(changed, np.zeros_like(self._rule_state), self._rule_state)
        self._finish(beams, before)

    def keep_schedule(self) -> None:
        """End the iteration with the beams of `move_beams`."""
        self._finish(self._moved, self.beams)

    def advance_to_decision(self, *, skippable: bool = False, observed: bool = True) -> None:
        """The moves before `assign`.

        If `skippable`, the edges are fit to observe only when a user is contested. If they will not be `observed`, only
        the contested users' edges are.
        """
        self.move_beams()
        # Contests come in runs, and screening is wasted on an iteration that will be observed in full.
        screened = skippable and self.completed > 0 and not (observed and self.contested.any())
        self.price_edges(screened=screened)
        if screened and observed and self.contested.any():
            self._price(self._active)

    def _price(self, slots: np.ndarray) -> None:
        self.edges = self.surrogate.edges(slots, self._moved, self._survey)
        self.contested = find_contested(self.edges.utility)

    def _finish(self, beams: np.ndarray, before: np.ndarray) -> None:
        self.completed += 1
        self._prepare(beams, before)

    def _prepare(self, beams: np.ndarray, before: np.ndarray) -> None:
        """Γ and Y at `beams`, then the anchor Z and the direction D. A direct step needs only the first two."""
        iteration, direct = self.completed + 1, isinstance(self._rule, Direct)
        self.beams = self._anchors = beams
        if not isinstance(self._rule, Direct) and self._rule.momentum and iteration > 2:
            self._anchors = beams + (iteration - 2) / (iteration + 1) * (beams - before)
        self.surrogate = Surrogate.build(self.problem, self._links, beams, None if direct else self._anchors)
        self.user_rates = self.surrogate.receivers.rate.sum(axis=1)
        self.wsr = weighted_sum(self.problem.network, self.user_rates)

    def _without_momentum(self) -> Surrogate:
        return Surrogate.build(self.problem, self._links, self.beams, self.beams)

    def _direct_beams(self, kind: Direct) -> np.ndarray:
        if kind is Direct.FP:
            return exact_beams(self.problem, self._links, self.surrogate.receivers)
        if self.completed > 0:  # the classic beams depend on the schedule alone
            return self.beams
        return self.problem.scale_beams(classic_allocation(kind.value, self.problem.network, self.rbg))

    def _set_schedule(self, rbg: np.ndarray) -> None:
        self.rbg, self._active = rbg, rbg >= 0
        self._links = find_links(rbg, self.problem.sizes.rbgs)


def _where(slots: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """`chosen` at the marked slots (U, N), `otherwise` at the rest."""
    return np.where(slots.reshape(slots.shape + (1,) * (chosen.ndim - 2)), chosen, otherwise)
