"""From a MATLAB file to an env and a comparison of agents. Usage: python examples/own_channels.py"""

import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy.io import savemat

import mumimo_gym as mg
from mumimo_train import evaluate

with tempfile.TemporaryDirectory() as folder:
    # A stand-in for your file: 100 samples of 6 users, 2 cells and 8 RBGs, with 2 × 8 antennas.
    rng, path = np.random.default_rng(0), Path(folder) / "measured.mat"
    fading = rng.standard_normal((2, 8, 6, 2, 8, 100, 2)) @ [1, 1j]
    savemat(path, {"H": fading * 10 ** rng.uniform(-6.5, -5, (6, 2, 1, 100))})

    # Name the axes as MATLAB shows them. With no `serving`, each user takes its strongest cell.
    data = mg.ChannelDataset(path, axes="rx tx user cell rbg sample", noise_power="-91.4 dBm", max_power="10 W")
    network = data[0]
    print(network, f"WMMSE: {mg.solve(network, mg.Allocation.rzf(network), 20, 'fp').wsr[-1]:.0f} bit/s/Hz", sep="\n")

    env = gym.make("MuMimoRBG-v0", scenario=data)  # draws from the first 80 samples
    print(env.reset(seed=0)[0]["utility"].shape)
    print(evaluate(["greedy", "most-links"], scenario=data, workers=1))  # plays the last 10
