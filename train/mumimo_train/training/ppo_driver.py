"""Drives the PPO of Stable-Baselines3 (SB3) one update at a time. Its defaults are those of `ppo_preset`."""

import io
import itertools
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from gymnasium.spaces import flatdim
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from mumimo_agents.policies import describe_policy
from mumimo_agents.sb3.presets import Preset
from mumimo_agents.sb3.stock_mlp import StockMlp
from mumimo_agents.sb3.vec_env import make_sb3_vec_env
from mumimo_agents.stored import ZIP_RECORD
from mumimo_gym import user_code
from mumimo_gym.machine import check_memory
from mumimo_train.evaluation.seeding import seeded
from mumimo_train.training.process_group import Metrics, mean_metrics, trainable
from mumimo_train.training.settings import Settings, setting

_LOSSES = {"loss/policy": "train/policy_gradient_loss", "loss/value": "train/value_loss"}


@dataclass(frozen=True, kw_only=True)
class PpoSettings(Settings):
    """The settings of PPO on either task."""

    training_horizon: int = setting("steps in a training episode, at most the horizon; 0 is the horizon")
    gradient_steps: int = setting("epochs per update", least=1)
    minibatches: int = setting("in an epoch, of equal size; an epoch leaves out any remainder, at random", least=1)
    gamma: float = setting("the discount", most=1)
    gae_lambda: float = setting("λ of generalised advantage estimation", most=1)
    clip: float = setting("the clipping range of the probability ratio", 0.2)

    @classmethod
    def of(cls, preset: Preset, **others: Any) -> Self:
        """Return the preset's hyperparameters, with the `others` that a run needs."""
        same = {name: getattr(preset, name) for name in ("learning_rate", "minibatches", "gamma", "gae_lambda")}
        same["training_horizon"] = preset.env.get("horizon", 0)
        return cls(batch=preset.num_envs, gradient_steps=preset.n_epochs, **same | others)


class PpoDriver:
    """An SB3 model with its envs. Under `torchrun`, each process plays its share, and they average clipped gradients.

    Args:
        algorithm: The recipe, whose settings are `PpoSettings`.
        env_id: The env to train on.
        preset: Gives the policy, its arguments and the env's arguments. The hyperparameters are the run's.
        rollout_steps: The steps of each env in an update.
        activations: How many the networks hold for each number of an observation, for the check of memory.

    Attributes:
        network: The part of the policy that is the run's product. It may be the user's own network.
        numbers: The numbers of this process's envs among all envs.
    """

    def __init__(self, algorithm: Any, env_id: str, preset: Preset, rollout_steps: int, activations: int = 0) -> None:
        self.algorithm, settings, group = algorithm, algorithm.settings, algorithm.group
        if len(settings.scenario) > 1:
            raise ValueError(f"{settings.learner} trains on one scenario")
        if settings.batch % group.size:
            raise ValueError(f"batch must be a multiple of the {group.size} processes, got {settings.batch}")
        self.numbers = range(group.rank, settings.batch, group.size)
        task = {"scenario": algorithm.splits[0].scenario, "threads": group.threads.count}
        envs = make_sb3_vec_env(env_id, len(self.numbers), **preset.env | task)
        steps, parts = len(self.numbers) * rollout_steps, settings.minibatches
        if steps < 2 * parts:
            raise ValueError(
                f"a rollout has {steps} steps in each process, too few for {parts} minibatches of at least 2. Give "
                f"--minibatches {steps // 2} or fewer, or a larger --batch"
            )
        sizes = {"batch": settings.batch, "rollout_steps": rollout_steps}
        check_memory("a rollout", sizes, steps * 4 * (2 + activations // parts) * flatdim(envs.observation_space))
        self.envs: Any = VecNormalize(envs, norm_obs=preset.norm_obs, gamma=settings.gamma)  # returns become order 1
        self._returns: list[list[float]] = []  # each process's statistics of them, after the last update

        options, own, is_stock = dict(preset.policy_kwargs), settings.policy, isinstance(preset.policy, str)
        if not is_stock:  # the user's class itself goes into the exported zip, which so loads without the file
            options["network"] = user_code.find_object(own) if isinstance(own, str) else own
            options["network_args"] = settings.policy_args
        self.model: Any = PPO(
            preset.policy,
            self.envs,
            n_steps=rollout_steps,
            batch_size=steps,
            n_epochs=settings.gradient_steps,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip,
            policy_kwargs=options,
            device=group.device,
        )
        self.model.set_logger(Logger(None, []))
        # SB3 would make a further, small minibatch of a remainder, and give it a whole step of the optimiser.
        buffer: Any = self.model.rollout_buffer
        self.model.batch_size, minibatches = steps // parts, buffer.get
        buffer.get = lambda size: itertools.islice(minibatches(size), parts)
        policy: Any = self.model.policy
        policy.optimizer.register_step_pre_hook(lambda *_: group.average_gradients(trainable(policy)))
        # SB3 gives its own policies float32 observations, whatever torch's default.
        self.network = StockMlp.holding(policy.float()) if is_stock else policy.actor
        if own is not None:
            policy.actor.config["policy"] = describe_policy(own)

    def learn(self, outcome: Callable[[dict[str, Any]], Metrics]) -> Metrics:
        """Play one rollout from where the envs stand, and learn from it. `outcome` reads an episode's last info."""
        algorithm, model, group, statistics = self.algorithm, self.model, self.algorithm.group, self.envs.ret_rms
        outcomes: list[Metrics] = []

        def collect(variables: dict[str, Any], _: Any) -> bool:
            outcomes.extend(outcome(info) for info in variables["infos"] if "terminal_observation" in info)
            return True

        rate = algorithm.learning_rate()
        model.lr_schedule = lambda _: rate
        with seeded([], algorithm.seed(1, group.rank)):  # SB3 draws from the global generators
            model.learn(model.n_steps * model.n_envs, collect, log_interval=None, reset_num_timesteps=False)
        outcomes = [one for own in group.gather([outcomes]) for one in own]
        algorithm.episodes += len(outcomes)
        self._returns = group.gather([[float(statistics.mean), float(statistics.var), float(statistics.count)]])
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
            own = self._returns[self.algorithm.group.rank % len(self._returns)]
            statistics.mean, statistics.var, statistics.count = own

    def export(self) -> dict[str, bytes]:
        """Return the model as SB3's own files, by the end of their names."""
        content, settings = io.BytesIO(), self.algorithm.settings
        self.model.save(content, exclude=["lr_schedule"])
        with zipfile.ZipFile(content, "a") as archive:
            archive.writestr(ZIP_RECORD, json.dumps({"task": settings.task, "settings": settings.stored()}))
        return {".zip": content.getvalue()}
