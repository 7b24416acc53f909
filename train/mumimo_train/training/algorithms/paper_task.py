"""What the algorithms of the paper's task share."""

import math
from typing import Any

import numpy as np

import mumimo_gym as mg
from mumimo_agents.networks.knet import KNet
from mumimo_agents.networks.layers import as_tensors
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_agents.wsr.own import OwnScheduler
from mumimo_gym.envs import relative_gain
from mumimo_gym.solver import hungarian, require_beam_limit
from mumimo_train.tasks.wsr import WsrTask
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Metrics, Team


class WsrAlgorithm(Algorithm):
    reference, env_id = "hungarian", "MuMimoRBG-v0"

    def __init__(self, settings: Settings, team: Team) -> None:
        task = WsrTask(horizon=settings.horizon, reference=self.reference, skip_uncontested=True)
        super().__init__(settings, team, task)
        for split in self.splits:
            require_beam_limit(split.example(), "training")

    def numbers_of(self, split: Any, index: int) -> list[Any]:
        one = split.network(index)
        return [one.channels, one.serving, one.weights, one.noise_power, one.max_power, one.streams, one.slots]

    def check_policy(self) -> None:
        network: Any = self.network
        for split in self.splits:
            env = mg.MultiCellSchedulingEnv(split.scenario, reference=None)
            first = env.reset(seed=0)[0]
            later = env.step(hungarian(first))[0]  # it has idle slots, whose utilities are all 0
            network.check(as_tensors(later, self.team.device), as_tensors(first, self.team.device))


def score_network(settings: Settings) -> ScoreNetwork:
    return KNet() if settings.policy is None else OwnScheduler(settings.policy, settings.policy_args)


def some_rbgs(whole: mg.Network, count: int, rng: np.random.Generator) -> tuple[mg.Network, float]:
    """`count` RBGs of the `full` schedule, repeated if it has fewer, and the factor from their WSR to the whole's."""
    held = min(whole.slots, whole.channels.shape[1])
    channels, powers = whole.channels[:, np.resize(rng.permutation(held), count)], (whole.noise_power, whole.max_power)
    return mg.Network(channels, whole.serving, *powers, whole.streams, weights=whole.weights), held / count


def outcome_metrics(wsr: float, reference_wsr: float) -> Metrics:
    gain = relative_gain(wsr, reference_wsr) if reference_wsr else math.nan
    return {"train/return": wsr - reference_wsr, "train/gain": gain, "train/wsr": wsr}
