"""K-Net as an actor-critic. Saved models refer to `PlackettLucePolicy` by this module's path, so it must stay here."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor
from torch.distributions import Independent

import mumimo_gym as mg
from mumimo_agents.networks.knet import KNet
from mumimo_agents.networks.layers import in_precision, inputs_of, mlp
from mumimo_agents.networks.plackett_luce import PlackettLuce
from mumimo_agents.policies import PolicyLike, as_policies
from mumimo_agents.sb3.distribution import ActionDistribution
from mumimo_agents.wsr.own import OwnScheduler


class PlackettLucePolicy(BasePolicy):
    """For PPO and A2C on `MuMimoRBG-v0`. The actor is K-Net or yours, and the critic pools a K-Net's embeddings.

    No weight of K-Net depends on the network's size, so `predict` takes observations of any size. Orders of
    uncontested users and places of idle slots change nothing, and are left out of the probabilities.

    Args:
        width: of K-Net's layers. Pass it, and the arguments after it, in `policy_kwargs`.
        network: the class of your own actor, from an observation's tensors to a score for each slot; or `file.py:Net`.
        network_args: for its constructor.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool = False,
        width: int = 32,
        optimizer_class: Any = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        network: PolicyLike | None = None,
        network_args: dict[str, Any] | None = None,
    ) -> None:
        if not isinstance(action_space, mg.Permutations) or not isinstance(observation_space, spaces.Dict):
            raise TypeError(
                f"PlackettLucePolicy needs the spaces of MuMimoRBG-v0, unflattened, got the actions {action_space}. "
                f"MuMimoRBGFlat-v0 takes 'MultiInputPolicy'"
            )
        if use_sde:
            raise ValueError("use_sde does not apply to PlackettLucePolicy, whose actions are orders")
        super().__init__(
            observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self._own = {"network": network, "network_args": network_args}
        self.actor = KNet(width) if network is None else OwnScheduler(as_policies(network)[0], network_args or {})
        self.critic, self.value_head = KNet(width), mlp(width + 1, width, 1)
        self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if obs["rbg"].is_floating_point():  # the rollout buffer would truncate it back to integers, unnoticed
            raise ValueError(
                "the observation's integer keys have become floats. With VecNormalize, pass norm_obs=False: "
                "PlackettLucePolicy squashes the raw quantities itself"
            )
        policy = self._orders(obs)
        order = policy.mode if deterministic else policy.sample()
        return order, self.predict_values(obs), policy.log_prob(order).sum(dim=-1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The buffer hands `actions` back flat, and maybe as floats."""
        policy, order = self._orders(obs), actions.reshape(obs["rbg"].shape).long()
        return self.predict_values(obs), policy.log_prob(order).sum(dim=-1), policy.entropy(order).sum(dim=-1)

    def get_distribution(self, obs: Any) -> ActionDistribution:
        """Over all users' orders. Its `distribution.base_dist` is their `PlackettLuce`."""
        return ActionDistribution(Independent(self._orders(obs), 1, validate_args=False), obs["rbg"].shape[-2:])

    def _orders(self, obs: Any) -> PlackettLuce:
        obs = in_precision(obs, next(self.critic.parameters()).dtype)
        matters = (obs["rbg"] >= 0) & (obs["contested"][..., None] > 0)
        return PlackettLuce(self.actor(obs), matters, validate_args=False)

    def predict_values(self, obs: Any) -> Tensor:
        pooled = self.critic.slot_embeddings(obs).mean(dim=(-3, -2))
        return self.value_head(torch.cat([pooled, obs["remaining"].to(pooled)], dim=-1))

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        return self._predict(inputs_of(self, observation), deterministic).cpu().numpy(), state

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        policy = self._orders(observation)
        return policy.mode if deterministic else policy.sample()

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "optimizer_class": self.optimizer_class,
            "optimizer_kwargs": self.optimizer_kwargs,
            **self.critic.config,
            **self._own,
        }
