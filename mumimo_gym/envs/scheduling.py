"""`MuMimoRBG-v0`."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs import rewards
from mumimo_gym.envs.instances import Split
from mumimo_gym.envs.spaces import Permutations, observation_space
from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network, sizes_of
from mumimo_gym.radio.scenario import ScenarioLike
from mumimo_gym.solver.beamformers import BeamformerLike, as_beamformer
from mumimo_gym.solver.observation import Observation, observe
from mumimo_gym.solver.orders import checked_order
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.reference import reference_trace
from mumimo_gym.solver.stepper import Stepper

SUPPLIED = -1  # the instance number of a network that came through `options`


@dataclass(frozen=True)
class _Episode:
    """All that changes. It is replaced whole, so a call that fails leaves the last one usable."""

    instance: int
    stepper: Stepper
    reference_wsr: np.ndarray  # (horizon + 1,)
    wsr: tuple[float, ...]  # so far, the start first
    paid: float = 0.0


class MultiCellSchedulingEnv(gym.Env[Observation, ArrayLike]):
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
        scenario: a preset's name, a `Scenario`, a dict of its fields, or anything with `sample(rng)`.
        horizon: iterations in an episode.
        beamformer: as in `solve`. The reference always uses `fastfp`.
        reward: `terminal`; `relative`, that divided by the reference; or `dense`, which sums to `terminal`.
        reference: `hungarian`, or None to run none and count its WSR as 0.
        split: `train`, `validation` or `test`.
        skip_uncontested: let `step` play on through the iterations in which no order matters.
        render_mode: None or `rgb_array`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012 (as gym.Env declares it)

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
        render_mode: str | None = None,
        **misspelt: Any,
    ) -> None:
        if misspelt:
            checks.keywords("argument", misspelt, list(inspect.signature(MultiCellSchedulingEnv).parameters)[:-1])
        self._horizon = checks.integer("horizon", horizon, 1)
        self._beamformer = as_beamformer(beamformer)
        self._reward = checks.choice("reward", reward, rewards.REWARDS)
        self._has_reference = reference is not None
        if self._has_reference:
            checks.choice("reference", reference, ["hungarian"])
        elif reward == "relative":
            raise ValueError("reward='relative' divides by the reference, so it cannot go with reference=None")
        self._skip_uncontested = checks.flag("skip_uncontested", skip_uncontested)
        if render_mode is not None:
            self.render_mode = checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self._split = Split(scenario, split)
        self._sizes = sizes_of(self._split.example())
        self.action_space = Permutations((self._sizes.users, self._sizes.slots))
        self.observation_space = observation_space(self._sizes)
        self._episode: _Episode | None = None

    @property
    def network(self) -> Network:
        """The episode's network."""
        return self._current("network").stepper.problem.network

    @property
    def allocation(self) -> Allocation:
        """The last decoded allocation, or the start after `reset`. Its WSR is `info["wsr"]`."""
        return self._current("allocation").stepper.allocation

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode on an instance drawn from the split.

        `options` may name one instead, as `{"instance": 3}`, or supply it, as `{"network": network, "start": start}`.
        A supplied network without a start gets a random one.
        """
        instance, network, start = self._read_options({} if options is None else options)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        if network is None:
            if instance is None:
                instance = int(self.np_random.integers(self._split.size))
            network = self._split.network(instance)
            self._check_sizes(f"the scenario's instance {instance}", network)
            start = self._split.start(instance, network)
        else:
            instance = SUPPLIED
            start = start or Allocation.random(network, self.np_random)
        problem = Problem(network)
        stepper = Stepper(problem, start, self._beamformer)
        stepper.advance_to_decision()
        if self._has_reference:
            reference_wsr = reference_trace(problem, start, self._horizon)
        else:
            reference_wsr = np.zeros(self._horizon + 1)
        self._episode = _Episode(instance, stepper, reference_wsr, (stepper.wsr,))
        return observe(stepper, self._horizon), _info(self._episode)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decode the order `action`, and run the next iteration up to its decision."""
        episode = self._current("step()")
        if episode.stepper.completed == self._horizon:
            raise gym.error.ResetNeeded("the episode has ended; call reset() before the next step()")
        order = checked_order(action, episode.stepper.rbg.shape, "action (the order)")
        stepper, wsr = copy.copy(episode.stepper), list(episode.wsr)
        while True:
            stepper.assign(order)  # in a skipped iteration every order gives the same schedule
            wsr.append(stepper.wsr)
            finished = stepper.completed == self._horizon
            stepper.advance_to_decision(skippable=self._skip_uncontested and not finished)
            if finished or not self._skip_uncontested or stepper.contested.any():
                break
        score = rewards.score(self._reward, stepper.wsr, float(episode.reference_wsr[stepper.completed]), finished)
        self._episode = replace(episode, stepper=stepper, wsr=tuple(wsr), paid=score)
        return observe(stepper, self._horizon), score - episode.paid, finished, False, _info(self._episode)

    def render(self) -> Any:
        """An RGB picture (height, width, 3) of the cells and users, who holds which RBG, and the WSR so far."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless the env is made with render_mode='rgb_array'")
            return None
        from mumimo_gym.envs.rendering import draw_frame  # Matplotlib is slow to import

        episode = self._current("render()")
        reference_wsr = episode.reference_wsr if self._has_reference else None
        return draw_frame(self.network, episode.stepper.rbg, episode.wsr, reference_wsr, self._horizon)

    def _current(self, wanted: str) -> _Episode:
        if self._episode is None:
            raise gym.error.ResetNeeded(f"call reset() before using {wanted}")
        return self._episode

    def _read_options(self, options: Mapping[str, Any]) -> tuple[int | None, Network | None, Allocation | None]:
        checks.instance_of("options", options, Mapping)
        for key in options:
            checks.choice("key of options", key, ["instance", "network", "start"])
        instance, network, start = options.get("instance"), options.get("network"), options.get("start")
        if network is None:
            if start is not None:
                raise ValueError("options['start'] needs options['network']")
            if instance is not None:
                name = f"options['instance'] in the {self._split.name} split"
                instance = checks.integer(name, instance, 0, self._split.size - 1)
            return instance, None, None
        if instance is not None:
            raise ValueError("options may hold 'instance' or 'network', not both")
        checks.instance_of("options['network']", network, Network)
        self._check_sizes("options['network']", network)
        if start is not None:
            check_fits("options['start']", start, network)
        return None, network, start

    def _check_sizes(self, name: str, network: Network) -> None:
        """Antennas and streams may vary between episodes, as the spaces do not depend on them."""
        found, expected = sizes_of(network)[:4], self._sizes[:4]
        if found != expected:
            raise ValueError(
                f"{name} has (cells, rbgs, users, slots) = {found}, but this env's spaces are for {expected}. "
                f"Make an env whose scenario has the network's sizes"
            )


def _info(episode: _Episode) -> dict[str, Any]:
    stepper = episode.stepper
    reference_wsr = float(episode.reference_wsr[stepper.completed])
    return {
        "wsr": stepper.wsr,
        "reference_wsr": reference_wsr,
        "relative_gain": rewards.relative_gain(stepper.wsr, reference_wsr),
        "iteration": stepper.completed,
        "instance": episode.instance,
        "user_rates": stepper.user_rates.copy(),
    }
