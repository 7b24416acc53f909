"""Stable-Baselines3's models as agents. A model's spaces say which env it was trained on, and so its role."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

import mumimo_gym as mg
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_gym.roles import TRAFFIC, Declared, Role
from mumimo_gym.seams.agents import BeamView, Observation, flat_observation
from mumimo_gym.seams.traffic import PRIORITY_FEATURES, priority_features, read_observation, shares_of_priorities

MODELS = (BaseAlgorithm, BasePolicy)
BEAM_FEATURES = 6
_STOCK_POLICIES = {policy for algorithm in (PPO, SAC, TD3) for policy in algorithm.policy_aliases.values()}


def adapt(model: Any, normaliser: Any = None) -> "ModelAgent":
    policy = model
    if isinstance(model, BaseAlgorithm):
        policy, normaliser = model.policy, model.get_vec_normalize_env()
    seen, slots = policy.observation_space, policy.action_space.shape or ()
    if len(slots) == 2:
        if is_beam_observation(seen, policy.action_space):
            return ModelRule(policy, normaliser)
        if "utility" in seen.spaces if isinstance(seen, spaces.Dict) else len(seen.shape or ()) == 1:
            return ModelScheduler(policy, normaliser)
    if len(slots) == 3 and isinstance(seen, spaces.Dict) and "queue_bits" in seen.spaces:
        return ModelShares(policy, normaliser)
    if len(slots) == 1 and seen.shape == (PRIORITY_FEATURES * math.prod(slots) / 3,):
        return ModelPriorities(policy, normaliser)
    raise ValueError(f"the model's spaces are those of no env of mumimo-gym: it sees {seen}, and acts in {slots}")


def is_beam_observation(seen: spaces.Space, actions: spaces.Space) -> bool:
    """Flattened or not. A scheduling env's observation is always longer."""
    return isinstance(seen, spaces.Box) and math.prod(seen.shape) == BEAM_FEATURES * math.prod(actions.shape or ())


class ModelAgent(Declared):
    """Shows a model what its training env would have shown."""

    axes = "users, slots"  # of its action

    def __init__(self, policy: Any, normaliser: Any) -> None:
        self.policy, self.normaliser = policy, normaliser

    def _ask(self, seen: Any, slots: tuple[int, ...], *arguments: Any) -> tuple[np.ndarray, Any]:
        trained = self.policy.action_space.shape
        if slots != trained and not isinstance(self.policy, PlackettLucePolicy):
            raise ValueError(f"the model fits ({self.axes}) = {trained} only, and this scenario has {slots}")
        return self.policy.predict(seen if self.normaliser is None else self.normaliser.normalize_obs(seen), *arguments)


class ModelScheduler(ModelAgent):
    """An agent of `MuMimoRBG-v0`, whichever scheduling env it was trained on."""

    def __init__(self, policy: Any, normaliser: Any) -> None:
        super().__init__(policy, normaliser)
        self._plays_orders = isinstance(policy.action_space, mg.Permutations)
        if self._plays_orders and type(policy) in _STOCK_POLICIES:
            raise ValueError(
                "a stock policy cannot give orders. Train it on MuMimoRBGFlat-v0, or use PlackettLucePolicy"
            )

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        shape = observation["rbg"].shape
        seen: Any = observation if self._plays_orders else flat_observation(observation)
        if not isinstance(self.policy.observation_space, spaces.Dict):  # trained through FlattenObservation
            seen = np.concatenate([seen[key].reshape(*shape[:-2], -1) for key in sorted(seen)], axis=-1)
        action, state = self._ask(seen, shape[-2:], state, episode_start, deterministic)
        return action if self._plays_orders else mg.order_from_scores(action), state


class ModelRule(ModelAgent):
    """An agent of `MuMimoBeamforming-v0`, and a beam rule. Set `safeguard` if it was trained with one."""

    role = Role.BEAM_RULE
    momentum, safeguard = True, False

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        shape = observation.shape
        seen = observation.reshape(*shape[:-3], -1) if len(self.policy.observation_space.shape) == 1 else observation
        return self._ask(seen, shape[-3:-1], state, episode_start, deterministic)

    def __call__(self, view: BeamView, state: None) -> tuple[np.ndarray, None]:
        action, memory = self.predict(view.features, deterministic=True)
        if memory is not None:
            raise ValueError("a recurrent SB3 model cannot be a beam rule, whose state belongs to single slots")
        return 1 + action.astype(np.float64), None


class ModelShares(ModelAgent):
    """A model of `MuMimoTraffic-v0` itself."""

    task, axes = TRAFFIC, "users, rbgs, streams"

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        return self._ask(observation, observation["rows"].shape[-5:-2], state, episode_start, deterministic)


class ModelPriorities(ModelAgent):
    """A model of `MuMimoTrafficPriority-v0`, as an agent of `MuMimoTraffic-v0`."""

    task, axes = TRAFFIC, "3 × users"

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        seen, batch = read_observation(observation)
        features = priority_features(seen).reshape(*batch, -1)
        action, state = self._ask(features, (3 * seen.serving.shape[1],), state, episode_start, deterministic)
        shares = shares_of_priorities(seen, action)
        return shares.reshape(*batch, *shares.shape[1:]), state
