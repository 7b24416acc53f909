"""The names that the docs show are the promise to programs. Each of them must exist, and be public."""

import argparse
import importlib
import inspect
import pydoc
import re

import gymnasium as gym
import pytest

import mumimo_agents
import mumimo_gym
import mumimo_gym.torch
import mumimo_train
from mumimo_train.cli import COMMANDS
from mumimo_train.training.recipes import every_recipe
from support import ROOT

PACKAGES = {package.__name__: package for package in (mumimo_gym, mumimo_gym.torch, mumimo_agents, mumimo_train)}
PREFIXES = PACKAGES | {"mg": mumimo_gym, "mt": mumimo_gym.torch}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TEXT = "\n".join(path.read_text(encoding="utf-8") for path in [*PAGES, *sorted(ROOT.glob("examples/**/*.py"))])


def flags_of(command):
    importlib.import_module(f"mumimo_train.cli.{command}").add_arguments(parser := argparse.ArgumentParser())
    settings = (name for one in every_recipe() for name in vars(one.algorithm.defaults)) if command == "train" else ()
    return {*parser._option_string_actions, *(f"--{name.replace('_', dash)}" for name in settings for dash in "-_")}


def test_each_python_name_in_the_docs_is_public():
    shown = set(re.findall(r"\b(mg|mt|mumimo_agents|mumimo_train)\.(\w+)(?:\.(\w+))?", TEXT))
    for package, names in re.findall(r"^from (mumimo\S+) import (.+)", TEXT, re.MULTILINE):
        shown |= {(package, name, "") for name in names.split(", ")}
    assert len(shown) > 30
    for prefix, name, member in shown:
        assert name in dir(PREFIXES[prefix]), f"{prefix}.{name}"
        assert not member or hasattr(getattr(PREFIXES[prefix], name), member), f"{prefix}.{name}.{member}"


def test_the_docs_show_every_env_id_and_no_other():
    assert set(re.findall(r"MuMimo\w+-v\d", TEXT)) == {name for name in gym.registry if name.startswith("MuMimo")}


def test_each_command_in_the_docs_has_its_flags():
    lines = re.findall(r"(?:^|[`\"])mumimo (\w+) ([^`\"#\n]*)", TEXT, re.MULTILINE)
    assert {command for command, _ in lines} == set(COMMANDS)
    for command, rest in lines:
        assert set(re.findall(r"--[\w-]+", rest)) <= flags_of(command), f"mumimo {command} {rest}"
    alone = set(re.findall(r"`(--[\w-]+)", TEXT))
    assert alone <= set().union(*map(flags_of, COMMANDS))


@pytest.mark.parametrize("package", PACKAGES.values(), ids=list(PACKAGES))
def test_dir_and_help_show_the_public_names_with_readable_signatures(package):
    assert {name for name in dir(package) if name[0] != "_"} == set(package.__all__)
    page = pydoc.render_doc(package, renderer=pydoc.plaintext)
    for name in package.__all__:
        signature = str(inspect.signature(getattr(package, name)))
        assert f"{name}{signature}" in page
        assert not any(
            noise in signature for noise in ("(*_", "(*arguments", "_SupportsArray", "mumimo_gym.", "collections.abc")
        )
