"""`MuMimoRBG-v0`."""

from __future__ import annotations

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
from mumimo_gym.solver.stepper import Stepper


class MultiCellSchedulingEnv(SolverEnv):
    """Order each user's slots, so that a greedy choice of RBGs leads to a high weighted sum rate (WSR).

    An episode optimises one network for `horizon` iterations. Each iteration improves the beams, prices every slot on
    every RBG, and asks the agent for an order. The dynamics are deterministic; only the instance is random.

    Action:
        `Permutations((U, N))`. Row u lists user u's slots, first to choose first. Each takes its best free RBG, or
        goes idle for good if none has a positive utility.

    Observation:
        Raw quantities, in units where noise, power limit and largest weight are 1.

        - `utility` (U, N, K): ξ, the surrogate value of a slot on an RBG. `signal` is its first term.
        - `candidate_power` (U, N, K): the share of the power limit that the slot would use there.
        - `rbg` (U, N): each slot's RBG, −1 where idle.
        - `rate`, `sensitivity` (U, N): r_eff in bit/s/Hz per stream, and χ.
        - `serving`, `weight`, `contested` (U,): the user's cell, its ρ, and whether its order matters now.
        - `progress`, `remaining` (1,): τ / (τ + 10), and the share of the horizon left.

    Reward:
        At the last step, the WSR minus that of FastFP with Hungarian scheduling from the same start.

    Episode end:
        Iteration `horizon` terminates. Nothing truncates.

    Args:
        scenario: a preset's name, a `Scenario`, a dict of its fields, a file, or anything with `sample(rng)`.
        horizon: iterations in an episode.
        beamformer: as in `solve`. The reference always uses `fastfp`.
        reward: `terminal`; `relative`, that divided by the reference; or `dense`, which sums to `terminal`.
        reference: `hungarian`, or None to run none and count its WSR as 0.
        split: `train`, `validation` or `test`.
        skip_uncontested: let `step` play on through the iterations in which no order matters.
        extras: further observation keys. `gain` (B, K, U) is each link's mean SNR per antenna pair in dB, and
            `channels` (B, K, U, Mr, Mt, 2) the real and imaginary parts of H in the same units.
        render_mode: None or `rgb_array`.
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
