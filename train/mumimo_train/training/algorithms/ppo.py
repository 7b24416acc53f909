"""PPO on the paper's task: stock, with a policy over orders, or with `SharedPolicy`."""

import math
from typing import Any

from mumimo_agents.networks.flat_mlp import FlatMlp
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_agents.sb3.shared_policy import SharedPolicy
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, outcome_metrics
from mumimo_train.training.algorithms.sb3_ppo import Sb3Ppo
from mumimo_train.training.learners.ppo import PpoSettings
from mumimo_train.training.team import Metrics, Team

_ENV = {"reward": "relative", "skip_uncontested": True}


class _WsrPpo(WsrAlgorithm, Sb3Ppo):
    def outcome(self, info: dict[str, Any]) -> Metrics:
        return outcome_metrics(info["wsr"], info["reference_wsr"])


class FlatPpo(_WsrPpo):
    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        narrow = {"log_std_init": -1.5}  # wider noise would clip into ties
        model = self.make_model("MuMimoRBGFlat-v0", _ENV, "MultiInputPolicy", narrow)
        lengths = {key: math.prod(space.shape) for key, space in model.observation_space.items()}
        self.network = FlatMlp(lengths, *model.action_space.shape)
        self.network.policy = model.policy


class OrderPpo(_WsrPpo):
    activations = 128

    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor("MuMimoRBG-v0", _ENV, PlackettLucePolicy)


class SharedScoresPpo(_WsrPpo):
    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor("MuMimoRBGFlat-v0", _ENV, SharedPolicy)


class SharedStepsPpo(_WsrPpo):
    reference = "nesterov"

    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor("MuMimoBeamforming-v0", {}, SharedPolicy)
