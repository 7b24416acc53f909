"""Finds the `VecNormalize` of a saved model.

A zip does not say whether it needs one. It does keep the model's last observation, and normalising leaves values there
that no env gives.
"""

import math
import pickle
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mumimo_agents.sb3.agents import BEAM_FEATURES, ModelPriorities, ModelRule, kind_of
from mumimo_gym.seams.traffic import PRIORITY_FEATURES

_NEVER_NEGATIVE = ("candidate_power", "rate", "sensitivity", "progress", "remaining", "queue_bits")


def find_normaliser(path: Path, data: dict[str, Any]) -> Any:
    """The one named for the model. Or else the folder's, but only for a model that was normalised."""
    by_callback = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    own = [f"{path.stem}_vecnormalize", f"{path.stem}.vecnormalize", *{by_callback} - {path.stem}]
    advice = f"Save the VecNormalize beside it, as {own[0]}.pkl"
    verdict = _looks_normalised(data)
    known, normalised = verdict is not None, data.get("_last_original_obs") is not None if verdict is None else verdict
    for name in own + ["vecnormalize", "vec_normalize"] * normalised:
        if (file := path.with_name(f"{name}.pkl")).is_file():
            normaliser = pickle.loads(file.read_bytes())
            if normaliser.observation_space != data["observation_space"]:
                raise ValueError(f"{file} is for other observations than those of {path.name}. {advice}")
            if name not in own and not (known and _gives_last_observation(normaliser, data["_last_obs"])):
                warnings.warn(
                    f"{path} is played with {file.name}, which may be from another run or moment. {advice}",
                    stacklevel=1,
                )
            return normaliser
    if normalised and known:
        raise ValueError(f"{path} was trained on normalised observations. {advice}")
    if normalised:
        warnings.warn(
            f"{path} does not show whether it was trained on normalised observations. If so: {advice}", stacklevel=1
        )
    return None


def _looks_normalised(data: dict[str, Any]) -> bool | None:
    """None if it does not show."""
    seen, kind = data.get("_last_obs"), kind_of(data["observation_space"], data["action_space"])
    if seen is None:  # loading a model into an env drops it
        return None
    if kind is ModelRule:
        return bool((seen.reshape(-1, BEAM_FEATURES)[:, :4] < 0).any())
    if kind is ModelPriorities:  # "has data" is 0 or 1
        return not np.isin(seen[..., ::PRIORITY_FEATURES], (0, 1)).all()
    if not isinstance(seen, dict):  # the keys are joined by name, so these two stand at the ends
        if data.get("_last_original_obs") is None:  # there was no VecNormalize
            return False
        slots = math.prod(data["action_space"].shape)
        seen = {"candidate_power": seen[..., :slots], "weight": seen[..., -slots:]}
    if any((seen[key] < 0).any() for key in _NEVER_NEGATIVE if key in seen):
        return True
    if "weight" in seen:  # the largest is 1
        return not (seen["weight"] == 1).any()
    return False if "queue_bits" in seen else None


def _gives_last_observation(normaliser: Any, seen: Any) -> bool:
    given = normaliser.normalize_obs(normaliser.old_obs)
    pairs = [(seen[key], given[key]) for key in seen] if isinstance(seen, dict) else [(seen, given)]
    return all(one.shape == other.shape and np.allclose(one, other, atol=1e-5) for one, other in pairs)
