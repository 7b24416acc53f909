"""What the algorithms of the traffic task share."""

import math
from typing import Any

import numpy as np
import torch

import mumimo_gym as mg
from mumimo_gym.traffic import PRIORITY_FEATURES
from mumimo_train.tasks.traffic import TrafficTask
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.settings import EvolutionSettings, ShortEpisodeSettings, TrafficSettings
from mumimo_train.training.team import Metrics, Team


class TrafficAlgorithm(Algorithm):
    env_id = "MuMimoTraffic-v0"

    def __init__(self, settings: TrafficSettings, team: Team) -> None:
        super().__init__(settings, team, TrafficTask(horizon=settings.horizon, traffic=settings.traffic))
        self.traffic = settings.traffic
        steps = settings.training_steps if isinstance(settings, ShortEpisodeSettings) else settings.horizon
        self.is_trial = settings.episodes <= settings.batch * (
            2 * settings.pairs if isinstance(settings, EvolutionSettings) else 1
        )
        self.scored = True  # whether a training episode has a score
        for split in self.splits:
            self.task.instance(split, 0)  # refuses a scenario that brings other traffic
            trace = split.trace(0, self.traffic, steps)
            self.scored = self.scored and (length := min(steps, len(trace))) >= (trace.budget or 0)
            if not self.scored and not self.is_trial:
                raise ValueError(
                    f"no frame can be late in a training episode of {length} TTIs, as its budget is {trace.budget}. "
                    f"Make --training-horizon, --horizon and any recording longer than the budget"
                )

    def score_metrics(self, score: float) -> Metrics:
        return {"train/score": float(score) if self.scored else math.nan}

    def numbers_of(self, split: Any, index: int) -> list[Any]:
        one = split.trace(index, self.traffic, self.settings.horizon)
        radio = [one.channels[len(one) - 1], one.estimates[0], one.serving, one.noise_power, one.max_power]
        return [*radio, one.streams, one.symbols, one.csi_period, one.arrivals, one.budget]

    def check_policy(self) -> None:
        network: Any = self.network
        for split in self.splits:
            env = mg.TrafficPriorityEnv(split.scenario, traffic=self.traffic)
            first = env.reset(seed=0)[0]
            features = np.stack([first, env.step(np.zeros(first.size // PRIORITY_FEATURES * 3))[0]])
            network.check(torch.as_tensor(features.reshape(2, -1, PRIORITY_FEATURES), device=self.team.device))
