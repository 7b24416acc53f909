"""What the single and the vector traffic envs share: arguments, spaces, instances, actions and observations."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.options import SUPPLIED, read_options
from mumimo_gym.traffic.generated import GeneratedTrace
from mumimo_gym.traffic.kernels.layout import TRAFFIC
from mumimo_gym.traffic.kernels.priority import FEATURES, LIMIT
from mumimo_gym.traffic.observation import checked_extras, dtype_of, shapes
from mumimo_gym.traffic.precoders import PrecoderLike, as_precoder
from mumimo_gym.traffic.scenario import TrafficScenario
from mumimo_gym.traffic.simulator import Index, Simulator
from mumimo_gym.traffic.splits import TrafficSplit
from mumimo_gym.traffic.trace import MOST_TTIS, Trace, sizes_of

_LARGEST = float(np.finfo(np.float32).max)
_BOUNDS = {"accuracy": (0, 1), "last_block": (-1, 1), "offset_db": (-10, 10)}
_BOUNDS |= dict.fromkeys(("rows", "estimates"), (-_LARGEST, _LARGEST))  # type: ignore[arg-type]


class Start(NamedTuple):
    """The trace that an episode plays, and for how many TTIs."""

    instance: int
    trace: Trace
    horizon: int


class TrafficCore:
    def __init__(
        self,
        envs: int,
        by_priority: bool,
        scenario: Any = "small",
        traffic: str = "frames",
        horizon: int = 200,
        precoder: PrecoderLike = "rzf",
        split: str = "train",
        extras: Iterable[str] = (),
    ) -> None:
        self._traffic, self._by_priority = checks.choice("traffic", traffic, TRAFFIC), by_priority
        self._horizon, self._extras = checks.integer("horizon", horizon, 1, MOST_TTIS), checked_extras(extras)
        if by_priority and self._extras:
            raise ValueError("the priority env's observation is fixed. MuMimoTraffic-v0 takes extras")
        precoder, self._split = as_precoder(precoder), TrafficSplit(scenario, split, self._horizon)
        example = self._split.trace(0, traffic, self._horizon)
        self.sizes, self.first_serving = sizes_of(example), example.serving
        self.check_trace: Callable[[str, Trace], None] | None = None  # a further condition on what is played
        paths = example.doppler.shape[2] if isinstance(example, GeneratedTrace) else 0
        self.sizes.check(f"a batch of {envs} envs", envs, paths)
        self.simulator = Simulator(
            self.sizes, envs, precoder, every_estimate=bool(self._extras), by_priority=by_priority
        )
        self.generates = isinstance(self._split.scenario, TrafficScenario)
        self.instances = np.full(envs, SUPPLIED)
        self.action_space, self.observation_space = self._spaces()
        vars(self.action_space)["per_cell"] = False  # a saved model keeps its spaces, and so tells how to play it

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, instances=state["instances"].copy())  # unpickled arrays may be read-only

    def read_options(self, options: Mapping[str, Any] | None) -> Start | None:
        """Return the start that the options of `reset` ask for, or None if they leave it to chance."""
        instance, trace = read_options(options, self._split, trace=Trace)
        if trace is None:
            return None if instance is None else self._start(instance)
        return Start(SUPPLIED, self._fitting("options['trace']", trace), len(trace))

    def draw(self, rng: np.random.Generator) -> Start:
        return self._start(int(rng.integers(self._split.size)))

    def load(self, n: int, start: Start) -> None:
        self.simulator.load(n, start.trace, start.horizon)
        self.instances[n] = start.instance

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...] = ()) -> np.ndarray:
        """Return the actions in the simulator's shape and type. The simulator clips them itself."""
        array = checks.numeric_array("action", actions)
        axes = ("envs, " if batch else "") + ("3 × users" if self._by_priority else "users, rbgs, streams")
        checks.shape("action", array, batch + self.action_space.shape, axes)
        if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than `all`
            checks.finite_array("action", array)
        fitted = array.copy() if array.dtype == np.float32 else array.clip(-1, 1).astype(np.float32, order="C")
        return fitted.reshape(self.simulator.no_actions.shape)

    def observe(self, n: Index) -> Any:
        if not self._by_priority:
            return self.simulator.observation(n, self._extras)
        features = self.simulator.state.features[n]
        return features.reshape(*features.shape[:-2], -1).copy()

    def _start(self, instance: int) -> Start:
        trace = self._split.trace(instance, self._traffic, self._horizon)
        horizon = min(len(trace), self._horizon)
        return Start(instance, self._fitting(f"the scenario's instance {instance}", trace), horizon)

    def _fitting(self, name: str, trace: Trace) -> Trace:
        if (found := sizes_of(trace)) != self.sizes:
            raise ValueError(
                f"{name} has {found}, but this env is for {self.sizes}. "
                f"Make an env whose scenario has the trace's sizes"
            )
        if self.check_trace is not None:
            self.check_trace(name, trace)
        return trace

    def _spaces(self) -> tuple[Any, Any]:
        cells, rbgs, users, _, rx, tx, streams = self.sizes
        if self._by_priority:
            features = spaces.Box(-LIMIT, LIMIT, (FEATURES * users,), np.float32)
            return spaces.Box(-1, 1, (3 * users,), np.float32), features
        listed = shapes(cells, rbgs, users, tx, streams) | dict.fromkeys(self._extras, (cells, rbgs, users, rx, tx, 2))
        bounds = _BOUNDS | {"serving": (0, cells)}
        boxes: dict[str, Any] = {}
        for key, shape in sorted(listed.items()):
            low, high = bounds.get(key, (0, _LARGEST))
            boxes[key] = spaces.Box(low, high, shape, dtype_of(key))
        return spaces.Box(0, 1, (users, rbgs, streams), np.float32), spaces.Dict(boxes)
