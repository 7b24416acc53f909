"""Reads run folders, and groups those that differ only in their seed."""

import hashlib
import json
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mumimo_agents import checkpoints
from mumimo_agents.stored import BEST, find_file
from mumimo_gym.roles import Role
from mumimo_train.io.files import PathLike
from mumimo_train.io.provenance import Files, named_files, names_code
from mumimo_train.tasks import TASKS
from mumimo_train.training.run_folder import Row, RunFolder

# These settings do not change what a run learns, beyond rounding.
_INCIDENTAL = ("seed", "device", "threads", "wandb", "wandb_project", "checkpoint_seconds")
_IMPLIED = {"precoder": "rzf", "observation": "features"}  # earlier runs do not name these


class Run(NamedTuple):
    path: Path
    settings: dict[str, Any]
    traits: dict[str, str]  # what all seeds of a group share: the settings, and the hashes of their files
    rows: list[Row]
    role: Role
    weights: Files

    @property
    def episodes(self) -> int:
        return self.rows[-1]["episodes"]

    @property
    def finished(self) -> bool:
        return self.episodes >= self.settings["episodes"]


class Group(NamedTuple):
    label: str
    runs: list[Run]  # one for each seed


def read_runs(given: Iterable[PathLike]) -> list[Run]:
    """The runs that are named, or that lie in a named folder. Each comes once."""
    paths: dict[Path, Path] = {}
    for path in (Path(one).expanduser() for one in given):
        found = list(path.glob("settings.json")) or sorted(path.glob("*/settings.json"))
        if not found:
            cause = "it holds no settings.json, nor does a folder in it" if path.is_dir() else "it is no folder"
            raise ValueError(f"{str(path)!r} is no run of `mumimo train`: {cause}")
        for file in found:
            paths.setdefault(file.parent.resolve(), file.parent)
    if not (runs := [_read(path) for path in paths.values()]):
        raise ValueError("a report needs at least one run")
    kinds = {f"a {run.role} of the {run.settings['task']} task": run.path for run in runs}
    if len(kinds) > 1:
        raise ValueError(f"{' and '.join(f'{path} is {kind}' for kind, path in kinds.items())}. Report them apart")
    return runs


def _read(path: Path) -> Run:
    folder, weights = RunFolder(path), named_files([path])
    description, role = folder.read_description(), Role(checkpoints.read(find_file(path) or path)["role"])
    try:
        rows = folder.read_metrics()
    except ValueError as error:
        raise ValueError(f"{folder.metrics_file} is damaged: {error}") from None
    if not rows:
        raise ValueError(f"{folder.metrics_file} is missing or empty, so nothing tells how far the run has come")
    settings = description["settings"]
    return Run(path, settings, _traits(settings, description.get("files", {})), rows, role, weights)


def check_unchanged(groups: list[Group]) -> None:
    for run in (run for group in groups for run in group.runs):
        if named_files([run.path]) != run.weights:
            raise ValueError(f"{run.path} has a new best checkpoint since the report began. Start again")


def _traits(settings: dict[str, Any], files: dict[str, str]) -> dict[str, str]:
    """The settings as short texts. A file counts by its name and its hash, as seeds may come from several machines."""
    generated = TASKS[settings["task"]].generated
    usual = json.loads(json.dumps(vars(generated()), default=str))

    def text(value: Any) -> str:
        if isinstance(value, list):
            return "+".join(filter(None, map(text, value)))
        if isinstance(value, dict):
            return ", ".join(f"{key}={text(one)}" for key, one in sorted(value.items()) if key != "frame_file")
        if names_code(value):
            return value.rpartition(":")[2]
        return Path(value).name if isinstance(value, str) and Path(value).name in files else str(value)

    def changes(scenario: Any) -> Any:
        if not isinstance(scenario, dict) or "path" in scenario:
            return scenario
        changed = {key: value for key, value in scenario.items() if value != usual.get(key)}
        return changed or TASKS[settings["task"]].default_scenario

    start, *teachers = (_source(settings, one) for one in [settings.get("start", ""), *settings.get("teachers", ())])
    settings = settings | {"scenario": [changes(one) for one in settings["scenario"]], "start": start}
    settings |= {"teachers": teachers} if teachers else {}
    traits = {key: text(value) for key, value in settings.items() if key not in _INCIDENTAL}
    traits |= {f"#{name}": digest[:8] for name, digest in files.items()}
    return {key: value for key, value in traits.items() if value not in ("", _IMPLIED.get(key))}


def _source(settings: dict[str, Any], name: str) -> str:
    """The name of a start or a teacher. A run of the same seed is an earlier stage, so it counts by its own traits."""
    start = Path(name).expanduser()
    folder = RunFolder(start if start.is_dir() else start.parent)
    if not name or not start.exists() or not folder.settings_file.is_file():
        return name
    earlier = folder.read_description()
    sources = earlier["settings"].get("start"), *earlier["settings"].get("teachers", ())
    if earlier["settings"]["seed"] != settings["seed"] or name in sources:
        return name
    traits = _traits(earlier["settings"], earlier.get("files", {}))
    content = json.dumps([traits, BEST if start.is_dir() else start.name], sort_keys=True)
    return f"{_name(traits)} {hashlib.sha256(content.encode()).hexdigest()[:6]}"


def group_seeds(runs: list[Run], labels: Sequence[str] | None) -> list[Group]:
    """The groups, in the order of their first runs. Of several runs with one seed, the longest or the first counts."""
    by_traits: dict[frozenset, dict[int, Run]] = {}
    for run in runs:
        seeds = by_traits.setdefault(frozenset(run.traits.items()), {})
        if (other := seeds.setdefault(seed := run.settings["seed"], run)) is not run:
            kept, spare = (run, other) if run.episodes > other.episodes else (other, run)
            seeds[seed] = kept
            warnings.warn(f"{spare.path} is left out, as {kept.path} has the same settings and seed", stacklevel=1)
    members = [[seeds[seed] for seed in sorted(seeds)] for seeds in by_traits.values()]
    all_traits = [dict(traits) for traits in by_traits]
    found = [_label(traits, all_traits) for traits in all_traits]
    if labels is not None and not len(labels) == len(set(labels)) == len(found):
        raise ValueError(f"--labels needs a name of its own for each group, in this order: {'; '.join(found)}")
    return [Group(str(label), runs) for label, runs in zip(labels or found, members, strict=True)]


def _label(own: dict[str, str], everyones: list[dict[str, str]]) -> str:
    """The learner, and whatever sets the group apart from others of that name."""
    kin = [traits for traits in everyones if _name(traits) == _name(own)]
    keys = [key for key in sorted(own) if any(traits.get(key) != own[key] for traits in kin)]
    settings = {key: value for key, value in own.items() if key[0] != "#"}
    if sum({key: value for key, value in traits.items() if key[0] != "#"} == settings for traits in kin) == 1:
        keys = [key for key in keys if key in settings]  # hashes are the last resort
    parts = [own[key] if "=" in own[key] or key == "wrappers" else f"{key.lstrip('#')}={own[key]}" for key in keys]
    return f"{_name(own)} ({', '.join(parts)})" if parts else _name(own)


def _name(traits: dict[str, str]) -> str:
    words = traits["learner"], traits["recipe"], traits.get("policy", "default")
    return " ".join(word for word in words if word != "default")
