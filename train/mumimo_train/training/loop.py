"""The training loop."""

import contextlib
import hashlib
import inspect
import pkgutil
import time
from pathlib import Path
from typing import Any

from mumimo_agents import checkpoints
from mumimo_gym.machine import check_memory
from mumimo_train.evaluation.seeding import seeded_torch
from mumimo_train.io import provenance
from mumimo_train.io.errors import blamed_on
from mumimo_train.io.files import check_writable
from mumimo_train.training import algorithms, wandb_link
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.recorder import Recorder
from mumimo_train.training.registry import create_settings, find_learner
from mumimo_train.training.run_folder import RunFolder, Sources
from mumimo_train.training.scenarios import channel_file, is_object, rough_digest
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Team, assemble


def run(learner: str, given: dict[str, Any], out: Path, *, resume: bool) -> str | None:
    """Train with the `given` settings. The leading process returns the best validation in words."""
    folder = RunFolder(out)
    with contextlib.ExitStack() as stack:
        settings = folder.resumed_settings(learner, given) if resume else create_settings(learner, given)
        mode = wandb_link.choose_mode(settings.wandb)
        team = stack.enter_context(assemble(settings.device, settings.threads))
        stack.enter_context(seeded_torch(settings.seed))
        if settings.policy is not None:
            stack.enter_context(blamed_on("while training your policy"))
        named = [settings.policy, *settings.scenario, *filter(None, map(channel_file, settings.scenario))]
        with provenance.recording(named) as files:
            algorithm = _create_algorithm(settings, team)
        sources = _sources(files, settings.policy) | _object_digests(algorithm)
        if resume:
            folder.check_sources(sources)
        if not (resume and folder.last.exists()):
            _begin(algorithm)

        recorder = saved = None
        if team.leads:
            if not resume:
                folder.check_unused()
            check_writable("--out", folder.settings_file)
            stack.enter_context(folder.locked())
            if not resume:
                folder.check_unused()  # another process may have come first
            saved = _read_training_state(folder.last) if folder.last.exists() else None
        if saved := team.from_leader(saved):
            algorithm.episodes, algorithm.updates = saved["episodes"], saved["updates"]
            algorithm.restore(saved["learner"])
        if team.leads:
            recorder = Recorder(folder, algorithm, saved, sources)
            board = stack.enter_context(wandb_link.opened(folder, mode))
            stack.callback(recorder.close)
            recorder.begin(board)

        while algorithm.episodes < settings.episodes:
            before, began = algorithm.episodes, time.perf_counter()
            metrics = algorithm.update()
            algorithm.updates += 1
            if recorder:
                metrics["episodes_per_second"] = (algorithm.episodes - before) / (time.perf_counter() - began)
                stages = [count * settings.validations // settings.episodes for count in (before, algorithm.episodes)]
                recorder.record(metrics, validate=stages[0] != stages[1])
        return recorder.finish() if recorder else None


def _create_algorithm(settings: Settings, team: Team) -> Algorithm:
    name = find_learner(settings.learner).by_task[settings.task][settings.recipe].algorithm
    algorithm = pkgutil.resolve_name(f"{algorithms.__name__}.{name}")(settings, team)
    check_memory("an update", {"batch": settings.batch}, settings.batch // team.size * algorithm.item_bytes())
    return algorithm


def _begin(algorithm: Algorithm) -> None:
    if algorithm.settings.policy is not None:
        algorithm.check_policy()
        if algorithm.team.size > 1:  # a ready-made module may have other weights in each process
            algorithm.network.load_state_dict(algorithm.team.from_leader(algorithm.network.state_dict()))
    algorithm.begin()


def _object_digests(algorithm: Algorithm) -> Sources:
    """An object cannot be stored, so its first instances stand for it."""
    return {
        f"scenario {place + 1}": rough_digest(
            value for index in range(min(3, split.size)) for value in algorithm.numbers_of(split, index)
        )
        for place, split in enumerate(algorithm.splits)
        if is_object(algorithm.settings.stored()["scenario"][place])
    }


def _sources(files: provenance.Files, policy: Any) -> Sources:
    by_name: dict[str, provenance.Files] = {}
    for path, digest in files.items():
        by_name.setdefault(Path(path).name, {})[path] = digest
    sources = {name: str(provenance.fingerprint(same)) for name, same in by_name.items()}
    if inspect.isclass(policy):
        with contextlib.suppress(OSError, TypeError):  # typed at a prompt
            sources[f"class {policy.__name__}"] = hashlib.sha256(inspect.getsource(policy).encode()).hexdigest()
    return sources


def _read_training_state(path: Path) -> dict[str, Any]:
    content = checkpoints.read(path)
    if "training" not in content:
        raise ValueError(f"{path} holds weights but no training state, so the run cannot be resumed")
    return content["training"]
