"""PPO on the priority env: stock, or with `SharedPolicy`."""

from typing import Any

from mumimo_agents.networks.traffic import PriorityMlp
from mumimo_agents.sb3.shared_policy import SharedPolicy
from mumimo_train.training.algorithms.sb3_ppo import Sb3Ppo
from mumimo_train.training.algorithms.traffic_task import TrafficAlgorithm
from mumimo_train.training.learners.ppo import TrafficPpoSettings
from mumimo_train.training.team import Metrics, Team

_ID = "MuMimoTrafficPriority-v0"


class _TrafficPpo(TrafficAlgorithm, Sb3Ppo):
    def outcome(self, info: dict[str, Any]) -> Metrics:
        return {"train/score": float(info["score"]), "train/return": float(info["episode"]["r"])}


class StockPpo(_TrafficPpo):
    def __init__(self, settings: TrafficPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        model = self.make_model(_ID, {"traffic": self.traffic}, "MlpPolicy", {"log_std_init": -1.5})
        self.network = PriorityMlp(model.action_space.shape[0] // 3)
        self.network.policy = model.policy


class SharedPpo(_TrafficPpo):
    def __init__(self, settings: TrafficPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor(_ID, {"traffic": self.traffic}, SharedPolicy)
