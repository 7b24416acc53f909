"""What a `scenario=` argument may be."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from mumimo_gym import checks, user_code
from mumimo_gym.radio.files.dataset import SETTINGS, ChannelDataset
from mumimo_gym.radio.files.readers import detect_format
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.scenario import PRESETS, Scenario


class NetworkSource(Protocol):
    def sample(self, rng: np.random.Generator, /) -> Network: ...


ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | NetworkSource


def as_scenario(scenario: ScenarioLike) -> NetworkSource:
    """A preset's name, a dict of `Scenario` fields, a channel or TOML file, or anything with `sample(rng)`.

    `file.py:name` and `package.module:name` stand for any of those.
    """
    if isinstance(scenario, str) and user_code.is_reference(scenario):
        scenario = user_code.find_instance(scenario)
    if isinstance(scenario, str) and scenario in PRESETS:
        return Scenario.preset(scenario)
    if isinstance(scenario, str | os.PathLike):
        user_code.check_names_an_object("scenario", os.fspath(scenario))
        path = Path(os.path.expanduser(scenario))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an over-long text)
            raise ValueError(
                f"{checks.unknown('scenario', os.fspath(scenario), PRESETS)}, a file that exists, or file.py:name"
            )
        return open_file(path, {})
    if isinstance(scenario, Mapping):
        return Scenario(**{str(key): value for key, value in scenario.items()})
    if isinstance(scenario, Network):
        raise TypeError("scenario cannot be a single Network; play one with env.reset(options={'network': network})")
    if isinstance(scenario, type) or not callable(getattr(scenario, "sample", None)):
        raise TypeError(
            f"scenario must be a preset's name, a Scenario, a dict of its fields, a file or an object with "
            f"sample(rng), got {scenario!r}"
        )
    return scenario


def open_file(path: Path, overrides: dict[str, Any]) -> NetworkSource:
    """A channel file, or TOML: a `Scenario`'s fields or, with `path`, a `ChannelDataset`'s arguments."""
    if not path.is_file() or detect_format(path):
        return ChannelDataset(path, **overrides)
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        fields = tomllib.loads("\n".join(text.splitlines()))
    except ValueError as error:
        raise ValueError(
            f"{path} is neither a channel file (.npy, .npz, .mat, HDF5) nor valid TOML in UTF-8: {error}"
        ) from None
    if not fields:
        raise ValueError(f"{path} sets nothing. Give a scenario's fields, such as users = 14")
    if "path" not in fields:
        return Scenario(**fields)
    checks.keywords(f"setting in {path.name}", fields, ["path", *SETTINGS])
    checks.instance_of(f"path in {path.name}", fields["path"], str)
    return ChannelDataset(path.parent / Path(fields.pop("path")).expanduser(), **fields | overrides)
