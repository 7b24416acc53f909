"""The scheduling envs for training, `MuMimoRBGShort-v0` and `MuMimoRBGFlatShort-v0`."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from mumimo_gym import checks
from mumimo_gym.envs.wsr import rewards
from mumimo_gym.envs.wsr.flat import FlatSchedulingEnv
from mumimo_gym.envs.wsr.scheduling import MultiCellSchedulingEnv
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.beamformers import as_beamformer
from mumimo_gym.solver.decisions import follow_order, reach_decision
from mumimo_gym.solver.loop import iterate
from mumimo_gym.solver.reference import WsrTrace
from mumimo_gym.solver.schedulers import as_scheduler
from mumimo_gym.solver.stepper import Stepper


class ShortSchedulingEnv(MultiCellSchedulingEnv):
    """The decisions that settle `MultiCellSchedulingEnv`, and a quick estimate of where they lead. Train here.

    Its id is `MuMimoRBGShort-v0`. It has the instances of `MuMimoRBG-v0`, and a policy trained here plays that env as
    it is. The agent orders the slots in the first two iterations, where it sees exactly what it would see there. Then
    the schedule is kept, and a short rollout with Nesterov's momentum stands for the rest of the horizon.

    ## Action space

    It is that of `MultiCellSchedulingEnv`: `Permutations` of shape (U, N).

    ## Observation space

    It is that of `MultiCellSchedulingEnv`. `remaining` is a share of `horizon`, so it does not reach 0.

    ## Rewards

    The reference makes the same decisions by Hungarian matching, and has the same rollout.

    | `reward` | paid | value |
    |---|---|---|
    | `scaled` | at the last step | 10 times the relative gain over the reference, so 1 is a gain of 10% |
    | `terminal`, `relative`, `dense` | | as in `MultiCellSchedulingEnv` |

    ## Info

    It is that of `MultiCellSchedulingEnv`. `relative_gain` estimates the full task's, while `wsr` stays below it.

    ## Episode end

    A step plays on until a user is contested. The one that ends iteration `decisions` also plays the rollout, and
    terminates the episode. So an episode has one or two steps by default. It is never truncated.

    Args:
        scenario: Where networks come from, as in `MultiCellSchedulingEnv`.
        horizon: That of the full task for which it stands.
        decisions: The number of iterations in which the agent schedules.
        rollout: The number of iterations after those. The default is 2.4 √horizon, if the horizon has room for it.
        reward: `scaled`, `terminal`, `relative` or `dense`.
        reference: `hungarian`, or None to run no reference and count its WSR as 0.
        split: `train`, `validation` or `test`.
        extras: Further observation keys, from `gain` and `channels`.
        render_mode: None or `rgb_array`.

    Examples:
        >>> env = ShortSchedulingEnv("small")
        >>> observation, info = env.reset(seed=0)
        >>> terminated = False
        >>> while not terminated:
        ...     observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> info["iteration"], reward == 10 * info["relative_gain"]
        (26, True)
    """

    _rewards = ("scaled", *rewards.REWARDS)

    @checks.suggesting
    def __init__(
        self,
        scenario: ScenarioLike = "joint",
        *,
        horizon: int = 100,
        decisions: int = 2,
        rollout: int | None = None,
        reward: str = "scaled",
        reference: str | None = "hungarian",
        split: str = "train",
        extras: Iterable[str] = (),
        render_mode: str | None = None,
    ) -> None:
        super().__init__(
            scenario,
            horizon=horizon,
            reward=reward,
            reference=reference,
            split=split,
            extras=extras,
            render_mode=render_mode,
        )
        self._decisions = min(checks.integer("decisions", decisions, 1), self._horizon)
        room = self._horizon - self._decisions
        if rollout is None:
            rollout = min(round(2.4 * math.sqrt(self._horizon)), room)
        elif checks.integer("rollout", rollout, 0) > room:
            raise ValueError(f"rollout must be at most {room}, the horizon's iterations after the decisions")
        self._length = self._decisions + int(rollout)

    def _play_reference(self, stepper: Stepper, start: Allocation) -> WsrTrace:
        stepper = copy.copy(stepper)
        return WsrTrace.record(stepper, self._cut_short(stepper, iterate(stepper, as_scheduler("hungarian"))))

    def _advance(self, stepper: Stepper, action: np.ndarray) -> Iterator[float]:
        yield from self._cut_short(stepper, follow_order(stepper, action, skip_uncontested=True))
        if stepper.priced is None:  # for the last observation
            reach_decision(stepper)

    def _cut_short(self, stepper: Stepper, scheduled: Iterator[float]) -> Iterator[float]:
        """Follow the `scheduled` iterations, and if they reach the end of the decisions, the rollout."""
        yield from islice(scheduled, self._decisions - stepper.completed)
        if stepper.completed == self._decisions:
            stepper.change_beamformer(as_beamformer("nesterov"))
            yield from islice(iterate(stepper, None), self._length - self._decisions)


class FlatShortSchedulingEnv(FlatSchedulingEnv, ShortSchedulingEnv):
    """The episodes of `ShortSchedulingEnv`, in the form that stock algorithms expect.

    Its id is `MuMimoRBGFlatShort-v0`. A policy trained here plays `MuMimoRBGFlat-v0` as it is.

    ## Action space

    It is that of `FlatSchedulingEnv`: a score for each slot.

    ## Observation space

    It is that of `FlatSchedulingEnv`: a `Dict` of squashed vectors.

    ## Rewards

    They are those of `ShortSchedulingEnv`.

    ## Info

    It is that of `ShortSchedulingEnv`.

    ## Episode end

    The episode terminates after the rollout, as in `ShortSchedulingEnv`.

    Args:
        scenario: Where networks come from, as in `MultiCellSchedulingEnv`.
        flat_action: Take the action with one axis, which RLlib needs.
        **arguments: The other arguments of `ShortSchedulingEnv`, such as `rollout`.

    Examples:
        >>> env = FlatShortSchedulingEnv("small", decisions=1)
        >>> observation, info = env.reset(seed=0)
        >>> env.step(np.zeros((6, 6)))[2]
        True
    """
