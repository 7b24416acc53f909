"""`ppo-shared` on the traffic task: PPO with `SharedPolicy`."""

from dataclasses import replace
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from mumimo_agents.sb3.presets import PRESETS
from mumimo_gym.traffic import NR_FEATURES
from mumimo_train.training.ppo_driver import Turns
from mumimo_train.training.process_group import Metrics, trainable
from mumimo_train.training.soap import Soap
from mumimo_train.training.traffic._ppo import TrafficPpo, TrafficPpoSettings
from mumimo_train.training.traffic._task import PRIORITY_ENV, TrafficAlgorithm
from mumimo_train.training.traffic._user_ppo import Networks, Turn, UserPpo

_PRESET = PRESETS[PRIORITY_ENV]["SharedPolicy"]
_HAS_DATA, _SYMBOLS = 0, 20  # of a user's features


class SharedPpo(TrafficAlgorithm):
    """PPO with one small network for all users of the priority env."""

    env_id, takes_policy, driver = PRIORITY_ENV, True, TrafficPpo
    defaults: ClassVar[Any] = TrafficPpoSettings.of(
        _PRESET, scenario="small", horizon=200, episodes=9600, log_std_init=-1.5
    )

    def setup(self) -> None:
        self.optimiser = Turns(self, lambda n: self.driver(self, n, _PRESET, users=self.user_rows(n)[0]))
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.update()


class _ByUser(TrafficPpo):
    """Trains the SB3 model's policy with `UserPpo`, so the model is still stored, resumed and exported as it is."""

    def __init__(self, algorithm: Any, place: int, *arguments: Any, **options: Any) -> None:
        super().__init__(algorithm, place, *arguments, **options)
        task = {"scenario": algorithm.splits[place].scenario, "threads": algorithm.group.threads.count}
        envs = gym.make_vec(PRIORITY_ENV, len(self.numbers), **algorithm.training_arguments() | task)
        self._ppo = UserPpo(algorithm, envs, self._read, self.envs.ret_rms)

    def minibatches(self, steps: int) -> int:
        return min(super().minibatches(steps), steps // 2)  # only the exported model is bound by SB3's limit

    def update(self) -> Metrics:
        policy, is_raw = self.model.policy, self.model.policy.actor.rows.raw
        metrics = self._ppo.update(
            Networks(
                lambda inputs: policy.actor(inputs if is_raw else inputs["features"]),
                lambda inputs: policy.critic(inputs["features"]),
                policy.log_std,
                self.algorithm.soap,
            )
        )
        self.model.num_timesteps += len(self.numbers) * self.algorithm.steps
        self.note_returns()
        return metrics

    def state(self) -> dict[str, Any]:
        return super().state() | {"soap": self.algorithm.soap.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.algorithm.soap.load_state_dict(state["soap"])

    def _read(self, observation: Any, _: Any) -> Turn:
        inputs = (policy := self.model.policy).actor.rows.read(observation, policy.log_std)
        inputs = inputs if isinstance(inputs, dict) else {"features": inputs}
        features = inputs["features"].cpu().numpy()
        acting = features[..., _HAS_DATA] != 0
        if features.shape[2] == NR_FEATURES:
            acting &= features[..., _SYMBOLS] != 0
        return Turn(inputs, acting, lambda actions: np.reshape(actions, (len(actions), -1)))


class FastSharedPpo(SharedPpo):
    """The same policy in a loop of our own, which is faster than Stable-Baselines3's.

    Attributes:
        soap: The optimiser. The model's own Adam stays unused, so that its zip needs nothing of this package.
    """

    driver = _ByUser
    defaults = replace(
        SharedPpo.defaults,
        episodes=1920,
        batch=32,
        learning_rate=8e-3,
        training_horizon=200,
        gradient_steps=1,
        minibatches=12,
        gamma=0.95,
        gae_lambda=0.7,
    )

    def setup(self) -> None:
        if self.wrappers:
            raise ValueError("--recipe fast needs each user's own reward, which wrappers may not pay. Leave it out")
        super().setup()
        self.soap = Soap(weights := trainable(self.optimiser.first.model.policy))
        self.soap.register_step_pre_hook(lambda *_: self.group.average_gradients(weights))


RECIPES = {"default": SharedPpo, "fast": FastSharedPpo}
