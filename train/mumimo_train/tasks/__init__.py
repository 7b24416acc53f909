"""What can be played and scored. Evaluation, validation, leaderboards, tables and plots know a task by `Task` alone."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mumimo_gym import checks
from mumimo_train.tasks.base import Task
from mumimo_train.tasks.traffic import TrafficTask
from mumimo_train.tasks.wsr import WsrTask

TASKS: dict[str, type[Task]] = {task.name: task for task in (WsrTask, TrafficTask)}


def task_in(settings: Mapping[str, Any]) -> Task:
    """The task that a result's settings describe."""
    return TASKS[checks.choice("task", settings.get("task", WsrTask.name), TASKS)].from_settings(settings)


def create_task(name: str, options: Mapping[str, Any]) -> Task:
    """An option of None or False is not given. Another task's is refused."""
    kind = TASKS[checks.choice("task", name, TASKS)]
    given = {key: value for key, value in options.items() if value is not None and value is not False}
    for key in given:
        if not _has(kind, key):
            owner = next(other for other, task in TASKS.items() if _has(task, key))
            raise ValueError(f"{key} is an option of --task {owner}, and the task is {name}")
    return kind(**given)


def _has(kind: type[Task], option: str) -> bool:
    return any(field.name == option for field in dataclasses.fields(kind))
