"""Finds the learners. Each module of `learners/` is one, so a new learner needs no edit anywhere else."""

import dataclasses
import functools
import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any, NamedTuple

from mumimo_gym import checks
from mumimo_gym.roles import WSR
from mumimo_train.tasks import TASKS
from mumimo_train.training import learners as package
from mumimo_train.training.settings import Settings


class Recipe(NamedTuple):
    algorithm: str  # `module:Class` in `algorithms/`. It is named and not imported, so that `--help` needs no torch
    settings: type[Settings]
    defaults: dict[str, Any]


class Learner(NamedTuple):
    name: str
    summary: str
    recipes: dict[str, Recipe]  # for `task`
    takes_policy: bool = False
    needs: tuple[str, ...] = ("torch",)
    task: str = WSR
    other_tasks: Mapping[str, dict[str, Recipe]] = {}

    @property
    def by_task(self) -> dict[str, dict[str, Recipe]]:
        return {self.task: self.recipes, **self.other_tasks}


class Flag(NamedTuple):
    kind: Any
    help: str


@functools.cache
def learners() -> dict[str, Learner]:
    modules = (
        importlib.import_module(f"{package.__name__}.{one.name}") for one in pkgutil.iter_modules(package.__path__)
    )
    return {module.LEARNER.name: module.LEARNER for module in modules}


def find_learner(name: str) -> Learner:
    return learners()[checks.choice("learner", name, learners())]


def every_setting() -> dict[str, Flag]:
    """Those of all learners together."""
    users: dict[str, dict[str, dataclasses.Field[Any]]] = {field.name: {} for field in dataclasses.fields(Settings)}
    for learner in learners().values():
        for recipe in (recipe for recipes in learner.by_task.values() for recipe in recipes.values()):
            for field in dataclasses.fields(recipe.settings):
                users.setdefault(field.name, {})[learner.name] = field
    return {name: _flag(fields) for name, fields in users.items() if name != "learner"}


def create_settings(learner_name: str, given: dict[str, Any]) -> Settings:
    """Checked settings, with the recipe's values for those not given. Another recipe's are refused."""
    learner = find_learner(learner_name)
    task = checks.choice("task", given.get("task") or learner.task, TASKS)
    if task not in learner.by_task:
        able = ", ".join(one.name for one in learners().values() if task in one.by_task)
        raise ValueError(f"{learner.name} does not learn the {task} task. These do: {able}")
    name = checks.choice(f"recipe of {learner.name}", given.get("recipe", "default"), learner.by_task[task])
    if given.get("policy") is not None and not learner.takes_policy:
        able = ", ".join(one.name for one in learners().values() if one.takes_policy)
        raise ValueError(f"{learner.name} trains only its own network. These take --policy: {able}")
    recipe, given = learner.by_task[task][name], given | {"task": task}
    own = {field.name for field in dataclasses.fields(recipe.settings)}
    if unused := [key for key in given if key not in own]:
        raise ValueError(
            f"{_command(learner, task, name)} does not use --{unused[0].replace('_', '-')}. Leave it out, or train "
            f"one that does: {', '.join(_users_of(unused[0]))}"
        )
    settings = recipe.settings(learner=learner.name, **recipe.defaults | given)
    if given.get("training_horizon", 0) > settings.horizon:  # a recipe's own is cut to fit
        raise ValueError(f"training_horizon must be at most the horizon, {settings.horizon}. Raise --horizon too")
    return settings


def _users_of(name: str) -> list[str]:
    return [
        _command(learner, task, recipe_name)
        for learner in learners().values()
        for task, recipes in learner.by_task.items()
        for recipe_name, recipe in recipes.items()
        if any(field.name == name for field in dataclasses.fields(recipe.settings))
    ]


def _command(learner: Learner, task: str, recipe: str) -> str:
    return learner.name + f" --task {task}" * (task != learner.task) + f" --recipe {recipe}" * (recipe != "default")


def _flag(by_learner: dict[str, dataclasses.Field[Any]]) -> Flag:
    first = next(iter(by_learner.values()))
    texts: dict[str, list[str]] = {}
    for name, field in by_learner.items():
        default = "by recipe" if field.default is dataclasses.MISSING else field.default
        texts.setdefault(field.metadata["help"] + ("" if default is None else f" (default: {default})"), []).append(
            name
        )
    shared = len(by_learner) == len(learners()) and len(texts) == 1
    text = "; ".join(text if shared else f"{', '.join(names)}: {text}" for text, names in texts.items())
    return Flag(first.type, text)
