"""The scheduling env of the paper's task, `MuMimoRBG-v0`."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.spaces import Permutations
from mumimo_gym.envs.wsr.base import SolverEnv
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.beamformers import BeamformerLike, as_beamformer, check_combination
from mumimo_gym.solver.decisions import follow_order, reach_decision
from mumimo_gym.solver.observation import Observation, checked_extras, observe
from mumimo_gym.solver.orders import checked_order
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.reference import WsrTrace, reference_trace
from mumimo_gym.solver.stepper import Stepper


class MultiCellSchedulingEnv(SolverEnv):
    """Order each user's slots, so that a greedy choice of RBGs leads to a high weighted sum rate (WSR).

    Its id is `MuMimoRBG-v0`. B cells serve U users on K resource block groups (RBGs), and each user has N slots. **The
    paper's "slot" is a user's place for one RBG and one beam. It is not NR's unit of time**: here no time passes, and
    the channels stay as they are.

    An episode optimises one network for `horizon` iterations. Each iteration improves the beams, prices every slot on
    every RBG, and asks the agent for an order. The dynamics are deterministic, and only the instance is random.

    ## Action space

    | space | shape | type | meaning |
    |---|---|---|---|
    | `Permutations` | (U, N) | int64 | Row u lists the slots of user u, in the order in which they choose. |

    In its turn, a slot takes the free RBG of largest utility. If none has a positive utility, it goes idle for good.

    ## Observation space

    It is a `Dict` of raw quantities, in units where the noise, the power limit and the largest weight are 1.

    | key | shape | type | range | meaning |
    |---|---|---|---|---|
    | `utility` | (U, N, K) | float32 | any | ξ, the surrogate value of a slot on an RBG; 0 for an idle slot |
    | `signal` | (U, N, K) | float32 | any | the first term of ξ, before interference is subtracted |
    | `candidate_power` | (U, N, K) | float32 | 0 to 1 | the share of the power limit that it would use there |
    | `rbg` | (U, N) | int16 | −1 to K − 1 | each slot's RBG, or −1 where it is idle |
    | `rate` | (U, N) | float32 | ≥ 0 | r_eff, the slot's rate in bit/s/Hz for each stream |
    | `sensitivity` | (U, N) | float32 | ≥ 0 | χ, how much interference costs the slot |
    | `serving` | (U,) | int16 | 0 to B − 1 | the user's cell |
    | `weight` | (U,) | float32 | 0 to 1 | ρ, the user's weight |
    | `contested` | (U,) | int16 | 0 or 1 | whether two of its slots want one RBG, so that its order matters |
    | `progress` | (1,) | float32 | 0 to 1 | τ / (τ + 10) in iteration τ |
    | `remaining` | (1,) | float32 | 0 to 1 | the share of the horizon that is left |
    | `gain` (an extra) | (B, K, U) | float32 | any | each link's mean SNR for an antenna pair, in dB |
    | `channels` (an extra) | (B, K, U, Mr, Mt, 2) | float32 | any | the real and imaginary parts of H |

    ## Rewards

    The reference is FastFP with Hungarian scheduling, played from the same start. A WSR is in bit/s/Hz.

    | `reward` | paid | value |
    |---|---|---|
    | `terminal` | at the last step | the WSR minus the reference's |
    | `relative` | at the last step | that difference, divided by the reference's WSR |
    | `dense` | at every step | the change in that difference, so the return is that of `terminal` |

    ## Info

    | key | type | meaning |
    |---|---|---|
    | `wsr` | float | the WSR after the last finished iteration, in bit/s/Hz |
    | `reference_wsr` | float | the reference's WSR after as many iterations |
    | `relative_gain` | float | `wsr / reference_wsr - 1`, or 0 where the reference has 0 |
    | `iteration` | int | the number of finished iterations |
    | `instance` | int | the instance's index in the split, or −1 for a supplied network |
    | `user_rates` | float64 (U,) | each user's rate in bit/s/Hz, unweighted |
    | `rbg_wsr`, `reference_rbg_wsr` | float64 (K,) | each RBG's part of `wsr` and of `reference_wsr` |

    ## Episode end

    The episode terminates after iteration `horizon`. It is never truncated.

    Args:
        scenario: Where networks come from: a preset's name, a `Scenario`, a dict of its fields, a file, or anything
            with `sample(rng)`.
        horizon: The number of iterations in an episode.
        beamformer: The beam step, as in `solve`. The reference always uses `fastfp`.
        reward: `terminal`, `relative` or `dense`.
        reference: `hungarian`, or None to run no reference and count its WSR as 0.
        split: `train`, `validation` or `test`. No two share an instance.
        skip_uncontested: Let `step` play on through the iterations in which no order matters.
        extras: Further observation keys, from `gain` and `channels`.
        render_mode: None or `rgb_array`.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("mumimo_gym:MuMimoRBG-v0", scenario="small", horizon=1)
        >>> observation, info = env.reset(seed=0)
        >>> observation["utility"].shape  # users, slots, RBGs
        (6, 6, 6)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> terminated, reward == info["wsr"] - info["reference_wsr"]
        (True, True)
    """

    _reference_name = "hungarian"

    @checks.suggesting
    def __init__(
        self,
        scenario: ScenarioLike = "joint",
        *,
        horizon: int = 100,
        beamformer: BeamformerLike = "fastfp",
        reward: str = "terminal",
        reference: str | None = "hungarian",
        split: str = "train",
        skip_uncontested: bool = False,
        extras: Iterable[str] = (),
        render_mode: str | None = None,
    ) -> None:
        self._beamformer = as_beamformer(beamformer)
        self._skip_uncontested = checks.flag("skip_uncontested", skip_uncontested)
        self._extras = checked_extras(extras)
        super().__init__(scenario, horizon, reward, reference, split, render_mode)
        self.action_space = Permutations((self._sizes.users, self._sizes.slots))
        self.observation_space = _observation_space(self._sizes, self._extras)

    def _check_network(self, name: str, network: Network) -> None:
        super()._check_network(name, network)
        check_combination(network, self._beamformer, scheduled=True)
        if "channels" in self._extras:
            expected = self._sizes.channel_shape
            checks.shape(f"the channels of {name}", network.channels, expected, "cells, rbgs, users, rx, tx")

    def _begin(self, problem: Problem, start: Allocation) -> Stepper:
        stepper = Stepper(problem, start, self._beamformer, self._horizon)
        reach_decision(stepper)
        return stepper

    def _play_reference(self, stepper: Stepper, start: Allocation) -> WsrTrace:
        begun = copy.copy(stepper) if self._beamformer is as_beamformer("fastfp") else None  # iteration 1 is the same
        return reference_trace(self._reference_name, stepper.problem, start, self._horizon, begun)

    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        return checked_order(action, (self._sizes.users, self._sizes.slots), "action (the order)")

    def _advance(self, stepper: Stepper, action: np.ndarray) -> Iterator[float]:
        return follow_order(stepper, action, skip_uncontested=self._skip_uncontested)

    def _observe(self, stepper: Stepper) -> Observation:
        return observe(stepper, self._extras)


def _observation_space(sizes: Sizes, extras: tuple[str, ...]) -> spaces.Space[Any]:
    users, slots, edges = (sizes.users,), (sizes.users, sizes.slots), (sizes.users, sizes.slots, sizes.rbgs)
    largest = float(np.finfo(np.float32).max)
    links = (sizes.cells, sizes.rbgs, sizes.users)
    optional = {"gain": links, "channels": (*links, sizes.rx_antennas, sizes.tx_antennas, 2)}
    return spaces.Dict(
        {
            **{name: spaces.Box(-largest, largest, optional[name], np.float32) for name in extras},
            "candidate_power": spaces.Box(0, 1, edges, np.float32),
            "contested": spaces.Box(0, 1, users, np.int16),
            "progress": spaces.Box(0, 1, (1,), np.float32),
            "rate": spaces.Box(0, largest, slots, np.float32),
            "rbg": spaces.Box(-1, sizes.rbgs - 1, slots, np.int16),
            "remaining": spaces.Box(0, 1, (1,), np.float32),
            "sensitivity": spaces.Box(0, largest, slots, np.float32),
            "serving": spaces.Box(0, sizes.cells, users, np.int16),
            "signal": spaces.Box(-largest, largest, edges, np.float32),
            "utility": spaces.Box(-largest, largest, edges, np.float32),
            "weight": spaces.Box(0, 1, users, np.float32),
        }
    )
