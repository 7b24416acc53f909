"""What a traffic env's `scenario=` may be, and which trace an index stands for. A change here needs a new env id."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mumimo_gym import checks
from mumimo_gym.radio.files.dataset import ChannelDataset
from mumimo_gym.radio.scenario import Scenario
from mumimo_gym.radio.sources import open_dataset, read_scenario
from mumimo_gym.radio.splits import Instances
from mumimo_gym.traffic.recorded import MODEL_FIELDS, RecordedScenario
from mumimo_gym.traffic.scenario import LOAD_FIELDS, TRAFFIC_PRESETS, TrafficScenario
from mumimo_gym.traffic.trace import Trace


def as_traffic_scenario(scenario: Any) -> Any:
    """A preset's name, a dict of fields, a channel or TOML file, or anything whose `sample(rng)` gives a `Trace`."""
    scenario = read_scenario(scenario, TRAFFIC_PRESETS)
    if isinstance(scenario, Mapping) and "path" in scenario:
        model = TrafficScenario(**{key: scenario[key] for key in MODEL_FIELDS if key in scenario})
        return RecordedScenario(open_dataset(scenario, MODEL_FIELDS), model)
    if isinstance(scenario, Mapping):
        return TrafficScenario(**{str(key): value for key, value in scenario.items()})
    if isinstance(scenario, ChannelDataset):
        return RecordedScenario(scenario, TrafficScenario())
    if isinstance(scenario, Trace):
        raise TypeError("scenario cannot be a single Trace; play one with env.reset(options={'trace': trace})")
    if isinstance(scenario, Scenario):
        raise TypeError("a Scenario is for the paper's task. The traffic task takes a TrafficScenario")
    samples = isinstance(scenario, RecordedScenario) or callable(getattr(scenario, "sample", None))
    if isinstance(scenario, type) or not samples:
        raise TypeError(
            f"scenario must be a preset's name, a TrafficScenario, a dict of its fields, a file or an object with "
            f"sample(rng), got {scenario!r}"
        )
    return scenario


def at_load(scenario: Any, traffic: str, mbps: float) -> Any:
    """The same channels with another load for each user."""
    if traffic not in LOAD_FIELDS:
        raise ValueError(f"{traffic} has no load to vary. Choose {' or '.join(LOAD_FIELDS)}")
    scenario, change = as_traffic_scenario(scenario), {LOAD_FIELDS[traffic]: mbps}
    if isinstance(scenario, RecordedScenario):
        return replace(scenario, model=at_load(scenario.model, traffic, mbps))
    if not isinstance(scenario, TrafficScenario):
        raise ValueError("your own scenario brings its own packets, so its load cannot be varied")
    return replace(scenario, **change)  # type: ignore[arg-type]


class TrafficSplit(Instances):
    entropy = int.from_bytes(b"MuMimoTraffic-v0")

    def __init__(self, scenario: Any, name: str) -> None:
        super().__init__(as_traffic_scenario(scenario), name)

    def trace(self, index: int, traffic: str, horizon: int) -> Trace:
        """Only a generated one is cut to the `horizon`, and only a user's own brings its own traffic."""
        scenario, rng = self.scenario, self._rng(index, 0)
        if isinstance(scenario, TrafficScenario):
            return scenario.sample(rng, traffic, horizon)
        if isinstance(scenario, RecordedScenario):
            return scenario.trace(self.name, index, rng, traffic)
        trace = scenario.instance(self.name, index) if hasattr(scenario, "instance") else scenario.sample(rng)
        checks.instance_of("what the scenario gives", trace, Trace)
        return trace
