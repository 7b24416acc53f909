"""Episodes that branch at one decision, to show what each order there is worth."""

import copy
import math
from typing import Any

import numpy as np
import torch

import mumimo_gym as mg
from mumimo_agents.networks.layers import as_tensors, torch_generator
from mumimo_gym.radio import ScenarioLike
from mumimo_gym.solver import Observation, Policy, hungarian
from mumimo_train.training.algorithms.paper_task import outcome_metrics
from mumimo_train.training.learners.knet_plus import CriticSettings
from mumimo_train.training.team import Metrics, Team

_LATER_DECISION = 0.2  # the chance of moving on to the next decision: the first settles most of the reward


def rollout_env(scenario: ScenarioLike, settings: CriticSettings) -> mg.MultiCellSchedulingEnv:
    """The env that training episodes run in.

    Nesterov's step equals FastFP's in the first two iterations, where the schedule is settled, and then covers FastFP's
    T iterations in about 2.6 √T. So it poses the same decisions for a fraction of the cost.
    """
    horizon = math.ceil(2.6 * math.sqrt(settings.horizon))
    shorten = horizon < settings.horizon and not settings.exact_rollouts
    return mg.MultiCellSchedulingEnv(
        scenario,
        horizon=horizon if shorten else settings.horizon,
        beamformer="nesterov" if shorten else "fastfp",
        reference=None,
        skip_uncontested=True,
    )


def play_branches(
    env: mg.MultiCellSchedulingEnv, instance: int, network: Any, count: int, rng: np.random.Generator, team: Team
) -> tuple[dict[str, Any], Metrics]:
    """Try `count` sampled orders at one decision of an instance, and finish each with the network's best guesses.

    Returns a record of the `observation` and, for each branch, the `chosen` RBGs (branches, U, N), the final weighted
    `rate` of each slot, and those rates summed by final RBG, `rbg_rate` (branches, K). Hungarian plays the instance
    too, as the baseline of the metrics; at a first decision it is one more branch.
    """

    def best_guess(observation: Observation) -> np.ndarray:
        return network.orders(as_tensors(observation, team.device), 1, None)[0]

    env = copy.copy(env)  # a shallow copy is a snapshot, as the env replaces its state and never edits it
    first, _ = env.reset(options={"instance": instance})
    baseline, baseline_wsr = _finish(env, matched := hungarian(first), hungarian)
    observation = first
    while rng.random() < _LATER_DECISION:
        ahead = copy.copy(env)
        later, _, terminated, _, _ = ahead.step(best_guess(observation))
        if terminated:
            break
        env, observation = ahead, later
    orders = list(network.orders(as_tensors(observation, team.device), count, torch_generator(rng)))
    ends, wsr = map(list, zip(*(_finish(env, order, best_guess) for order in orders), strict=True))
    if observation is first:
        orders, ends = [*orders, matched], [*ends, baseline]
    rates = [end["rate"] * end["weight"][:, None] for end in ends]
    rbgs = observation["utility"].shape[-1]
    totals = [np.bincount(end["rbg"].ravel() + 1, r.ravel(), rbgs + 1)[1:] for end, r in zip(ends, rates, strict=True)]
    record = {
        "observation": as_tensors(observation),
        "chosen": torch.tensor(np.array([mg.decode(observation["utility"], order) for order in orders])),
        "rate": torch.tensor(np.array(rates)),
        "rbg_rate": torch.tensor(np.array(totals), dtype=torch.float32),
    }
    return record, outcome_metrics(float(np.mean(wsr)), baseline_wsr)


def _finish(env: mg.MultiCellSchedulingEnv, order: np.ndarray, policy: Policy) -> tuple[Observation, float]:
    """Play a copy of the env to the end, beginning with `order`."""
    env = copy.copy(env)
    while True:
        observation, _, terminated, _, info = env.step(order)
        if terminated:
            return observation, info["wsr"]
        order = policy(observation)
