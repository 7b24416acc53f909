"""Stable-Baselines3's models as agents of `MuMimoRBG-v0`, whichever scheduling env they were trained on."""

import inspect
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file

import mumimo_gym as mg
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_gym.envs.flat import flat_observation
from mumimo_gym.solver.observation import Observation


class ModelAgent:
    """Shows a model what its training env would have shown, and turns its scores into orders."""

    def __init__(self, model: Any, normaliser: Any = None) -> None:
        self.policy = getattr(model, "policy", model)
        self.normaliser = normaliser or getattr(model, "get_vec_normalize_env", lambda: None)()
        self._plays_orders = isinstance(self.policy.action_space, mg.Permutations)
        space = self.policy.observation_space
        known = "utility" in space.spaces if isinstance(space, spaces.Dict) else len(space.shape or ()) == 1
        if not known or len(self.policy.action_space.shape or ()) != 2:
            raise ValueError("the model was trained on neither MuMimoRBG-v0 nor MuMimoRBGFlat-v0")
        if self._plays_orders and self.policy.__class__.__module__.startswith("stable_baselines3."):
            raise ValueError(
                "a stock policy cannot give orders. Train it on MuMimoRBGFlat-v0, or use PlackettLucePolicy"
            )

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        shape, trained = observation["rbg"].shape[-2:], self.policy.action_space.shape
        if shape != trained and not isinstance(self.policy, PlackettLucePolicy):
            raise ValueError(f"the model fits (users, slots) = {trained} only, and this scenario has {shape}")
        seen: Any = observation if self._plays_orders else flat_observation(observation)
        if not isinstance(self.policy.observation_space, spaces.Dict):  # trained through FlattenObservation
            batch = observation["rbg"].shape[:-2]
            seen = np.concatenate([seen[key].reshape(*batch, -1) for key in sorted(seen)], axis=-1)
        if self.normaliser is not None:
            seen = self.normaliser.normalize_obs(seen)
        action, state = self.policy.predict(seen, state, episode_start, deterministic)
        return action if self._plays_orders else mg.order_from_scores(action), state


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
    return ModelAgent(policy, None if statistics is None else pickle.loads(statistics.read_bytes()))


def _normalisation_file(path: Path) -> Path | None:
    """Named for the model, by SB3's `CheckpointCallback` or by hand; or else the one for the whole folder."""
    by_callback = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    names = [f"{path.stem}_vecnormalize", f"{path.stem}.vecnormalize", *{by_callback} - {path.stem}]
    files = (path.with_name(f"{name}.pkl") for name in [*names, "vecnormalize", "vec_normalize"])
    return next((file for file in files if file.is_file()), None)


def _was_normalised(data: dict[str, Any]) -> bool:
    """A model keeps its last observation. Centring leaves negative values where the env gives none."""
    seen = data.get("_last_obs")
    never_negative = ("candidate_power", "rate", "sensitivity", "progress", "remaining")
    return isinstance(seen, dict) and any((seen[key] < 0).any() for key in never_negative if key in seen)
