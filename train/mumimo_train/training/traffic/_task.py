"""What all recipes of the traffic task share."""

import math
from typing import Any

import numpy as np
import torch

import mumimo_gym as mg
from mumimo_gym.traffic import PRIORITY_FEATURES
from mumimo_train.tasks import TrafficTask
from mumimo_train.training.algorithm import Algorithm
from mumimo_train.training.process_group import Metrics, ProcessGroup


class TrafficAlgorithm(Algorithm):
    """A recipe of the traffic task. Its settings include `traffic` and `training_horizon`.

    Attributes:
        steps: The transmission time intervals (TTIs) in a training episode.
        scored: Whether a training episode outlasts the packet delay budget, and so has a score.
    """

    env_id = "MuMimoTraffic-v0"

    def __init__(self, settings: Any, group: ProcessGroup) -> None:
        super().__init__(settings, group, TrafficTask(horizon=settings.horizon, traffic=settings.traffic))
        self.traffic, self.steps = settings.traffic, settings.training_horizon or settings.horizon
        self.is_trial, self.scored = settings.episodes <= self.episodes_per_update(), True
        for split in self.splits:
            self.task.instance(split, 0)  # refuses a scenario that brings other traffic
            trace = split.trace(0, self.traffic, self.steps)
            self.scored = self.scored and (length := min(self.steps, len(trace))) >= (trace.budget or 0)
            if not self.scored and not self.is_trial:
                raise ValueError(
                    f"no frame can be late in a training episode of {length} TTIs, as its budget is {trace.budget}. "
                    f"Make --training-horizon, --horizon and any recording longer than the budget"
                )

    def episodes_per_update(self) -> int:
        return self.settings.batch

    def score_metrics(self, score: float) -> Metrics:
        return {"train/score": float(score) if self.scored else math.nan}

    def numbers_of(self, split: Any, index: int) -> list[Any]:
        one = split.trace(index, self.traffic, self.settings.horizon)
        radio = [one.channels[len(one) - 1], one.estimates[0], one.serving, one.noise_power, one.max_power]
        return [*radio, one.streams, one.symbols, one.csi_period, one.arrivals, one.budget]

    def check_policy(self) -> None:
        for split in self.splits:
            env = mg.TrafficPriorityEnv(split.scenario, traffic=self.traffic)
            first = env.reset(seed=0)[0]
            features = np.stack([first, env.step(np.zeros(first.size // PRIORITY_FEATURES * 3))[0]])
            self.network.check(torch.as_tensor(features.reshape(2, -1, PRIORITY_FEATURES), device=self.group.device))
