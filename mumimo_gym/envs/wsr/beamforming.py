"""`MuMimoBeamforming-v0`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.wsr.base import SolverEnv
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.power import require_beam_limit
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rules import FACTORS, Factors, Relaxed
from mumimo_gym.solver.stepper import Stepper


class BeamformingEnv(SolverEnv):
    """Choose how far each slot's beam steps, so that the WSR of a fixed schedule rises fast.

    An episode runs `horizon` iterations of V ← P(V + β (Z − V) + α D) from the `full` start. Z is Nesterov's anchor.

    Action:
        α − 1 for each slot, float32 (U, N) in [−1, 1], or as `factors` says. All zeros is Nesterov-FastFP.

    Observation:
        P-Net's six raw features, float32 (U, N, 6), zero at idle slots. With the momentum M = Z − V:
        ‖D‖ / ‖Z‖, Tr(L) / (Mt λ), ‖Z‖², max(‖Z + D‖² − 1, 0), the cosine of D and M, and τ / (τ + 10).

    Reward:
        Each step's change in WSR minus Nesterov-FastFP's, so the return is the difference of their final WSRs.

    Episode end:
        Iteration `horizon` terminates. Nothing truncates.

    Args:
        factors: `alpha` keeps β = 1. `paper` sets β = α, as the paper's P-Net does. With `both`, the action is α − 1
            and β − 1, (U, N, 2).
        safeguard: redo a step without momentum on any RBG where the WSR might fall.
        flat_action: take the action with one axis, which RLlib needs.
        reference: `nesterov`, or None. The others are as in `MultiCellSchedulingEnv`.
    """

    _reference_name = "nesterov"

    @checks.suggesting
    def __init__(
        self,
        scenario: ScenarioLike = "fixed",
        *,
        horizon: int = 100,
        safeguard: bool = False,
        reward: str = "dense",
        reference: str | None = "nesterov",
        split: str = "train",
        render_mode: str | None = None,
        flat_action: bool = False,
        factors: str = "alpha",
    ) -> None:
        self._factors = checks.choice("factors", factors, FACTORS)
        self._each = (2,) if factors == "both" else ()
        self._rule = Relaxed(1.0, momentum=True, safeguard=safeguard)
        super().__init__(scenario, horizon, reward, reference, split, render_mode)
        shape, largest = (self._sizes.users, self._sizes.slots), np.finfo(np.float32).max
        low = np.tile(np.array([0, 0, 0, 0, -1, 0], np.float32), (*shape, 1))
        high = np.tile(np.array([largest, largest, largest, largest, 1, 1], np.float32), (*shape, 1))
        self.action_space = self._slot_space(flat_action, *self._each)
        # A saved model keeps its spaces, and so tells the loader what its actions mean.
        vars(self.action_space).update(factors=factors, safeguard=self._rule.safeguard)
        self.observation_space = spaces.Box(low, high, dtype=np.float32)

    def _check_network(self, name: str, network: Network) -> None:
        super()._check_network(name, network)
        require_beam_limit(network, "choosing α for each slot")

    def _begin(self, problem: Problem, start: Allocation) -> Stepper:
        return Stepper(problem, start, self._rule, self._horizon)

    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        array = self._by_slot(checks.numeric_array("action", action), *self._each)
        checks.every("action", array, (array >= -1) & (array <= 1), "lie from -1 to 1 (see the ClipAction wrapper)")
        return 1 + array.astype(np.float64, order="C")

    def _advance(self, stepper: Stepper, action: np.ndarray) -> Iterator[float]:
        stepper.move_beams(Factors(action, action) if self._factors == "paper" else Factors.of(action))
        stepper.keep_schedule()
        yield stepper.wsr

    def _observe(self, stepper: Stepper) -> np.ndarray:
        return stepper.view().features
