"""Networks at the edges of what is allowed."""

import numpy as np

import mumimo_gym as mg
from support import changed


def small(**fields):
    scenario = mg.Scenario(**{"cells": 3, "users": 6, "rbgs": 4, "tx_antennas": 8, "rx_antennas": 2} | fields)
    return scenario.sample(np.random.default_rng(5))


EXTREMES = {
    "one cell": lambda: small(cells=1),
    "one user": lambda: small(users=1),
    "one antenna": lambda: small(tx_antennas=1, rx_antennas=1, streams=1),
    "one of everything": lambda: small(cells=1, users=1, rbgs=1, tx_antennas=1, rx_antennas=1, streams=1),
    "an empty cell": lambda: changed(small(), serving=[0, 0, 0, 2, 2, 2]),
    "a zero weight": lambda: small(weights=[0, 1, 1, 1, 1, 1]),
    "all weights zero": lambda: small(weights=[0] * 6),
    "weights far apart": lambda: small(weights=[1e-300, 1e-60, 1e-20, 1, 1e-40, 1e-150]),
    "a zero channel": lambda: changed(small(), channels=small().channels * np.arange(6)[:, None, None]),
    "all channels zero": lambda: changed(small(), channels=0 * small().channels),
    "gains far apart": lambda: changed(small(), channels=small().channels * np.logspace(0, -45, 6)[:, None, None]),
    "identical antennas": lambda: changed(small(), channels=np.full((3, 4, 6, 2, 8), 1e-3)),
    "fewer slots": lambda: small(slots=2),
    "more slots": lambda: small(slots=9),
    "more streams than rx": lambda: small(streams=3),
    "more streams than tx": lambda: small(streams=3, tx_antennas=2, rx_antennas=4),
    "the paper's noise": lambda: small(noise_dbm=-121.4),
    "almost no noise": lambda: small(noise_dbm=-230),
    "almost no signal": lambda: small(power_dbm=-250),
}
