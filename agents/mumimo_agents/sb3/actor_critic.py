"""What `PlackettLucePolicy` and `SharedPolicy` have in common."""

from __future__ import annotations

import abc
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor
from torch.distributions import Distribution


class ActionDistribution:
    """A torch `distribution` over a batch of whole actions, with the methods of Stable-Baselines3's distributions."""

    def __init__(self, distribution: Distribution, action_shape: tuple[int, ...]) -> None:
        self.distribution, self._shape = distribution, action_shape

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probabilities (batch,) of the actions, which may be flat, as a rollout buffer holds them."""
        return self.distribution.log_prob(actions.reshape(-1, *self.distribution.event_shape))

    def entropy(self) -> Tensor:
        return self.distribution.entropy()

    def sample(self) -> Tensor:
        return self.distribution.sample().reshape(-1, *self._shape)

    def mode(self) -> Tensor:
        return self.distribution.mode.reshape(-1, *self._shape)

    def get_actions(self, deterministic: bool = False) -> Tensor:
        return self.mode() if deterministic else self.sample()


class ActorCritic(BasePolicy):
    """The interface that Stable-Baselines3's on-policy algorithms use, on four methods that a subclass gives."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool = False,
        *,
        optimizer_class: Any = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        if use_sde:
            raise ValueError(f"{type(self).__name__} does not offer use_sde")
        super().__init__(
            observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self._options = options
        self._build(**options)
        self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    @abc.abstractmethod
    def _build(self) -> None:
        """Check the spaces, and make the networks. It is called with the other entries of `policy_kwargs`."""

    @abc.abstractmethod
    def _read(self, obs: Any) -> Any:
        """The inputs of both the actor and the critic."""

    @abc.abstractmethod
    def _distribution(self, inputs: Any) -> ActionDistribution: ...

    @abc.abstractmethod
    def _values(self, inputs: Any) -> Tensor: ...

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Act on a batch of observations. Returns the actions, the values (batch, 1) and the log-probabilities."""
        policy = self._distribution(inputs := self._read(obs))
        actions = policy.get_actions(deterministic)
        return actions, self._values(inputs), policy.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The values (batch, 1), the log-probabilities of `actions` (batch,), and the entropies (batch,)."""
        policy = self._distribution(inputs := self._read(obs))
        return self._values(inputs), policy.log_prob(actions), policy.entropy()

    def get_distribution(self, obs: Any) -> ActionDistribution:
        """The distribution of the actions, as TRPO asks for it. Its `distribution` is the one of torch."""
        return self._distribution(self._read(obs))

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values, (batch, 1)."""
        return self._values(self._read(obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.get_distribution(observation).get_actions(deterministic)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        optimizer = {"optimizer_class": self.optimizer_class, "optimizer_kwargs": self.optimizer_kwargs}
        return {**spaces, **optimizer, "lr_schedule": self._dummy_schedule, **self._options}
