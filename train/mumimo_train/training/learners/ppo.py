"""Stable-Baselines3's PPO: stock on the flat env (`ppo`), or with K-Net as its policy (`ppo-knet`)."""

import io
import math
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from mumimo_agents.networks.flat_mlp import FlatMlp
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_agents.sb3.vec_env import make_sb3_vec_env
from mumimo_gym.radio.sizes import memory_limit
from mumimo_train.evaluation.seeding import seeded
from mumimo_train.training.learners.base import Learner, outcome_metrics
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Metrics, Team, mean_metrics

_MINIBATCHES = 4
_LOSSES = {"loss/policy": "train/policy_gradient_loss", "loss/value": "train/value_loss"}


class PpoLearner(Learner):
    def __init__(self, settings: Settings, team: Team) -> None:
        super().__init__(settings, team)
        if len(settings.scenario) > 1 or team.size > 1:
            raise ValueError(f"{settings.learner} trains on one scenario and in one process")
        flat, steps = settings.learner == "ppo", settings.batch * settings.rollout_steps
        envs: Any = make_sb3_vec_env(
            "MuMimoRBGFlat-v0" if flat else "MuMimoRBG-v0",
            settings.batch,
            scenario=self.splits[0].scenario,
            horizon=settings.horizon,
            reward="relative",
            skip_uncontested=True,
            threads=team.threads.count,
        )
        lengths = {key: math.prod(space.shape) for key, space in envs.observation_space.items()}
        _check_memory(steps, sum(lengths.values()), flat)
        self._envs = VecNormalize(envs, norm_obs=False, gamma=1.0)  # returns of a few percent become order 1
        self._model: Any = PPO(
            "MultiInputPolicy" if flat else PlackettLucePolicy,  # type: ignore[arg-type]
            self._envs,
            n_steps=settings.rollout_steps,
            batch_size=steps // _MINIBATCHES if steps % _MINIBATCHES == 0 and steps > _MINIBATCHES else steps,
            n_epochs=settings.gradient_steps,
            gamma=1.0,  # the reward comes at the end, and the first step earns most of it
            gae_lambda=1.0,
            policy_kwargs={"log_std_init": -1.5} if flat else None,  # wider noise would clip into ties
            device=team.device,
        )
        self._model.set_logger(Logger(None, []))
        if flat:
            self.network = FlatMlp(lengths, *envs.action_space.shape)
            self.network.policy = self._model.policy
        else:
            self.network = self._model.policy.get_submodule("actor")
        self._envs.seed(int(self.rng().integers(2**63)))

    def update(self) -> Metrics:
        model = self._model
        outcomes: list[Metrics] = []

        def collect(variables: dict[str, Any], _: Any) -> bool:
            ended = [info for info in variables["infos"] if "terminal_observation" in info]
            outcomes.extend(outcome_metrics(info["wsr"], info["reference_wsr"]) for info in ended)
            return True

        rate = self.learning_rate()
        model.lr_schedule = lambda _: rate
        with seeded([], self.seed(1)):  # SB3 draws from the global generators
            model.learn(model.n_steps * model.n_envs, collect, log_interval=None, reset_num_timesteps=False)
        self.episodes += len(outcomes)
        logged = model.logger.name_to_value
        metrics = {name: float(logged[key]) for name, key in _LOSSES.items()}
        metrics["train/entropy"] = -float(logged["train/entropy_loss"]) / model.action_space.shape[0]
        return metrics | {"train/learning_rate": rate} | (mean_metrics(outcomes) if outcomes else {})

    def state(self) -> dict[str, Any]:
        returns = self._envs.ret_rms
        return {
            "parameters": self._model.get_parameters(),
            "steps": self._model.num_timesteps,
            "returns": [float(returns.mean), float(returns.var), float(returns.count)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Episodes that were under way are not kept, so the envs go on with fresh instances."""
        self._model.set_parameters(state["parameters"])
        self._model.num_timesteps = state["steps"]
        self._envs.ret_rms.mean, self._envs.ret_rms.var, self._envs.ret_rms.count = state["returns"]
        self._envs.seed(int(self.rng().integers(2**63)))

    def export(self) -> bytes:
        content = io.BytesIO()
        self._model.save(content, exclude=["lr_schedule"])
        return content.getvalue()


def _check_memory(steps: int, numbers: int, flat: bool) -> None:
    """The buffer and its copy, and for K-Net the activations of a minibatch, which are about 128 numbers an edge."""
    needed = 4 * steps * numbers * (2 if flat else 2 + 128 // _MINIBATCHES)
    if needed > memory_limit():
        raise ValueError(
            f"batch × rollout_steps = {steps} steps need about {needed / 2**30:.0f} GiB, and this machine's limit is "
            f"{memory_limit() / 2**30:.1f} GiB"
        )
