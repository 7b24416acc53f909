"""Stable-Baselines3's PPO as an algorithm, on any env whose episodes an instance number fixes."""

import abc
import io
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from mumimo_agents.policies import describe_policy
from mumimo_agents.sb3.vec_env import make_sb3_vec_env
from mumimo_gym import user_code
from mumimo_gym.machine import check_memory
from mumimo_train.evaluation.seeding import seeded
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.algorithms.replayable import Replayable
from mumimo_train.training.learners.ppo import PpoSettings
from mumimo_train.training.team import Metrics, mean_metrics, trainable

_LOSSES = {"loss/policy": "train/policy_gradient_loss", "loss/value": "train/value_loss"}


class Sb3Ppo(Algorithm):
    """Under `torchrun`, each process plays its share of the envs, and they average their clipped gradients."""

    settings: PpoSettings
    activations = 0  # that the networks hold for each number of an observation

    @abc.abstractmethod
    def outcome(self, info: dict[str, Any]) -> Metrics:
        """Of an episode, from its last info."""

    def make_model(self, env_id: str, env_options: dict[str, Any], policy: Any, policy_options: dict[str, Any]) -> Any:
        settings, team = self.settings, self.team
        if len(settings.scenario) > 1:
            raise ValueError(f"{settings.learner} trains on one scenario")
        if settings.batch % team.size:
            raise ValueError(f"batch must be a multiple of the {team.size} processes, got {settings.batch}")
        self._numbers = range(team.rank, settings.batch, team.size)
        shared = {"scenario": self.splits[0].scenario, "horizon": settings.training_steps}
        shared["threads"] = team.threads.count
        envs = make_sb3_vec_env(env_id, len(self._numbers), wrappers=[Replayable], **shared, **env_options)
        steps, parts = len(self._numbers) * settings.rollout_steps, settings.minibatches
        sizes = {"batch": settings.batch, "rollout_steps": settings.rollout_steps}
        check_memory("a rollout", sizes, steps * 4 * (2 + self.activations // parts) * flatdim(envs.observation_space))
        self._envs: Any = VecNormalize(envs, norm_obs=False, gamma=settings.gamma)  # returns become order 1
        self._model: Any = PPO(
            policy,
            self._envs,
            n_steps=settings.rollout_steps,
            batch_size=steps // parts if steps % parts == 0 and steps > parts else steps,
            n_epochs=settings.gradient_steps,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip,
            policy_kwargs=policy_options,
            device=team.device,
        )
        self._model.set_logger(Logger(None, []))
        policy = self._model.policy
        policy.optimizer.register_step_pre_hook(lambda *_: team.average_gradients(trainable(policy)))
        self._shared: dict[str, Any] = {"returns": [], "envs": []}  # of all processes, after the last update
        return self._model

    def train_actor(self, env_id: str, env_options: dict[str, Any], policy: Any) -> None:
        """For our policies, whose `actor` is the product and may be the user's own network."""
        given = self.settings.policy
        # The class itself goes into the exported zip, which so loads without the file.
        own = {"network": user_code.find_object(given) if isinstance(given, str) else given}
        model = self.make_model(env_id, env_options, policy, own | {"network_args": self.settings.policy_args})
        self.network = model.policy.actor
        if given is not None:
            model.policy.actor.config["policy"] = describe_policy(given)

    def update(self) -> Metrics:
        model, team = self._model, self.team
        outcomes: list[Metrics] = []

        def collect(variables: dict[str, Any], _: Any) -> bool:
            outcomes.extend(self.outcome(info) for info in variables["infos"] if "terminal_observation" in info)
            return True

        if model._last_obs is None:
            self._take_up_episodes()
        rate = self.learning_rate()
        model.lr_schedule = lambda _: rate
        with seeded([], self.seed(1, team.rank)):  # SB3 draws from the global generators
            model.learn(model.n_steps * model.n_envs, collect, log_interval=None, reset_num_timesteps=False)
        outcomes = [outcome for own in team.gather([outcomes]) for outcome in own]
        self.episodes += len(outcomes)
        self._share_positions()
        logged = model.logger.name_to_value
        metrics = {name: float(logged[key]) for name, key in _LOSSES.items()}
        metrics["train/entropy"] = -float(logged["train/entropy_loss"]) / model.action_space.shape[0]
        return metrics | {"train/learning_rate": rate} | (mean_metrics(outcomes) if outcomes else {})

    def state(self) -> dict[str, Any]:
        return {"parameters": self._model.get_parameters(), "steps": self._model.num_timesteps, **self._shared}

    def restore(self, state: dict[str, Any]) -> None:
        self._model.set_parameters(state["parameters"])
        self._model.num_timesteps, self._shared = state["steps"], {key: state[key] for key in self._shared}

    def export(self) -> bytes:
        content = io.BytesIO()
        self._model.save(content, exclude=["lr_schedule"])
        return content.getvalue()

    def _share_positions(self) -> None:
        envs, statistics = self._envs, self._envs.ret_rms
        pairs = zip(envs.env_method("position"), envs.returns.tolist(), strict=True)
        self._shared = {
            "returns": self.team.gather([[float(statistics.mean), float(statistics.var), float(statistics.count)]]),
            "envs": self.team.gather([position | {"return": so_far} for position, so_far in pairs]),
        }

    def _take_up_episodes(self) -> None:
        """Where the checkpoint left them, or else fresh ones."""
        envs, model, (returns, saved) = self._envs, self._model, self._shared.values()
        own = [saved[n] if saved else {"episode": self.episodes, "actions": [], "return": 0.0} for n in self._numbers]
        for place, (number, position) in enumerate(zip(self._numbers, own, strict=True)):
            envs.env_method("begin", self.settings.seed, number, self.splits[0].size, position, indices=place)
        model._last_obs = envs.reset()
        model._last_episode_starts = np.array([not position["actions"] for position in own])
        envs.returns = np.array([position["return"] for position in own])
        if returns:
            envs.ret_rms.mean, envs.ret_rms.var, envs.ret_rms.count = returns[self.team.rank % len(returns)]
