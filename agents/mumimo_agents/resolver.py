"""The entry point that `mumimo_gym` calls for names and paths that it does not know."""

import os
from collections.abc import Collection
from typing import Any

from mumimo_agents.loading import find_external, load
from mumimo_agents.stored import BEAM_RULES
from mumimo_gym.solver.resolver import Kind


def resolve(kind: Kind, name: str | os.PathLike[str], built_in: Collection[str]) -> Any:
    return load(name) if kind == "scheduler" else find_external(kind, name, [*built_in, *BEAM_RULES])
