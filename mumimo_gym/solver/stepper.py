"""The one implementation of an iteration, behind `solve`, the envs and the reference."""

from typing import Self

import numpy as np

from mumimo_gym.radio.allocation import Allocation, classic_allocation
from mumimo_gym.solver.beamformers import Beamformer, Direct
from mumimo_gym.solver.exact import exact_beams
from mumimo_gym.solver.kernels.layout import Edges
from mumimo_gym.solver.orders import decode_valid, find_contested
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import find_links, find_receivers, weighted_sum
from mumimo_gym.solver.rules import BeamView, ask_rule
from mumimo_gym.solver.surrogate import Surrogate


class Stepper:
    """An iteration is `prepare`, `move_beams`, `price_edges` and `assign`; a fixed schedule ends with `keep_schedule`.

    It can pause between any two moves. A move replaces arrays and never writes into them, so `copy.copy` is a full
    snapshot.

    Attributes:
        completed: iterations finished.
        rbg, beams, user_rates, wsr: the allocation after the last finished iteration, and what it achieves.
        edges, contested: the result of the last `price_edges`.
    """

    edges: Edges
    contested: np.ndarray
    _settled: np.ndarray | None  # the next beams, if screening found that no slot moves

    def __init__(self, problem: Problem, start: Allocation, beamformer: Beamformer) -> None:
        self.problem = problem
        self.completed = 0
        self._rule = beamformer
        self._rule_state: np.ndarray | None = None
        self._set_schedule(start.rbg.copy())
        self._set_beams(problem.scale_beams(start))
        self._beams_before = self.beams

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))  # the default goes through pickling's protocol, at five times the cost
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def allocation(self) -> Allocation:
        return self.problem.allocation(self.rbg, self.beams)

    def prepare(self) -> None:
        """Build the surrogate from Γ and Y at the current beams, then the anchor Z and the direction D."""
        if isinstance(self._rule, Direct):  # these need the surrogate only if their edges are priced
            return
        self._surrogate = Surrogate.build(self.problem, self._links, self.receivers)
        iteration, self._anchors = self.completed + 1, self.beams
        if self._rule.momentum and iteration > 2:
            self._anchors = self.beams + (iteration - 2) / (iteration + 1) * (self.beams - self._beams_before)
        self._directions = self._surrogate.directions(self._anchors)

    def view(self) -> BeamView:
        return BeamView(self._surrogate, self.beams, self._anchors, self._directions, self.completed + 1)

    def move_beams(self, alpha: np.ndarray | None = None) -> None:
        """Take the beam step. A given `alpha`, float64 (U, N), stands in for the rule's."""
        if isinstance(self._rule, Direct):
            self._moved = self._direct_beams(self._rule)
            return
        surrogate = self._surrogate
        if alpha is None:
            alpha, self._rule_state = ask_rule(self._rule, self.view(), self._rule_state, self.rbg >= 0)
        self._moved = surrogate.step(self._anchors, self._directions, alpha)
        if self._rule.safeguard and self._anchors is not self.beams:
            failing = surrogate.value_by_rbg(self._moved) < surrogate.value_by_rbg(self.beams)
            if failing.any():
                redone = surrogate.step(self.beams, surrogate.directions(self.beams), alpha)
                self._moved = _where(failing[self.rbg], redone, self._moved)  # idle slots are zero in both

    def price_edges(self, *, screened: bool = False) -> None:
        """Price every active slot on every RBG, or if `screened` only as many as the outcome needs.

        Screening leaves `contested` and the result of `assign` as they are, and also the edges of every user with a
        slot that may move. The other users' slots get a utility of 1 on the RBG that they will keep, and 0 elsewhere.
        """
        if isinstance(self._rule, Direct):
            self._surrogate = Surrogate.build(self.problem, self._links, self.receivers)
        surrogate, active = self._surrogate, self.rbg >= 0
        self._interference, self._settled = surrogate.interference(self._moved), None
        if not screened:
            self._price(active)
        else:
            screen = surrogate.screen(self._moved, self._interference)
            rivals = surrogate.edges(screen.rivals, self._moved, self._interference)
            staying = (rivals.utility < screen.to_beat[:, :, None]).all(axis=(1, 2))[:, None] & active
            if np.array_equal(staying, active):
                self._settled, self.contested = screen.candidates, np.zeros(len(active), np.bool_)
                return
            self._price(active & ~staying)
            self.edges.utility[staying, self.rbg[staying]] = 1

    def assign(self, order: np.ndarray) -> None:
        """End the iteration by decoding `order`, which must be valid: int64 (U, N), a permutation in each row."""
        if self._settled is not None:
            self._finish(self._settled)
            return
        rbg = decode_valid(self.edges.utility, order)
        beams, changed = self._surrogate.candidates(self._moved, self.edges, rbg), rbg != self.rbg
        if changed.any():
            self._set_schedule(rbg)
            self.beams = _where(changed, beams, self.beams)  # a slot that moves loses its momentum
            if self._rule_state is not None:
                self._rule_state = _where(changed, np.zeros_like(self._rule_state), self._rule_state)
        self._finish(beams)

    def keep_schedule(self) -> None:
        """End the iteration with the beams of `move_beams`."""
        self._finish(self._moved)

    def advance_to_decision(self, *, skippable: bool = False, observed: bool = True) -> None:
        """The moves before `assign`.

        If `skippable`, the edges are fit to observe only where a user is contested. If they are not `observed` either,
        only the contested users' edges are.
        """
        self.prepare()
        self.move_beams()
        # Contests come in runs, and screening is wasted on an iteration that will be observed in full.
        screened = skippable and self.completed > 0 and not (observed and self.contested.any())
        self.price_edges(screened=screened)
        if screened and observed and self.contested.any():
            self._price(self.rbg >= 0)

    def _price(self, slots: np.ndarray) -> None:
        self.edges = self._surrogate.edges(slots[None].view(np.uint8), self._moved, self._interference)
        self.contested = find_contested(self.edges.utility)

    def _finish(self, beams: np.ndarray) -> None:
        self._beams_before = self.beams
        self._set_beams(beams)
        self.completed += 1

    def _direct_beams(self, kind: Direct) -> np.ndarray:
        if kind is Direct.FP:
            return exact_beams(self.problem, self._links, self.receivers)
        if self.completed > 0:  # the classic beams depend on the schedule alone
            return self.beams
        return self.problem.scale_beams(classic_allocation(kind.value, self.problem.network, self.rbg))

    def _set_schedule(self, rbg: np.ndarray) -> None:
        self.rbg = rbg
        self._links = find_links(rbg, self.problem.sizes.rbgs)

    def _set_beams(self, beams: np.ndarray) -> None:
        """The receivers that give this iteration's rates are also the next one's Γ and Y."""
        self.beams = beams
        self.receivers = find_receivers(self.problem, self._links, beams)
        self.user_rates = self.receivers.rate.sum(axis=1)
        self.wsr = weighted_sum(self.problem.network, self.user_rates)


def _where(slots: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """`chosen` at the marked slots (U, N), `otherwise` at the rest."""
    return np.where(slots.reshape(slots.shape + (1,) * (chosen.ndim - 2)), chosen, otherwise)
