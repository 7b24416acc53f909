"""What can be played and scored. Evaluation, validation, leaderboards, tables and plots know a task by `Task` alone."""

from collections.abc import Mapping
from typing import Any

from mumimo_gym import checks
from mumimo_train.tasks.base import Task
from mumimo_train.tasks.wsr import WsrTask

TASKS: dict[str, type[Task]] = {task.name: task for task in (WsrTask,)}


def task_in(settings: Mapping[str, Any]) -> Task:
    """The task that a result's settings describe."""
    return TASKS[checks.choice("task", settings.get("task", WsrTask.name), TASKS)].from_settings(settings)
