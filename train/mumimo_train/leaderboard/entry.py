"""One row of the leaderboard, and its file format."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mumimo_agents.loading import NAMES
from mumimo_agents.stored import SCHEDULERS, find_file
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.files import read_versioned_json, write_versioned_json
from mumimo_train.leaderboard.protocol import INSTANCES, PROTOCOL, TASKS

FORMAT = "mumimo-benchmark"
FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("entries")
_BY_METHOD = ("agents", "beamformers")
_SHARED = ("split", "reference", "instances", "horizon", "seed", "skip_uncontested", "extras", "versions")


class TaskResult(NamedTuple):
    """S training seeds on I instances, at the end of their episodes."""

    wsr: np.ndarray  # (S, I)
    reference_wsr: np.ndarray  # (I,)
    seconds: np.ndarray  # the mean of an episode, (S,)


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    tasks: dict[str, TaskResult]
    settings: dict[str, Any]

    @classmethod
    def of(cls, name: str, results: Mapping[str, Evaluation], seeds: Sequence[int]) -> Self:
        """`seeds` are the places of this entry's methods in each task's evaluation."""
        given, rows = next(iter(results.values())).settings, list(seeds)
        settings = {key: given[key] for key in _SHARED} | {key: [given[key][n] for n in rows] for key in _BY_METHOD}
        settings["sha256"] = [agent and digest(agent) for agent in settings["agents"]]
        settings["scenarios"] = {task: result.settings["scenario_fields"] for task, result in results.items()}
        tasks = {
            task: TaskResult(one.wsr[rows, :, -1], one.reference_wsr[:, -1], one.seconds[rows, :, -1].mean(axis=1))
            for task, one in results.items()
        }
        return cls(name, tasks, settings)

    @property
    def shape(self) -> tuple[int, int]:
        """S and I."""
        seeds, instances = next(iter(self.tasks.values())).wsr.shape
        return seeds, instances

    @property
    def schedules(self) -> bool:
        """False for a row that is there for scale, and does not compete."""
        return self.settings["agents"] != [None]

    def save(self, path: Path) -> None:
        tasks = {task: result._asdict() for task, result in self.tasks.items()}
        content = {"protocol": PROTOCOL, "name": self.name, "settings": self.settings, "tasks": tasks}
        write_versioned_json(path, FORMAT, FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: Path) -> Self:
        content = read_versioned_json(path, FORMAT, FORMAT_VERSION, "a benchmark result")
        if content.get("protocol") != PROTOCOL:
            raise ValueError(f"{path} follows protocol {content.get('protocol')!r}, and this release knows {PROTOCOL}")
        try:
            tasks = {
                task: TaskResult(*(np.array(arrays[key], dtype=np.float64) for key in TaskResult._fields))
                for task, arrays in dict(content["tasks"]).items()
            }
            entry = cls(content["name"], tasks, dict(content["settings"]))
            entry._check()
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        return entry

    def _check(self) -> None:
        if not isinstance(self.name, str) or not self.tasks or not self.tasks.keys() <= TASKS.keys():
            raise ValueError(f"it needs a name, and some of the tasks {', '.join(TASKS)}")
        (seeds, instances), agents = self.shape, len(self.settings["agents"])
        for task, (wsr, reference_wsr, _) in self.tasks.items():
            if (wsr.shape, reference_wsr.shape) != ((agents, instances), (instances,)) or not seeds * instances:
                raise ValueError(f"the arrays of {task} differ in size")
            if instances > INSTANCES or not (np.isfinite(wsr + reference_wsr).all() and (reference_wsr > 0).all()):
                raise ValueError(f"the rates of {task} are not those of a run of the protocol")


def shipped_entries() -> list[Entry]:
    return [Entry.load(path) for path in sorted(SHIPPED.glob("*.json"))]


def digest(agent: str) -> str | None:
    """Of the checkpoint or the Python file behind an agent, if its name leads to one."""
    source = agent.rpartition(":")[0]
    if source.lower().endswith(".py") and Path(source).expanduser().is_file():
        file: Path | None = Path(source).expanduser()
    else:
        file = None if agent in NAMES and agent not in SCHEDULERS else find_file(agent)
    return None if file is None else hashlib.sha256(file.read_bytes()).hexdigest()
