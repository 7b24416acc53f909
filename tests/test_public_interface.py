"""What a release promises. A line may be added to the list, and none may be removed or changed."""

import argparse
import dataclasses
import inspect
import pydoc

import gymnasium as gym
import pytest

import mumimo_agents
import mumimo_gym
import mumimo_gym.torch
import mumimo_train
from mumimo_train.cli import _COMMANDS
from mumimo_train.tasks.base import Contender
from mumimo_train.tasks.wsr import WsrTask
from support import ROOT

PACKAGES = (mumimo_gym, mumimo_gym.torch, mumimo_agents, mumimo_train)
# Released defaults that now read None, with what None gives to every call that worked before.
SETTLED_LATER = {
    ("mumimo_train.evaluate", "scenario"): WsrTask.default_scenario,
    ("mumimo_train.evaluate", "horizon"): WsrTask().horizon,
    ("mumimo_train.evaluate", "beamformer"): WsrTask.default_beamformer,
    ("mumimo_train.evaluate", "reference"): WsrTask().suited_to([Contender(None, None, None)]).reference,
}
NOW_OPTIONAL = {"mumimo_train.Evaluation.plot(1: path)"}


def parameters(name, function):
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name not in ("self", "cls") and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            value = SETTLED_LATER.get((name, one.name)) if one.default is None else one.default
            default = "" if value is one.empty else f"={value!r}"
            yield f"{name}({'*' if one.kind is one.KEYWORD_ONLY else place}: {one.name}{default})"


def members(name, kind):
    yield from parameters(name, kind.__init__)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [key for base in kind.__mro__ if base.__module__.startswith("mumimo") for key in vars(base)]
    for key in (key for key in [*fields, *own] if not key.startswith("_")):
        member = getattr(kind, key, None)
        yield from parameters(f"{name}.{key}", member) if inspect.isroutine(member) else [f"{name}.{key}"]


def interface():
    for package in PACKAGES:
        for key in package.__all__:
            thing = getattr(package, key)
            yield from (members if inspect.isclass(thing) else parameters)(f"{package.__name__}.{key}", thing)
    yield from (env_id for env_id in gym.registry if env_id.startswith("MuMimo"))
    for command, module in _COMMANDS.items():
        module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
        yield from (f"mumimo {command} {flag}" for flag in parser._option_string_actions)


def test_the_public_interface_is_the_listed_one():
    assert set(interface()) | NOW_OPTIONAL == set((ROOT / "tests/data/public-interface.txt").read_text().splitlines())


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_dir_and_help_show_the_public_names_with_readable_signatures(package):
    assert {name for name in dir(package) if name[0] != "_"} == set(package.__all__)
    page = pydoc.render_doc(package, renderer=pydoc.plaintext)
    for name in package.__all__:
        signature = str(inspect.signature(getattr(package, name)))
        assert f"{name}{signature}" in page
        assert not any(
            noise in signature for noise in ("(*_", "(*arguments", "_SupportsArray", "mumimo_gym.", "collections.abc")
        )
