"""`MuMimoTraffic-v0` and `MuMimoTrafficPriority-v0`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.attributes import FixedArguments
from mumimo_gym.envs.traffic.core import TrafficCore
from mumimo_gym.traffic.kernels.layout import BEGIN, STEP
from mumimo_gym.traffic.precoders import PrecoderLike
from mumimo_gym.traffic.trace import Trace

_SHOWN_TTIS = 60
_BEGIN, _STEP = np.array([BEGIN]), np.array([STEP])


class TrafficEnv(FixedArguments):
    """Share each cell's power among its users' streams, every millisecond, so that their packets arrive in time.

    Channels fade, estimates go stale, packets queue and expire, and blocks get lost. `reset` fixes all randomness.

    Action:
        float32 (U, K, d) in [0, 1]: the share p of its cell's power on an RBG that each stream asks for. Values outside
        are clipped, shares under 0.001 are off, and a cell's shares on an RBG are scaled down if they sum to over 1.

    Observation:
        Raw quantities, in units where the noise and a cell's power on one RBG are 1. By default each is (U,).

        - `queue_bits`, `packets`: what waits. `oldest_bits`, `oldest_age`: the oldest packet's rest and age.
        - `mean_throughput`: bits a TTI, moving 2% a TTI, and at least 100. `delivered_bits`: so far.
        - `last_block`: 1 if one arrived in the last TTI, −1 if one was lost, and 0 if none was sent.
        - `rows` (U, K, d, Mt, 2): g, each stream's channel by the estimate, as real and imaginary parts.
        - `accuracy`: a, the squared correlation of that estimate with the truth. `offset_db`: the back-off o.
        - `serving`, `gain` (B, U): the user's cell, and each link's mean gain. `interference` (U, K): I, as reported.
        - `budget`, `symbols`, `tti` (1,): a packet's TTIs (0 for no deadline), a stream's symbols, and the time.

    Reward:
        The sum of `info["user_rewards"]`: −1 for each dropped frame, −1 for each waiting file, or under `full-buffer`
        the rise in ln(10 + bits / horizon).

    Episode end:
        The last TTI truncates. Nothing terminates.

    Args:
        scenario: `small`, `macro`, a `TrafficScenario`, a dict of its fields, a file, or anything that samples traces.
        traffic: `frames`, `files` or `full-buffer`.
        horizon: TTIs in an episode, unless the scenario's traces are shorter.
        precoder: `rzf`, `slnr`, or a function from the observation and the shares to beams (U, K, Mt, d).
        split: `train`, `validation` or `test`.
        extras: `estimates` (B, K, U, Mr, Mt, 2) adds all of Ĥ.
        render_mode: None or `rgb_array`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012 (as gym.Env declares it)
    _by_priority = False

    @checks.suggesting
    def __init__(
        self,
        scenario: Any = "small",
        *,
        traffic: str = "frames",
        horizon: int = 200,
        precoder: PrecoderLike = "rzf",
        split: str = "train",
        extras: Iterable[str] = (),
        render_mode: str | None = None,
    ) -> None:
        self.metadata = dict(self.metadata)  # vector envs write their autoreset mode into their first env's
        if render_mode is not None:
            self.render_mode = checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self._core = TrafficCore(
            1,
            self._by_priority,
            scenario,
            traffic=traffic,
            horizon=horizon,
            precoder=precoder,
            split=split,
            extras=extras,
        )
        self.action_space, self.observation_space = self._core.action_space, self._core.observation_space
        self._sizes = self._core.sizes
        self._left: int | None = None  # TTIs
        self._history: deque[np.ndarray] = deque(maxlen=_SHOWN_TTIS)  # for `render`

    @property
    def trace(self) -> Trace:
        """The episode's trace. It holds the truth and the future, so an agent that reads it is an oracle."""
        self._require_episode("trace")
        return self._core.simulator.traces[0]

    def reset(self, *, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode on an instance drawn from the split.

        `options` may name one instead, as `{"instance": 3}`, or supply `{"trace": trace}`, which is played whole.
        """
        core, start = self._core, self._core.read_options(options)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        core.load(0, start := start or core.draw(self.np_random))
        core.simulator.run(_BEGIN, core.simulator.no_actions)
        self._left = start.horizon
        self._history.clear()
        return core.observe(0), self._info()

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one TTI."""
        if not self._left:
            self._require_episode("step()")
            raise gym.error.ResetNeeded("the episode has ended; call reset() before the next step()")
        simulator = self._core.simulator
        simulator.run(_STEP, *simulator.form_beams(_STEP, self._checked_action(action)))
        self._left -= 1
        if self.render_mode:
            self._history.append(simulator.report.counts[:, 0].copy())
        info = self._info()
        return self._core.observe(0), float(np.add.reduce(info["user_rewards"])), False, self._left == 0, info

    def render(self) -> Any:
        """An RGB picture (height, width, 3) of the map, each cell's streams and power, the queues, and the losses."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless the env is made with render_mode='rgb_array'")
            return None
        from mumimo_gym.envs.traffic.picture import draw_frame  # most runs never need Pillow

        self._require_episode("render()")
        return draw_frame(self._core.simulator, self._history, _SHOWN_TTIS)

    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        return self._core.checked_actions(action)

    def _require_episode(self, wanted: str) -> None:
        if self._left is None:
            raise gym.error.ResetNeeded(f"call reset() before using {wanted}")

    def _info(self) -> dict[str, Any]:
        simulator = self._core.simulator
        numbers = {"instance": int(self._core.instances[0]), "score": float(simulator.episodes["score"][0])}
        return numbers | simulator.outcome(0)


class TrafficPriorityEnv(TrafficEnv):
    """The task of `TrafficEnv`, with its arguments, in the form that stock algorithms expect.

    Action:
        float32 (3 U,) in [−1, 1], user by user. The numbers x, y and z give `pair_users` the weight
        exp(4 x) / `mean_throughput`, the power 15 y dB, and the margin 1.5 × 3^z. All zeros is proportional fairness.
        Values outside are clipped.

    Observation:
        float32 (16 U,), user by user, of order 1 and within ±4. Those marked * are 0 for a user without a packet.

        - 0: whether it has data. 1*, 2*: the logs of its queue, and of its oldest packet's rest.
        - 3*: that packet's age, as a share of the budget or else as a log.
        - 4: the predicted rate with the cell to itself, if it has data.
        - 5*, 6*: the log of the TTIs that the packet needs at that rate, and the share of the budget then to spare.
        - 7, 8: the logs of `mean_throughput`, and of the mean rate so far.
        - 9, 10, 11: `last_block`, `accuracy`, and `offset_db` / 10.
        - 12, 13, 14: the logs of the own gain, of that over the other cells', and of the mean `interference`.
        - 15: the share of the cell's users with data.
    """

    _by_priority = True
