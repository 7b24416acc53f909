"""Networks, strategies and helpers that several test files use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from hypothesis import strategies as st

import mumimo_gym as mg
import mumimo_gym.torch as mt

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DEVICES = ["cpu", *["cuda"] * torch.cuda.is_available()]
HEURISTICS = ["random", "greedy", "fewest-first", "hungarian", "most-links"]


def gaussian_instance(seed=0, *, cells=2, rbgs=3, users=4, rx=2, tx=4, streams=2, slots=None, snr_db=10, flat=False):
    """A network with unequal weights and link gains, and a random start."""
    rng = np.random.default_rng(seed)
    shape = (cells, 1 if flat else rbgs, users, rx, tx)
    fading = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    channels = fading * 10 ** rng.uniform(-0.7, 0, (cells, 1, users, 1, 1)) * np.ones((rbgs, 1, 1, 1))
    serving, weights = rng.integers(cells, size=users), rng.uniform(0.3, 3, users)
    network = mg.Network(channels, serving, 2 * 10 ** (-snr_db / 10), 2.0, streams, slots, weights)
    return network, mg.Allocation.random(network, rng)


def instances(**fixed):
    sizes = {
        "seed": st.integers(0, 10**6),
        "cells": st.integers(1, 3),
        "rbgs": st.integers(1, 5),
        "users": st.integers(1, 5),
        "rx": st.integers(1, 3),
        "tx": st.integers(1, 10),
        "streams": st.integers(1, 3),
        "slots": st.integers(1, 10),
        "snr_db": st.integers(-20, 60),
    }
    return st.builds(gaussian_instance, **{**sizes, **fixed})


def changed(network, **fields):
    names = ("channels", "serving", "noise_power", "max_power", "streams", "slots", "weights", "power_limit")
    return mg.Network(**{name: getattr(network, name) for name in names} | fields)


class Only:
    """A scenario that always gives one network."""

    def __init__(self, network):
        self.network = network

    def sample(self, rng):
        return self.network


def env_on(network, start, **arguments):
    env = mg.MultiCellSchedulingEnv(Only(network), **arguments)
    return env, *env.reset(options={"network": network, "start": start})


def play(env, obs, agent):
    """The rewards of the rest of the episode, and its last info."""
    rewards, terminated = [], False
    while not terminated:
        obs, reward, terminated, _, info = env.step(agent.predict(obs)[0])
        rewards.append(reward)
    return rewards, info


def torch_states(pairs, iterations, *step, device="cpu"):
    """Of the torch solver on (network, start) pairs, the start first."""
    networks, starts = zip(*pairs, strict=True)
    states = [mt.State.of(mt.Networks.of(networks, device), starts, horizon=max(iterations, 1))]
    for _ in range(iterations):
        states.append(mt.iterate(states[-1], *step))
    return states


def torch_trace(*arguments, **options):
    """Their WSR, (iterations + 1, I)."""
    return np.array([state.wsr.numpy(force=True) for state in torch_states(*arguments, **options)])


def run_python(*arguments, cwd=None, **variables):
    """Run a fresh interpreter that must succeed, and return the finished process."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env={**os.environ, **variables}, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done
