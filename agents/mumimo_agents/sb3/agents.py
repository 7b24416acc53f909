"""Stable-Baselines3's models as agents. A model's spaces say which env it was trained on, and so its role."""

import itertools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

import mumimo_gym as mg
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_agents.sb3.shared_policy import SharedPolicy
from mumimo_gym.roles import TRAFFIC, Declared, Role
from mumimo_gym.seams.agents import EXTRAS, BeamView, Observation, check_unflattened, flat_observation, is_flat_space
from mumimo_gym.seams.traffic import PRIORITY_FEATURES, priority_features, read_observation, shares_of_priorities

MODELS = (BaseAlgorithm, BasePolicy)
BEAM_FEATURES = 6
_STOCK_POLICIES = {policy for algorithm in (PPO, SAC, TD3) for policy in algorithm.policy_aliases.values()}


def adapt(model: Any, normaliser: Any = None) -> "ModelAgent":
    policy = model
    if isinstance(model, BaseAlgorithm):
        policy, normaliser = model.policy, model.get_vec_normalize_env()
    return kind_of(policy.observation_space, policy.action_space)(policy, normaliser)


def kind_of(seen: Any, actions: Any) -> type["ModelAgent"]:
    """Wrappers may have dropped keys or joined them."""
    axes, size, is_dict = len(actions.shape or ()), math.prod(actions.shape or ()), isinstance(seen, spaces.Dict)
    boxes = list(seen.values()) if is_dict else [seen]
    if all(isinstance(box, spaces.Box) for box in [*boxes, actions]):
        if not all(box.is_bounded() for box in boxes):
            raise ValueError(
                "the model's observations have no bounds, so a wrapper such as NormalizeObservation has changed them. "
                "Give a function that does the same before it calls the model, or train with VecNormalize"
            )
        if hasattr(actions, "factors"):
            return ModelRule
        if is_dict:
            return ModelShares if axes == 3 else ModelScheduler
        if axes == 1 and seen.shape == (PRIORITY_FEATURES * size / 3,):
            return ModelPriorities
        if axes < 3 and math.prod(seen.shape) == BEAM_FEATURES * size and not is_flat_space(seen):
            return ModelRule
        if axes < 3 and len(seen.shape) == 1 and (is_flat_space(seen) or seen.shape[0] > BEAM_FEATURES * size):
            return ModelScheduler
    raise ValueError(f"the model's spaces are those of no env of mumimo-gym: it sees {seen}, and acts in {actions}")


class ModelAgent(Declared):
    """Shows a model what its training env would have shown."""

    axes = "users, slots"  # of its action

    def __init__(self, policy: Any, normaliser: Any) -> None:
        self.policy, self.normaliser = policy, normaliser

    def _ask(self, seen: Any, shape: tuple[int, ...], *arguments: Any) -> tuple[np.ndarray, Any]:
        """`seen` has every key of the env, and `shape` is that of one action."""
        if isinstance(self.policy, SharedPolicy) and not getattr(self.normaliser, "norm_obs", False):
            action = self.policy._act_on_any_size(seen, deterministic=arguments[-1])
            return action.reshape(*action.shape[:-1], *shape), None
        space, trained = self.policy.observation_space, self.policy.action_space.shape
        if trained not in (shape, (math.prod(shape),)) and not isinstance(self.policy, PlackettLucePolicy):
            raise ValueError(f"the model fits ({self.axes}) = {trained} only, and this scenario has {shape}")
        if isinstance(seen, dict):
            seen = _chosen(seen, space) if isinstance(space, spaces.Dict) else _joined(seen, space.shape[0])
        if self.normaliser is not None:
            seen = self.normaliser.normalize_obs(seen)
        action, state = self.policy.predict(seen, *arguments)
        return action.reshape(*action.shape[: -len(trained)], *shape), state


def _chosen(observation: Observation, space: spaces.Dict) -> Observation:
    if missing := [key for key in space.spaces if key not in observation]:
        names = " ".join(missing)
        if set(missing) <= {*EXTRAS, "estimates"}:
            raise ValueError(f"the model was trained with more keys. Add --extras {names}, or extras={missing}")
        raise ValueError(f"the model sees {names}, which this env lacks. Give a function that adds that, and calls it")
    return {key: observation[key] for key in space.spaces}


def _joined(observation: Observation, length: int) -> np.ndarray:
    """As `FlattenObservation` does. Only the length tells which extras the model had."""
    batch, extras = observation["progress"].shape[:-1], [key for key in EXTRAS if key in observation]
    rows = {key: observation[key].reshape(*batch, -1) for key in sorted(observation)}
    for count in range(len(extras) + 1):
        for unseen in itertools.combinations(extras, count):
            if (row := np.concatenate([rows[key] for key in rows if key not in unseen], axis=-1)).shape[-1] == length:
                return row
    raise ValueError(
        f"the model sees {length} flattened numbers, and this scenario gives {row.shape[-1]} without extras. Use its "
        f"own scenario and --extras. If a wrapper dropped keys, give a function that does the same and calls it"
    )


class ModelScheduler(ModelAgent):
    """An agent of `MuMimoRBG-v0`, whichever scheduling env it was trained on."""

    def __init__(self, policy: Any, normaliser: Any) -> None:
        super().__init__(policy, normaliser)
        self._plays_orders = isinstance(policy.action_space, mg.Permutations)
        self._sees_flat = is_flat_space(policy.observation_space)
        if self._plays_orders and type(policy) in _STOCK_POLICIES:
            raise ValueError(
                "a stock policy cannot give orders. Train it on MuMimoRBGFlat-v0, or use PlackettLucePolicy"
            )

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        check_unflattened(observation)
        seen = flat_observation(observation) if self._sees_flat else dict(observation)
        action, state = self._ask(seen, observation["rbg"].shape[-2:], state, episode_start, deterministic)
        return action if self._plays_orders else mg.order_from_scores(action), state


class ModelRule(ModelAgent):
    """An agent of `MuMimoBeamforming-v0`, and a beam rule. Set `safeguard` if it was trained with one."""

    role = Role.BEAM_RULE
    momentum, safeguard = True, False

    def __init__(self, policy: Any, normaliser: Any) -> None:
        super().__init__(policy, normaliser)
        self.factors = getattr(policy.action_space, "factors", "alpha")

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        shape = observation.shape
        seen = observation.reshape(*shape[:-3], -1) if len(self.policy.observation_space.shape) == 1 else observation
        return self._ask(seen, shape[-3:-1] + (2,) * (self.factors == "both"), state, episode_start, deterministic)

    def __call__(self, view: BeamView, state: None) -> tuple[np.ndarray, None]:
        action, memory = self.predict(
            view.features if self.factors == "alpha" else view._quick_features, deterministic=True
        )
        if memory is not None:
            raise ValueError("a recurrent SB3 model cannot be a beam rule, whose state belongs to single slots")
        return 1 + (np.stack([action, action], axis=-1) if self.factors == "paper" else action).astype(np.float64), None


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
