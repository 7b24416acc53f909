"""Saved models refer to `SharedPolicy` by this module's path, so it must stay here."""

from __future__ import annotations

import math
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from mumimo_agents.networks.layers import in_precision
from mumimo_agents.networks.member_noise import MemberNoise
from mumimo_agents.networks.shared import SetNet
from mumimo_agents.policies import PolicyLike, as_policies
from mumimo_agents.sb3.actor_critic import ActionDistribution, ActorCritic
from mumimo_agents.sb3.spaces import has_beam_sizes, has_priority_sizes
from mumimo_agents.traffic.networks import OwnPriorities, SharedPriorities
from mumimo_agents.wsr.shared import SharedScores, SharedStepPairs, SharedSteps
from mumimo_gym import checks
from mumimo_gym.envs import is_flat_space


class SharedPolicy(ActorCritic):
    """A Stable-Baselines3 policy with one small network for all users or slots, for PPO, A2C and TRPO.

    It plays `MuMimoTrafficPriority-v0`, whose members are the users, and `MuMimoRBGFlat-v0` and
    `MuMimoBeamforming-v0`, whose members are the slots. Each member sees its own features and a mean over all members.
    So every step teaches the network about each of them, and `mumimo_agents.load` plays the model on a scenario of any
    size. Actions are Gaussian around the network's output.

    Beside `optimizer_class` and `optimizer_kwargs`, the algorithm's `policy_kwargs` may hold:

    | key | default | meaning |
    |---|---|---|
    | `width` | 32 | The width of the actor's and the critic's layers. |
    | `log_std_init` | −1.5 | The log of the standard deviation of each member's own noise, before training. |
    | `common_std` | 0 | The standard deviation of further noise that all members share, if they should act alike. |
    | `network` | None | For the priority env, your own actor's class, or `file.py:Net`. |
    | `network_args` | None | A dict of arguments for its constructor. |

    Your own actor maps features (batch, U, 16) to actions (batch, U, 3).

    Attributes:
        actor: The network that gives the mean action.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("MuMimoTrafficPriority-v0", horizon=4)
        >>> model = PPO(SharedPolicy, env, n_steps=4, batch_size=4, policy_kwargs={"width": 8}, seed=0).learn(4)
        >>> model.predict(env.reset(seed=0)[0])[0] in env.action_space
        True
    """

    def _build(
        self,
        width: int = 32,
        log_std_init: float = -1.5,
        common_std: float = 0.0,
        network: PolicyLike | None = None,
        network_args: dict | None = None,
    ) -> None:
        self._kind = kind = _actor_for(self.observation_space, self.action_space)
        self._common_std = checks.real("common_std", common_std, 0)
        if network is not None and kind is not SharedPriorities:
            raise ValueError("SharedPolicy takes your own network only on MuMimoTrafficPriority-v0")
        self.actor: Any = kind(width) if network is None else OwnPriorities(as_policies(network)[0], network_args or {})
        self.critic = SetNet(kind.inputs, 1, width, kind.axes)
        self.log_std = nn.Parameter(torch.full((kind.outputs,), float(log_std_init)))

    def _read(self, obs: Any) -> Tensor:
        """Each member's features, with exactly one batch axis, in the precision of the weights."""
        dtype = self.log_std.dtype
        features = self._kind.read(in_precision(obs, dtype) if isinstance(obs, dict) else obs.to(dtype))
        return features.reshape(-1, *features.shape[-1 - self._kind.axes :])

    def _distribution(self, features: Tensor) -> ActionDistribution:
        noise = MemberNoise(self.actor.act(features), self.log_std.exp(), self._common_std)
        return ActionDistribution(noise, self.action_space.shape or ())

    def _values(self, features: Tensor) -> Tensor:
        """A sum over the members, scaled so that a step of the optimiser moves it alike for any number of them."""
        parts = self.critic(features).flatten(1)
        return parts.sum(dim=1, keepdim=True) / math.sqrt(parts.shape[1])


def _actor_for(seen: Any, actions: Any) -> Any:
    """Unlike `env_of`, this ignores a `Box`'s bounds, as training may go through a wrapper that changes them."""
    if isinstance(seen, spaces.Dict):
        if is_flat_space(seen) and "utility" in seen.spaces:
            return SharedScores
    elif has_priority_sizes(seen, actions):
        return SharedPriorities
    elif len(seen.shape or ()) == 3 and has_beam_sizes(seen, actions):
        return SharedStepPairs if getattr(actions, "factors", None) == "both" else SharedSteps
    raise TypeError(
        "SharedPolicy needs the spaces of MuMimoTrafficPriority-v0, MuMimoRBGFlat-v0 or MuMimoBeamforming-v0, "
        f"unflattened, got the actions {actions}. MuMimoRBG-v0 takes PlackettLucePolicy"
    )
