"""Stable-Baselines3's PPO as an algorithm."""

import abc
import io
import itertools
from typing import Any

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
from mumimo_train.training.learners.ppo import PpoSettings
from mumimo_train.training.team import Metrics, mean_metrics, trainable

_LOSSES = {"loss/policy": "train/policy_gradient_loss", "loss/value": "train/value_loss"}


class Sb3Ppo(Algorithm):
    """Under `torchrun`, each process plays its share of the envs, and they average their clipped gradients."""

    settings: PpoSettings
    activations = 0  # that the networks hold for each number of an observation

    @property
    @abc.abstractmethod
    def rollout_steps(self) -> int: ...

    @abc.abstractmethod
    def prepare_envs(self) -> None:
        """Bring the envs and `model._last_obs` to where this update begins."""

    @abc.abstractmethod
    def outcome(self, info: dict[str, Any]) -> Metrics:
        """Of an episode, from its last info."""

    def make_model(
        self,
        env_options: dict[str, Any],
        policy: Any,
        policy_options: dict[str, Any],
        *,
        normalise: bool = False,
    ) -> Any:
        settings, team = self.settings, self.team
        if len(settings.scenario) > 1:
            raise ValueError(f"{settings.learner} trains on one scenario")
        if settings.batch % team.size:
            raise ValueError(f"batch must be a multiple of the {team.size} processes, got {settings.batch}")
        self.numbers = range(team.rank, settings.batch, team.size)  # of this process's envs
        task = {"scenario": self.splits[0].scenario, "horizon": settings.training_steps, **env_options}
        envs = make_sb3_vec_env(self.env_id, len(self.numbers), threads=team.threads.count, **task)
        steps, parts = len(self.numbers) * self.rollout_steps, settings.minibatches
        if steps < 2 * parts:
            raise ValueError(
                f"a rollout has {steps} steps in each process, too few for {parts} minibatches of at least 2. Give "
                f"--minibatches {steps // 2} or fewer, or a larger --batch"
            )
        sizes = {"batch": settings.batch, "rollout_steps": self.rollout_steps}
        check_memory("a rollout", sizes, steps * 4 * (2 + self.activations // parts) * flatdim(envs.observation_space))
        self.envs: Any = VecNormalize(envs, norm_obs=normalise, gamma=settings.gamma)  # returns become order 1
        self.model: Any = PPO(
            policy,
            self.envs,
            n_steps=self.rollout_steps,
            batch_size=steps,
            n_epochs=settings.gradient_steps,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip,
            policy_kwargs=policy_options,
            device=team.device,
        )
        # SB3 would make a further, small minibatch of a remainder, and give it a whole step of the optimiser.
        buffer: Any = self.model.rollout_buffer
        self.model.batch_size, minibatches = steps // parts, buffer.get
        buffer.get = lambda size: itertools.islice(minibatches(size), parts)
        if isinstance(policy, str):  # SB3 gives its own policies float32 observations, whatever torch's default
            self.model.policy.float()
        self.model.set_logger(Logger(None, []))
        policy = self.model.policy
        policy.optimizer.register_step_pre_hook(lambda *_: team.average_gradients(trainable(policy)))
        self._returns: list[list[float]] = []  # each process's statistics, after the last update
        return self.model

    def train_actor(self, env_options: dict[str, Any], policy: Any, **policy_options: Any) -> None:
        """For our policies, whose `actor` is the product and may be the user's own network."""
        given = self.settings.policy
        # The class itself goes into the exported zip, which so loads without the file.
        network = user_code.find_object(given) if isinstance(given, str) else given
        policy_options |= {"network": network, "network_args": self.settings.policy_args}
        model = self.make_model(env_options, policy, policy_options)
        self.network = model.policy.actor
        if given is not None:
            model.policy.actor.config["policy"] = describe_policy(given)

    def update(self) -> Metrics:
        model, team, statistics = self.model, self.team, self.envs.ret_rms
        outcomes: list[Metrics] = []

        def collect(variables: dict[str, Any], _: Any) -> bool:
            outcomes.extend(self.outcome(info) for info in variables["infos"] if "terminal_observation" in info)
            return True

        self.prepare_envs()
        rate = self.learning_rate()
        model.lr_schedule = lambda _: rate
        with seeded([], self.seed(1, team.rank)):  # SB3 draws from the global generators
            model.learn(model.n_steps * model.n_envs, collect, log_interval=None, reset_num_timesteps=False)
        outcomes = [outcome for own in team.gather([outcomes]) for outcome in own]
        self.episodes += len(outcomes)
        self._returns = team.gather([[float(statistics.mean), float(statistics.var), float(statistics.count)]])
        logged = model.logger.name_to_value
        metrics = {name: float(logged[key]) for name, key in _LOSSES.items()}
        metrics["train/entropy"] = -float(logged["train/entropy_loss"]) / model.action_space.shape[0]
        return metrics | {"train/learning_rate": rate} | (mean_metrics(outcomes) if outcomes else {})

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters(), "steps": self.model.num_timesteps, "returns": self._returns}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps, self._returns, statistics = state["steps"], state["returns"], self.envs.ret_rms
        if self._returns:
            statistics.mean, statistics.var, statistics.count = self._returns[self.team.rank % len(self._returns)]

    def export(self) -> dict[str, bytes]:
        content = io.BytesIO()
        self.model.save(content, exclude=["lr_schedule"])
        return {".zip": content.getvalue()}
