"""The env that chooses beam steps on a fixed schedule, `MuMimoBeamforming-v0`."""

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
    """Choose how far each slot's beam steps, so that the weighted sum rate (WSR) of a fixed schedule rises fast.

    Its id is `MuMimoBeamforming-v0`. Each of U users has N slots, and slot i holds RBG i. An episode starts from random
    beams, and runs `horizon` iterations of V ← P(V + β (Z − V) + α D). V is a slot's beam, Z is Nesterov's anchor, D is
    the FastFP direction, and P scales a beam down to the power limit.

    ## Action space

    It is a float32 `Box` from −1 to 1, and values outside are refused. All zeros is Nesterov-FastFP.

    | `factors` | shape | meaning |
    |---|---|---|
    | `alpha` | (U, N) | α − 1, with β = 1 |
    | `paper` | (U, N) | α − 1, with β = α as in the paper's P-Net |
    | `both` | (U, N, 2) | α − 1 and β − 1 |

    ## Observation space

    It is a float32 `Box` (U, N, 6) of P-Net's raw features, which are zero at idle slots. L is the curvature of the
    surrogate, and λ its Frobenius norm.

    | index | feature | range | meaning |
    |---|---|---|---|
    | 0 | ‖D‖ / ‖Z‖ | ≥ 0 | the step's relative length |
    | 1 | Tr(L) / (Mt λ) | ≥ 0 | the mean curvature, as a share of its bound |
    | 2 | ‖Z‖² | ≥ 0 | the anchor's power, as a share of the limit |
    | 3 | max(‖Z + D‖² − 1, 0) | ≥ 0 | how far a plain step would pass the limit |
    | 4 | cos(D, Z − V) | −1 to 1 | how well the step agrees with the momentum |
    | 5 | τ / (τ + 10) | 0 to 1 | the progress in iteration τ |

    ## Rewards

    The reference is Nesterov-FastFP, played from the same start. A WSR is in bit/s/Hz.

    | `reward` | paid | value |
    |---|---|---|
    | `dense` | at every step | the change in WSR minus the reference's, so the return is that of `terminal` |
    | `terminal` | at the last step | the WSR minus the reference's |
    | `relative` | at the last step | that difference, divided by the reference's WSR |

    ## Info

    | key | type | meaning |
    |---|---|---|
    | `wsr`, `reference_wsr` | float | the agent's and the reference's WSR, in bit/s/Hz |
    | `relative_gain` | float | `wsr / reference_wsr - 1` |
    | `iteration`, `instance` | int | the number of finished iterations, and the instance's index |
    | `user_rates` | float64 (U,) | each user's rate in bit/s/Hz, unweighted |
    | `rbg_wsr`, `reference_rbg_wsr` | float64 (K,) | each RBG's part of `wsr` and of `reference_wsr` |

    ## Episode end

    The episode terminates after iteration `horizon`. It is never truncated.

    Args:
        scenario: Where networks come from, as in `MultiCellSchedulingEnv`.
        horizon: The number of iterations in an episode.
        safeguard: Redo a step without momentum on any RBG where the WSR might fall.
        reward: `dense`, `terminal` or `relative`.
        reference: `nesterov`, or None to run no reference and count its WSR as 0.
        split: `train`, `validation` or `test`.
        render_mode: None or `rgb_array`.
        flat_action: Take the action with one axis, which RLlib needs.
        factors: What the action sets: `alpha`, `paper` or `both`.

    Examples:
        >>> env = BeamformingEnv("small", horizon=5)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step(np.zeros((6, 6)))  # the reference's own step
        >>> observation.shape, reward
        ((6, 6, 6), 0.0)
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
