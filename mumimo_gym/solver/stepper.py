"""The one implementation of an iteration, behind `solve`, the envs and the reference."""

import numpy as np

from mumimo_gym.radio.allocation import IDLE, Allocation, classic_allocation
from mumimo_gym.solver.beamformers import Beamformer, Direct
from mumimo_gym.solver.exact import exact_beams
from mumimo_gym.solver.kernels.layout import Edges
from mumimo_gym.solver.orders import decode_valid, find_contested
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rates import find_links, find_receivers, weighted_sum
from mumimo_gym.solver.rules import BeamRule, BeamView, ask_rule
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

    def __init__(self, problem: Problem, start: Allocation, beamformer: Beamformer) -> None:
        self.problem = problem
        self.completed = 0
        self._rule: BeamRule | None = None if isinstance(beamformer, Direct) else beamformer
        self._direct = beamformer if isinstance(beamformer, Direct) else None
        self._rule_state: np.ndarray | None = None
        self._set_schedule(start.rbg.copy())
        self._set_beams(problem.scale_beams(start))
        self._beams_before = self.beams

    @property
    def allocation(self) -> Allocation:
        return self.problem.allocation(self.rbg, self.beams)

    def prepare(self) -> None:
        """Build the surrogate from Γ and Y at the current beams, then the anchor Z and the direction D."""
        self._surrogate = Surrogate.build(self.problem, self._links, self.receivers)
        if self._rule is None:
            return
        iteration, self._anchors = self.completed + 1, self.beams
        if self._rule.momentum and iteration > 2:
            self._anchors = self.beams + (iteration - 2) / (iteration + 1) * (self.beams - self._beams_before)
        self._directions = self._surrogate.directions(self._anchors)

    def view(self) -> BeamView:
        return BeamView(self._surrogate, self.beams, self._anchors, self._directions, self.completed + 1)

    def move_beams(self, alpha: np.ndarray | None = None) -> None:
        """Take the beam step. A given `alpha`, float64 (U, N), stands in for the rule's."""
        if self._rule is None:
            self._moved = self._direct_beams()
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

    def price_edges(self) -> None:
        self.edges = self._surrogate.edges(self.rbg, self._moved, self._surrogate.interference(self._moved))
        self.contested = find_contested(self.edges.utility)

    def screen_edges(self) -> None:
        """A cheaper `price_edges` for when nobody will see the edges.

        `contested` and the outcome of `assign` are the same, as are the edges of every user with a slot that may move.
        The other users' slots get a utility of 1 on the RBG that they hold and will keep, and 0 elsewhere.
        """
        interference = self._surrogate.interference(self._moved)
        staying = self._surrogate.settled_users(self.rbg, self._moved, interference)[:, None] & (self.rbg >= 0)
        self.edges = self._surrogate.edges(np.where(staying, IDLE, self.rbg), self._moved, interference)
        self.edges.utility[staying, self.rbg[staying]] = 1
        self.contested = find_contested(self.edges.utility)

    def assign(self, order: np.ndarray) -> None:
        """End the iteration by decoding `order`, which must be valid: int64 (U, N), a permutation in each row."""
        rbg = decode_valid(self.edges.utility, order)
        beams = self._surrogate.candidates(self._moved, self.edges, rbg)
        changed, self._beams_before = rbg != self.rbg, self.beams
        if changed.any():
            self._set_schedule(rbg)
            self._beams_before = _where(changed, beams, self.beams)
            if self._rule_state is not None:
                self._rule_state = _where(changed, np.zeros_like(self._rule_state), self._rule_state)
        self._set_beams(beams)
        self.completed += 1

    def keep_schedule(self) -> None:
        """End the iteration with the beams of `move_beams`."""
        self._beams_before = self.beams
        self._set_beams(self._moved)
        self.completed += 1

    def advance_to_decision(self, *, skippable: bool = False) -> None:
        """The moves before `assign`. If `skippable`, the edges are fit to observe only where a user is contested."""
        self.prepare()
        self.move_beams()
        # Contests come in runs, and screening is wasted on an iteration that has one.
        if skippable and self.completed > 0 and not self.contested.any():
            self.screen_edges()
            if not self.contested.any():
                return
        self.price_edges()

    def _direct_beams(self) -> np.ndarray:
        if self._direct in (Direct.FP, None):
            return exact_beams(self.problem, self._links, self.receivers)
        if self.completed > 0:  # the classic beams depend on the schedule alone
            return self.beams
        return self.problem.scale_beams(classic_allocation(self._direct.value, self.problem.network, self.rbg))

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
