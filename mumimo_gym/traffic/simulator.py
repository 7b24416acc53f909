"""A batch of episodes over plain arrays, so a copy or a pickle continues identically."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mumimo_gym.compiler.lanes import LANES, padded
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.threads import Threads
from mumimo_gym.traffic.generated import GeneratedTrace, episode_record
from mumimo_gym.traffic.kernels import layout
from mumimo_gym.traffic.kernels.layout import COUNTS, STEP, Observed, Report, World
from mumimo_gym.traffic.kernels.precoding import settle_batch
from mumimo_gym.traffic.kernels.priority import FEATURES
from mumimo_gym.traffic.kernels.tti import Options, play
from mumimo_gym.traffic.observation import Observation, as_parts, empty_observed
from mumimo_gym.traffic.pairing import shares_of_priorities
from mumimo_gym.traffic.precoders import PRECODERS, PrecoderLike, ask_precoder
from mumimo_gym.traffic.trace import Trace, amplification, traffic_of

_UNUSED_BEAMS = np.zeros((1, 1, 1, 1, 1), np.complex64)
Index = int | slice


class Simulator:
    """`load` gives an env its trace, and `run` begins or steps any of the envs. A call that fails changes nothing."""

    def __init__(
        self, sizes: Sizes, envs: int, precoder: PrecoderLike, *, every_estimate: bool, by_priority: bool
    ) -> None:
        cells, rbgs, users, _, rx, tx, streams = self.sizes = sizes
        self._precoder = precoder
        number = PRECODERS[precoder] if isinstance(precoder, str) else layout.GIVEN_BEAMS
        self._options = Options(number, every_estimate or number != layout.RZF, by_priority)
        self.traces: list[Any] = [None] * envs
        self._supplied: set[int] = set()
        self.episodes, self._users = np.zeros(envs, layout.EPISODE), np.zeros((envs, users), layout.USER)
        self.observed = empty_observed(sizes, envs)
        self.features = np.zeros((envs, users, FEATURES), np.float32)
        blocks, by_stream = padded(users) // LANES, (envs, users, rbgs, streams)
        # Those with an axis of length 0 grow when a trace needs them.
        self._world = World(
            paths=np.zeros((envs, cells, blocks, 4, 0, 2, LANES), np.float32),
            doppler=np.zeros((envs, cells, blocks, 0, 2, LANES)),
            accuracy=np.zeros((envs, 0, users), np.float32),
            arrivals=np.zeros((envs, 0, users), np.int64),
            channels=np.zeros((envs, 0, rbgs, users, rx, tx), np.complex64),
            next_estimates=np.zeros((envs, 0, rbgs, users, rx, tx), np.complex64),
            estimates=np.zeros((envs, cells, rbgs, users, rx, tx), np.complex64),
            directions=np.zeros((*by_stream, rx), np.complex64),
        )
        counts, power = np.zeros((len(COUNTS), envs, users), np.int64), np.zeros((envs, cells, rbgs))
        self.report = Report(counts, np.zeros((envs, users)), power, np.zeros(by_stream), np.zeros(by_stream))
        self.no_actions = np.zeros((envs, users, 1, 3) if by_priority else by_stream, np.float32)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays may be read-only, as under Ray, or be the original's own. The kernels write to them."""
        for name, value in state.items():
            if isinstance(value, Observed | World | Report):
                state[name] = type(value)(*(array.copy() for array in value))
            elif isinstance(value, np.ndarray):
                state[name] = value.copy()
        vars(self).update(state)

    def load(self, n: int, trace: Trace, horizon: int) -> None:
        """Env n is then to BEGIN. The trace must have the simulator's sizes, and at least `horizon` TTIs."""
        fields = {"traffic": layout.TRAFFIC.index(traffic_of(trace)), "horizon": horizon, "budget": trace.budget or 0}
        if isinstance(trace, GeneratedTrace):
            fields |= trace.recipe | {"generated": 1}
            arrays = {"paths": trace.paths, "doppler": trace.doppler, "accuracy": trace.drop.accuracy}
            self._supplied.discard(n)
        else:
            first = trace.estimates[0] * np.float64(amplification(trace))
            arrays = {"accuracy": trace.accuracy, "channels": first, "next_estimates": first}
            arrays |= {} if trace.arrivals is None else {"arrivals": trace.arrivals}
            self._supplied.add(n)
        for name, array in arrays.items():
            self._put(name, n, array)
        fields |= {"symbols": trace.symbols, "csi_period": trace.csi_period, "accuracy_rows": len(arrays["accuracy"])}
        self.traces[n], self.episodes[n] = trace, episode_record(fields)[0]
        self.observed.gain[n], self.observed.serving[n] = trace.gain * amplification(trace) ** 2, trace.serving

    def form_beams(self, jobs: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ask a user's precoder, which may fail. Returns shares without the streams that it left out, and its beams."""
        if isinstance(self._precoder, str):
            return actions, _UNUSED_BEAMS
        if self._options.by_priority:
            actions = shares_of_priorities(self.observed, actions)
        shares, beams = np.empty_like(self.report.shares), np.zeros_like(self.observed.rows)
        settle_batch(shares, np.empty_like(self.report.power), actions, self.observed)
        for n in np.flatnonzero(jobs == STEP).tolist():
            beams[n] = ask_precoder(self._precoder, self.observation(n, ("estimates",)), shares[n])
        return actions * beams.any(axis=4), beams

    def run(
        self,
        jobs: np.ndarray,
        actions: np.ndarray,
        beams: np.ndarray = _UNUSED_BEAMS,
        threads: Threads | None = None,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """`actions` and `beams` come from `form_beams`. Each thread makes one call, the second after `meanwhile`."""
        for n in self._supplied:
            if jobs[n] == STEP:
                self._read_tti(n)
        state = actions, beams, self.episodes, self._users, self.observed, self._world, self.report, self.features
        tickets = np.zeros(1, np.int64)
        if threads is None:
            play(jobs, tickets, *state, self._options)
            return

        def work(thread: int) -> None:
            if thread == 1 and meanwhile is not None:
                meanwhile()
            play(jobs, tickets, *state, self._options)

        threads.map(work, range(min(threads.count, len(jobs))))

    def observation(self, n: Index, extras: tuple[str, ...]) -> Observation:
        """Fresh arrays, of one env or of a slice of them."""
        observation = {key: array[n].copy() for key, array in zip(self.observed._fields, self.observed, strict=True)}
        observation["rows"] = as_parts(observation["rows"])
        if extras:
            observation = dict(sorted((observation | {"estimates": as_parts(self._world.estimates[n].copy())}).items()))
        return observation

    def outcome(self, n: Index) -> dict[str, np.ndarray]:
        """The arrays of `info`."""
        counts = self.report.counts[:, n].copy()
        arrays = {name: counts[row] for row, name in enumerate(COUNTS)}
        return arrays | {"power": self.report.power[n].copy(), "user_rewards": self.report.rewards[n].copy()}

    def _read_tti(self, n: int) -> None:
        trace, tti = self.traces[n], int(self.episodes["tti"][n])
        scale = np.float64(amplification(trace))
        self._world.channels[n] = trace.channels[tti] * scale
        if (tti + 1) % trace.csi_period == 0 and tti + 1 < len(trace):
            self._world.next_estimates[n] = trace.estimates[(tti + 1) // trace.csi_period] * scale

    def _put(self, name: str, n: int, array: np.ndarray) -> None:
        """Into the start of env n's part, which is padded with zeros."""
        held = getattr(self._world, name)
        if held.shape[1:] == array.shape:
            held[n] = array
            return
        missing = np.maximum(np.subtract(array.shape, held.shape[1:]), 0)
        if missing.any():
            held = np.pad(held, [(0, 0), *((0, extra) for extra in missing)])
            self._world = self._world._replace(**{name: held})
        held[n] = 0
        held[n][tuple(map(slice, array.shape))] = array
