"""Reads Stable-Baselines3's files."""

import inspect
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.save_util import load_from_zip_file

from mumimo_agents.sb3.agents import BEAM_FEATURES, ModelAgent, adapt, is_beam_observation
from mumimo_gym.seams.traffic import PRIORITY_FEATURES


def load_saved(path: Path) -> ModelAgent:
    """The policy of any algorithm's zip, with the `VecNormalize` saved beside it. Both are unpickled."""
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        kind, options = data["policy_class"], dict(data["policy_kwargs"])
        if "use_sde" in inspect.signature(kind).parameters:
            options.setdefault("use_sde", data.get("use_sde", False))
        with torch.random.fork_rng(devices=[]):
            policy = kind(data["observation_space"], data["action_space"], lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise ValueError(f"{path} is no Stable-Baselines3 model that loads here: {error!r}") from error
    statistics = _normalisation_file(path)
    if statistics is None and _was_normalised(data):
        raise ValueError(
            f"{path} was trained on normalised observations. Save the VecNormalize beside it, as "
            f"{path.stem}_vecnormalize.pkl"
        )
    return adapt(policy, None if statistics is None else pickle.loads(statistics.read_bytes()))


def _normalisation_file(path: Path) -> Path | None:
    """Named for the model, by SB3's `CheckpointCallback` or by hand; or else the one for the whole folder."""
    by_callback = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    names = [f"{path.stem}_vecnormalize", f"{path.stem}.vecnormalize", *{by_callback} - {path.stem}]
    files = (path.with_name(f"{name}.pkl") for name in [*names, "vecnormalize", "vec_normalize"])
    return next((file for file in files if file.is_file()), None)


def _was_normalised(data: dict[str, Any]) -> bool:
    """A model keeps its last observation. Centring leaves negative values where the env gives none."""
    seen = data.get("_last_obs")
    if seen is not None and is_beam_observation(data["observation_space"], data["action_space"]):
        return bool((seen.reshape(-1, BEAM_FEATURES)[:, :4] < 0).any())
    if isinstance(seen, np.ndarray) and len(data["action_space"].shape) == 1:  # the priority env's "has data" is 0 or 1
        return not np.isin(seen[..., ::PRIORITY_FEATURES], (0, 1)).all()
    never_negative = ("candidate_power", "rate", "sensitivity", "progress", "remaining", "queue_bits")
    return isinstance(seen, dict) and any((seen[key] < 0).any() for key in never_negative if key in seen)
