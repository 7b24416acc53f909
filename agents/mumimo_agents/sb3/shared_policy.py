"""Saved models refer to `SharedPolicy` by this module's path, so it must stay here."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.utils import obs_as_tensor
from torch import Tensor, nn

from mumimo_agents.networks.layers import in_precision
from mumimo_agents.networks.member_noise import MemberNoise
from mumimo_agents.networks.shared import SetNet
from mumimo_agents.policies import PolicyLike, as_policies
from mumimo_agents.sb3.distribution import ActionDistribution
from mumimo_agents.traffic.networks import OwnPriorities, SharedPriorities
from mumimo_agents.wsr.shared import SharedScores, SharedStepPairs, SharedSteps
from mumimo_gym import checks
from mumimo_gym.envs import is_flat_space


class SharedPolicy(BasePolicy):
    """For PPO and A2C on `MuMimoTrafficPriority-v0`, `MuMimoRBGFlat-v0` and `MuMimoBeamforming-v0`.

    One small network serves all users or slots, each of which also sees a mean over the others. So every step teaches
    it about each of them, and `mumimo_agents.load` plays the model on a scenario of any size.

    Args:
        width: of the actor's and the critic's layers. Pass it, and the arguments after it, in `policy_kwargs`.
        log_std_init: of the Gaussian noise on each member's action.
        common_std: of further noise that all members have in common. It helps where they should all act alike.
        network: for the priority env, the class of your own actor from features (batch, U, 16) to actions
            (batch, U, 3); or `file.py:Net`.
        network_args: for its constructor.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool = False,
        *,
        width: int = 32,
        log_std_init: float = -1.5,
        common_std: float = 0.0,
        optimizer_class: Any = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        network: PolicyLike | None = None,
        network_args: dict[str, Any] | None = None,
    ) -> None:
        kind = _actor_for(observation_space, action_space)
        common_std = checks.real("common_std", common_std, 0)
        if use_sde:
            raise ValueError("SharedPolicy does not offer use_sde")
        if network is not None and kind is not SharedPriorities:
            raise ValueError("SharedPolicy takes your own network only on MuMimoTrafficPriority-v0")
        super().__init__(
            observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self._given: dict[str, Any] = {"width": width, "log_std_init": log_std_init, "common_std": common_std}
        self._given |= {"network": network, "network_args": network_args}
        self._features_of = kind.read
        self.actor: Any = kind(width) if network is None else OwnPriorities(as_policies(network)[0], network_args or {})
        self.critic = SetNet(kind.inputs, 1, width, kind.axes)
        self.log_std = nn.Parameter(torch.full((kind.outputs,), float(log_std_init)))
        self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        policy = self._distribution(features := self._read(obs))
        actions = policy.mean if deterministic else policy.sample()
        return self._as_actions(actions), self._values(features), policy.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        policy = self._distribution(features := self._read(obs))
        return self._values(features), policy.log_prob(actions.reshape(policy.mean.shape)), policy.entropy()

    def get_distribution(self, obs: Any) -> ActionDistribution:
        return ActionDistribution(self._distribution(self._read(obs)), self.action_space.shape or ())

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(self._read(obs))

    @torch.no_grad()
    def _act_on_any_size(self, observation: Any, deterministic: bool) -> np.ndarray:
        """`predict` for a scenario of any size, with each action flat."""
        features = self._read(obs_as_tensor(observation, self.device))
        batch = features.shape[: -1 - len(self.critic.pooled)]
        policy = self._distribution(features.reshape(-1, *features.shape[len(batch) :]))
        actions = (policy.mean if deterministic else policy.sample()).clamp(-1, 1)
        return actions.reshape(*batch, -1).cpu().numpy()

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        policy = self._distribution(self._read(observation))
        return self._as_actions(policy.mean if deterministic else policy.sample())

    def _read(self, obs: Any) -> Tensor:
        """Each member's features, in the precision of the weights."""
        kind = self.log_std.dtype
        return self._features_of(in_precision(obs, kind) if isinstance(obs, dict) else obs.to(kind))

    def _distribution(self, features: Tensor) -> MemberNoise:
        return MemberNoise(self.actor.act(features), self.log_std.exp(), self._given["common_std"])

    def _values(self, features: Tensor) -> Tensor:
        """A sum over the members, scaled so that a step of the optimiser moves it alike for any number of them."""
        parts = self.critic(features).flatten(1)
        return parts.sum(dim=1, keepdim=True) / math.sqrt(parts.shape[1])

    def _as_actions(self, by_member: Tensor) -> Tensor:
        return by_member.reshape(-1, *self.action_space.shape or ())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "optimizer_class": self.optimizer_class,
            "optimizer_kwargs": self.optimizer_kwargs,
            **self._given,
        }


def _actor_for(seen: Any, actions: Any) -> Any:
    size = math.prod(actions.shape or ())
    if isinstance(seen, spaces.Dict):
        if is_flat_space(seen) and "utility" in seen.spaces:
            return SharedScores
    elif len(seen.shape or ()) == 3 and getattr(actions, "factors", None) == "both":
        return SharedStepPairs
    elif seen.shape == (SharedPriorities.inputs * size / SharedPriorities.outputs,):
        return SharedPriorities
    elif len(seen.shape or ()) == 3 and math.prod(seen.shape) == SharedSteps.inputs * size:
        return SharedSteps
    raise TypeError(
        "SharedPolicy needs the spaces of MuMimoTrafficPriority-v0, MuMimoRBGFlat-v0 or MuMimoBeamforming-v0, "
        f"unflattened, got the actions {actions}. MuMimoRBG-v0 takes PlackettLucePolicy"
    )
