"""What the algorithms of the traffic task share."""

from typing import Any

import numpy as np
import torch

import mumimo_gym as mg
from mumimo_gym.seams.traffic import PRIORITY_FEATURES
from mumimo_train.tasks.traffic import TrafficTask
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.settings import TrafficSettings
from mumimo_train.training.team import Team


class TrafficAlgorithm(Algorithm):
    def __init__(self, settings: TrafficSettings, team: Team) -> None:
        super().__init__(settings, team, TrafficTask(horizon=settings.horizon, traffic=settings.traffic))
        self.traffic = settings.traffic
        for split in self.splits:
            self.task.instance(split, 0)  # refuses a scenario that brings other traffic

    def check_policy(self) -> None:
        network: Any = self.network
        for split in self.splits:
            env = mg.TrafficPriorityEnv(split.scenario, traffic=self.traffic)
            first = env.reset(seed=0)[0]
            features = np.stack([first, env.step(np.zeros(first.size // PRIORITY_FEATURES * 3))[0]])
            network.check(torch.as_tensor(features.reshape(2, -1, PRIORITY_FEATURES), device=self.team.device))
