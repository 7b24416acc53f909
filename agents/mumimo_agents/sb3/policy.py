"""Orders as actions. Saved models refer to `PlackettLucePolicy` by this module's path, so it must stay here."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor
from torch.distributions import Independent

import mumimo_gym as mg
from mumimo_agents.networks.contest_net import ContestCritic, ContestNet
from mumimo_agents.networks.knet import KNet
from mumimo_agents.networks.layers import Tensors, in_precision, inputs_of, mlp
from mumimo_agents.networks.plackett_luce import PlackettLuce
from mumimo_agents.policies import PolicyLike, as_policies
from mumimo_agents.sb3.actor_critic import ActionDistribution, ActorCritic
from mumimo_agents.wsr.own import OwnScheduler
from mumimo_gym import checks

_ARCHITECTURES: dict[str, Any] = {"knet": (KNet, KNet), "contest": (ContestNet, ContestCritic)}  # actor, critic


class PlackettLucePolicy(ActorCritic):
    """A Stable-Baselines3 policy over orders, for PPO, A2C and TRPO on `MuMimoRBGShort-v0` or `MuMimoRBG-v0`.

    The actor gives each slot a logit, and each user's order is drawn from their `PlackettLuce` distribution. The orders
    of uncontested users and the places of idle slots change nothing, so they are left out of the probabilities. The
    critic pools embeddings of the slots. No weight depends on the numbers of cells, users, slots or RBGs.

    The policy squashes the raw observation itself, so give `VecNormalize` the argument `norm_obs=False`. Beside
    `optimizer_class` and `optimizer_kwargs`, the algorithm's `policy_kwargs` may hold:

    | key | default | meaning |
    |---|---|---|
    | `architecture` | `knet` | `knet` is the paper's `KNet`. `contest` is `ContestNet`, which learns more and sooner. |
    | `width` | 32 | The width of their layers. |
    | `network` | None | Your own actor's class, or `file.py:Net`. It maps the observation to logits (batch, U, N). |
    | `network_args` | None | A dict of arguments for its constructor. |

    Attributes:
        actor: The network that gives the logits.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("MuMimoRBGShort-v0", scenario="small")
        >>> model = PPO(PlackettLucePolicy, env, n_steps=4, batch_size=4, n_epochs=1, seed=0).learn(4)
        >>> model.predict(env.reset(seed=0)[0])[0].shape  # users, slots
        (6, 6)
    """

    def _build(
        self,
        architecture: str = "knet",
        width: int = 32,
        network: PolicyLike | None = None,
        network_args: dict | None = None,
    ) -> None:
        if not isinstance(self.action_space, mg.Permutations) or not isinstance(self.observation_space, spaces.Dict):
            raise TypeError(
                "PlackettLucePolicy needs the spaces of MuMimoRBG-v0, unflattened, got the actions "
                f"{self.action_space}. MuMimoRBGFlat-v0 takes 'MultiInputPolicy'"
            )
        actor, critic = _ARCHITECTURES[checks.choice("architecture", architecture, _ARCHITECTURES)]
        self.actor = actor(width) if network is None else OwnScheduler(as_policies(network)[0], network_args or {})
        self.critic, self.value_head = critic(width), mlp(width + 1, width, 1)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Act on a batch. Returns the orders (batch, U, N), the values (batch, 1) and the log-probabilities."""
        if obs["rbg"].is_floating_point():  # the rollout buffer would truncate it back to integers, unnoticed
            raise ValueError(
                "the observation's integer keys have become floats. With VecNormalize, pass norm_obs=False: "
                "PlackettLucePolicy squashes the raw quantities itself"
            )
        return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The values, the log-probabilities of `actions`, and the entropies, which are estimated along those orders."""
        policy = self._orders(obs := self._read(obs))
        order = actions.reshape(obs["rbg"].shape).long()  # the rollout buffer holds them flat, and maybe as floats
        return self._values(obs), policy.log_prob(order).sum(dim=-1), policy.entropy(order).sum(dim=-1)

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """The orders (..., U, N) for one observation or a batch, of a scenario of any size, and `state` unchanged."""
        orders = self._predict(inputs_of(self, observation), deterministic)
        return orders.reshape(np.shape(observation["rbg"])).cpu().numpy(), state

    def _read(self, obs: Tensors) -> Tensors:
        return in_precision(obs, next(self.critic.parameters()).dtype)

    def _orders(self, obs: Tensors) -> PlackettLuce:
        matters = (obs["rbg"] >= 0) & (obs["contested"][..., None] > 0)
        return PlackettLuce(self.actor(obs), matters, validate_args=False)

    def _distribution(self, obs: Tensors) -> ActionDistribution:
        return ActionDistribution(Independent(self._orders(obs), 1, validate_args=False), obs["rbg"].shape[-2:])

    def _values(self, obs: Tensors) -> Tensor:
        pooled = self.critic.slot_embeddings(obs).mean(dim=(-3, -2))
        return self.value_head(torch.cat([pooled, obs["remaining"].to(pooled)], dim=-1))
