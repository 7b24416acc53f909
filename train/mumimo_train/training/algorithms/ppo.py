"""PPO on the paper's task: stock on the flat env, or with a policy over orders."""

import math
from typing import Any

from mumimo_agents.networks.flat_mlp import FlatMlp
from mumimo_agents.policies import describe_policy
from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_gym import user_code
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, outcome_metrics
from mumimo_train.training.algorithms.sb3_ppo import MINIBATCHES, Sb3Ppo
from mumimo_train.training.learners.ppo import PpoSettings
from mumimo_train.training.team import Metrics, Team

_ENV = {"reward": "relative", "skip_uncontested": True}
_UNDISCOUNTED = {"gamma": 1.0, "gae_lambda": 1.0}  # the reward comes at the end, and the first step earns most of it


class _WsrPpo(WsrAlgorithm, Sb3Ppo):
    def outcome(self, info: dict[str, Any]) -> Metrics:
        return outcome_metrics(info["wsr"], info["reference_wsr"])


class FlatPpo(_WsrPpo):
    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        narrow = {"log_std_init": -1.5}  # wider noise would clip into ties
        model = self.make_model("MuMimoRBGFlat-v0", _ENV, "MultiInputPolicy", policy_kwargs=narrow, **_UNDISCOUNTED)
        lengths = {key: math.prod(space.shape) for key, space in model.observation_space.items()}
        self.network = FlatMlp(lengths, *model.action_space.shape)
        self.network.policy = model.policy


class OrderPpo(_WsrPpo):
    copies = 2 + 128 // MINIBATCHES  # K-Net's activations are about 128 numbers an edge

    def __init__(self, settings: PpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        policy = settings.policy
        # The class itself goes into the exported zip, which so loads without the file.
        own = {"network": user_code.find_object(policy) if isinstance(policy, str) else policy}
        options = own | {"network_args": settings.policy_args}
        model = self.make_model("MuMimoRBG-v0", _ENV, PlackettLucePolicy, policy_kwargs=options, **_UNDISCOUNTED)
        self.network = model.policy.actor
        if policy is not None:
            model.policy.actor.config["policy"] = describe_policy(policy)
