"""What the envs of the paper's task share: instances, the reference, rewards, `info` and rendering."""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.attributes import FixedArguments
from mumimo_gym.envs.options import SUPPLIED, read_options
from mumimo_gym.envs.wsr import rewards
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network, sizes_of
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.radio.splits import Split
from mumimo_gym.solver.loop import checked_iterations
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.reference import REFERENCES, WsrTrace, reference_trace, wsr_by_rbg
from mumimo_gym.solver.stepper import Stepper


class _Episode(NamedTuple):
    """The state of a running episode. It is replaced whole, so a call that fails leaves the last one usable."""

    instance: int
    stepper: Stepper
    reference: WsrTrace
    wsr: tuple[float, ...]  # so far, the start first
    paid: float = 0.0


class SolverEnv(FixedArguments, abc.ABC):
    """A stepper that pauses for an action in every iteration. A subclass says where, and what the agent sees there."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012 (as gym.Env declares it)
    _reference_name: str
    _rewards: tuple[str, ...] = rewards.REWARDS

    def __init__(
        self,
        scenario: ScenarioLike,
        horizon: int,
        reward: str,
        reference: str | None,
        split: str,
        render_mode: str | None,
    ) -> None:
        self.metadata = dict(self.metadata)  # vector envs write their autoreset mode into their first env's
        self._horizon = self._length = checked_iterations("horizon", horizon, 1)  # the short env plays fewer
        self._reward = checks.choice("reward", reward, self._rewards)
        self._has_reference = reference is not None
        if self._has_reference:
            checks.choice("reference", reference, [self._reference_name])
        elif reward in rewards.SCALES:
            raise ValueError(
                f"reward={reward!r} divides by the reference, so it cannot go with reference=None. 'terminal' can"
            )
        if render_mode is not None:
            self.render_mode = checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self._split = Split(scenario, split)
        example = self._split.example()
        self._sizes = sizes_of(example)
        self._check_network("the scenario", example)
        check_memory("the reference's trace", {"horizon": self._horizon}, 24 * self._horizon * self._sizes.rbgs)
        self._episode: _Episode | None = None

    @abc.abstractmethod
    def _begin(self, problem: Problem, start: Allocation) -> Stepper:
        """Make the episode's stepper, paused at its first decision."""

    @abc.abstractmethod
    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        """The action as the stepper takes it. This changes nothing, so a vector env can ask before any env steps."""

    @abc.abstractmethod
    def _advance(self, stepper: Stepper, action: np.ndarray) -> Iterator[float]:
        """Run to the next decision, and yield the WSR of each iteration on the way."""

    @abc.abstractmethod
    def _observe(self, stepper: Stepper) -> Any: ...

    def _play_reference(self, stepper: Stepper, start: Allocation) -> WsrTrace:
        """The reference's episode from `start`. `stepper` is the agent's, at its first decision."""
        return reference_trace(self._reference_name, stepper.problem, start, self._horizon)

    @property
    def network(self) -> Network:
        """The `Network` that this episode optimises."""
        return self._current("network").stepper.problem.network

    @property
    def allocation(self) -> Allocation:
        """The `Allocation` after the last finished iteration, or the start after `reset`. Its WSR is `info["wsr"]`."""
        return self._current("allocation").stepper.allocation

    def reset(self, *, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, by default on an instance drawn from the split.

        Args:
            seed: Seeds the draw of this instance and of the following ones.
            options: `{"instance": 3}` names an instance of the split. `{"network": network, "start": start}` supplies
                one, and a network without a start gets one with random beams.

        Returns:
            The first observation, and the info.
        """
        chosen = self._read_options(options)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        instance, network, start = self._draw(self.np_random, *chosen)
        stepper = self._begin(Problem(network), start)
        if self._has_reference:
            reference = self._play_reference(stepper, start)
        else:
            reference = WsrTrace(np.zeros(self._length + 1), np.zeros((self._length + 1, self._sizes.rbgs)))
        self._episode = _Episode(instance, stepper, reference, (stepper.wsr,))
        return self._observe(stepper), _info(self._episode)

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Finish this iteration with `action`, and run the next one up to its decision.

        Args:
            action: An element of `action_space`. A bad one is refused, and changes nothing.

        Returns:
            The observation, the reward, whether the episode has terminated, False for truncation, and the info.
        """
        episode = self._current("step()")
        if episode.stepper.completed == self._length:
            raise gym.error.ResetNeeded("the episode has ended; call reset() before the next step()")
        stepper = copy.copy(episode.stepper)
        wsr = (*episode.wsr, *self._advance(stepper, self._checked_action(action)))
        finished = stepper.completed == self._length
        score = rewards.score(self._reward, wsr[-1], float(episode.reference.wsr[stepper.completed]), finished)
        self._episode = _Episode(episode.instance, stepper, episode.reference, wsr, score)
        return self._observe(stepper), score - episode.paid, finished, False, _info(self._episode)

    def render(self) -> Any:
        """Draw the cells and users, who holds which RBG, and the WSR so far.

        Returns:
            An RGB picture, uint8 (400, 1200, 3), or None if the env has no `render_mode`.
        """
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless the env is made with render_mode='rgb_array'")
            return None
        from mumimo_gym.envs.wsr.picture import draw_frame  # most runs never need Pillow

        episode = self._current("render()")
        reference_wsr = episode.reference.wsr if self._has_reference else None
        return draw_frame(self.network, episode.stepper.rbg, episode.wsr, reference_wsr, self._length)

    def _draw(
        self, rng: np.random.Generator, instance: int | None, network: Network | None, start: Allocation | None
    ) -> tuple[int, Network, Allocation]:
        """Draw whichever of the instance, the network and the start `reset`'s options have left open."""
        full = REFERENCES[self._reference_name].keeps_schedule
        if network is not None:
            return SUPPLIED, network, start or (Allocation.full if full else Allocation.random)(network, rng)
        if instance is None:
            instance = int(rng.integers(self._split.size))
        network = self._split.network(instance)
        self._check_network(f"the scenario's instance {instance}", network)
        return instance, network, self._split.start(instance, network, full=full)

    def _slot_space(self, flat_action: bool, *each: int) -> gym.spaces.Box:
        """An action space with a number from −1 to 1 for each slot, or with `each` such numbers."""
        shape = (self._sizes.users, self._sizes.slots, *each)
        flat = checks.flag("flat_action", flat_action)
        return gym.spaces.Box(-1, 1, (math.prod(shape),) if flat else shape, np.float32)

    def _by_slot(self, action: np.ndarray, *each: int) -> np.ndarray:
        """Check the shape of an action from `_slot_space`, and reshape it to (U, N, *each)."""
        shape: Any = self.action_space.shape
        checks.shape(
            "action", action, shape, (", " if len(shape) > 1 else " × ").join(["users", "slots", *map(str, each)])
        )
        return action.reshape(self._sizes.users, self._sizes.slots, *each)

    def _current(self, wanted: str) -> _Episode:
        if self._episode is None:
            raise gym.error.ResetNeeded(f"call reset() before using {wanted}")
        return self._episode

    def _read_options(self, options: Mapping[str, Any] | None) -> tuple[int | None, Network | None, Allocation | None]:
        instance, network, start = read_options(options, self._split, network=Network, start=Allocation)
        if network is not None:
            self._check_network("options['network']", network)
        if start is not None:
            check_fits("options['start']", start, network)
        return instance, network, start

    def _check_network(self, name: str, network: Network) -> None:
        """Refuse a network that does not fit the spaces. They do not depend on antennas and streams, which may vary."""
        found, expected = sizes_of(network)[:4], self._sizes[:4]
        if found != expected:
            raise ValueError(
                f"{name} has (cells, rbgs, users, slots) = {found}, but this env's spaces are for {expected}. "
                f"Make an env whose scenario has the network's sizes"
            )


def _info(episode: _Episode) -> dict[str, Any]:
    stepper, wsr = episode.stepper, episode.wsr[-1]
    reference_wsr = float(episode.reference.wsr[stepper.completed])
    return {
        "wsr": wsr,
        "reference_wsr": reference_wsr,
        "relative_gain": rewards.relative_gain(wsr, reference_wsr),
        "iteration": stepper.completed,
        "instance": episode.instance,
        "user_rates": stepper.prepared.user_rates.copy(),
        "rbg_wsr": wsr_by_rbg(stepper),
        "reference_rbg_wsr": episode.reference.by_rbg[stepper.completed].copy(),
    }
