"""The benchmark's baselines and counts are right. Its times are judged by `make bench` alone."""

import importlib

import gymnasium as gym
import numpy as np
import pytest
import torch

import mumimo_agents
from mumimo_gym.radio.sizes import Sizes
from support import ROOT


@pytest.fixture
def part(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.mark.parametrize("baseline", ["plain", "factored"])
def test_a_pytorch_baseline_gives_the_envs_utilities(part, baseline):
    """In double precision: on this crowded network, forming L in float32 costs PyTorch a part in 10⁴."""
    scenario = {"cells": 2, "users": 5, "rbgs": 4, "tx_antennas": 8, "rx_antennas": 2}
    contest = part("against_torch").Contest(scenario, 2, torch.complex128)
    assert contest.expected.any()
    assert contest.difference(part("against_torch").BASELINES[baseline]) < 1e-5


def test_the_count_for_one_link_with_single_antennas(part):
    """Receiving takes 2 multiply-adds, L and its norm 2, and the direction 2. Pricing adds 2 + 2 + 2 + 2."""
    count, one = part("arithmetic").counted_gflop, (Sizes(*[1] * 7), np.zeros((1, 1)))
    assert [1e9 * count(*one, scheduled=scheduled) / 8 for scheduled in (False, True)] == pytest.approx([6, 14])


def test_the_short_env_ranks_policies_as_the_full_task_does(part):
    agents = [mumimo_agents.load(name) for name in ("hungarian", "random", "greedy", "fewest-first", "most-links")]
    scenario, measure = {"cells": 3, "users": 6, "rbgs": 12, "tx_antennas": 16}, part("short_env")
    envs = [gym.make(name, scenario=scenario, split="validation") for name in ("MuMimoRBG-v0", "MuMimoRBGShort-v0")]
    full, short = (measure.gains(env, agents, 4) for env in envs)
    assert measure.rank_correlation(full, short) > 0.8
    assert measure.rank_correlation(full, -full) == pytest.approx(-1)
    assert short.mean(axis=0) == pytest.approx(full.mean(axis=0), abs=0.015)


def test_a_target_knows_which_way_is_better(part):
    target = part("report").Target
    assert [target("", value, 0.4, 0.2).verdict for value in (0.1, 0.3, 0.5)] == ["goal met", "met", "MISSED"]
    assert [target("", value, 15, 40).verdict for value in (50, 20, 10)] == ["goal met", "met", "MISSED"]
