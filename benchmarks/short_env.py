"""How well `MuMimoRBGShort-v0` stands for the full task: ten policies play the same validation instances in both."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.stats import spearmanr

from benchmarks.report import Target, show
from benchmarks.untrained import untrained_knet
from mumimo_agents import load

INSTANCES = 30
_NAMED = ("hungarian", "random", "greedy", "fewest-first", "most-links", "knet", "knet-plus")  # the reference first
_SHORT: dict[str, dict[str, int]] = {"default": {}, "rollout=12": {"rollout": 12}, "decisions=1": {"decisions": 1}}


def gains(env: gym.Env, agents: list[Any], instances: int) -> np.ndarray:
    """Each agent's gain over the first, (instances, agents)."""
    wsr = np.empty((instances, len(agents)))
    for instance in range(instances):
        first, _ = env.reset(options={"instance": instance})
        for n, agent in enumerate(agents):
            if hasattr(agent, "seed"):  # so that it draws the same orders in each env
                agent.seed(instance)
            branch, observation, terminated = copy.copy(env.unwrapped), first, False
            while not terminated:
                observation, _, terminated, _, info = branch.step(agent.predict(observation, deterministic=True)[0])
            wsr[instance, n] = info["wsr"]
    return wsr / wsr[:, :1] - 1


def rank_correlation(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Spearman's, over the agents within an instance, and then the mean over the instances."""
    return float(np.mean([spearmanr(*pair).statistic for pair in zip(ours, theirs, strict=True)]))


def compare(scenario: str) -> float:
    """Show the table, and return the rank correlation of the default short env."""
    agents = {name: load(name) for name in _NAMED} | {f"untrained K-Net {n}": untrained_knet(n) for n in range(3)}
    options: Any = {"scenario": scenario, "split": "validation", "reference": None, "reward": "terminal"}
    envs = {"full task": gym.make("MuMimoRBG-v0", skip_uncontested=True, **options)}
    envs |= {name: gym.make("MuMimoRBGShort-v0", **options | own) for name, own in _SHORT.items()}
    played = [gains(env, list(agents.values()), INSTANCES) for env in envs.values()]
    rows = [(name, *(f"{one[:, n].mean():+.1%}" for one in played)) for n, name in enumerate(agents)]
    rows.append(("rank correlation", *(f"{rank_correlation(one, played[0]):.3f}" for one in played)))
    title = f"Mean gains on {INSTANCES} instances of {scenario}, in the full task and in the short env"
    show(title, [("agent", *envs), *rows])
    return rank_correlation(*played[:2])


def run() -> list[Target]:
    correlations = {scenario: compare(scenario) for scenario in ("joint", "small")}
    return [Target("short env on joint, rank correlation with the full task", correlations["joint"], 0.95, 0.99)]
