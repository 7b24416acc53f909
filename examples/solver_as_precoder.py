"""The paper's solver as the traffic task's precoder. Usage: python examples/solver_as_precoder.py [INSTANCES] [TTIS]

It coordinates all cells' beams by exact FP on the estimates. The two tables show what that is worth with perfect
CSI, and with the task's stale and noisy one.
"""

import sys

import numpy as np

import mumimo_gym as mg
from mumimo_train import evaluate


def coordinated(obs, shares):
    """Each stream is a user with one antenna, which listens in the direction that the link adaptation assumes."""
    estimates, rows, serving = obs["estimates"] @ [1, 1j], obs["rows"] @ [1, 1j], obs["serving"]
    beams = np.zeros_like(rows)
    for k in np.flatnonzero(shares.any(axis=(0, 2))):
        user, stream = np.nonzero(shares[:, k])
        listening = np.einsum("umt,ut->um", estimates[serving[user], k, user], rows[user, k, stream].conj())
        listening /= np.linalg.norm(listening, axis=1, keepdims=True)
        channels = np.einsum("um,bumt->but", listening.conj(), estimates[:, k, user])
        # What the estimates miss arrives as noise. The solver has one noise level, so the channels are scaled instead.
        power = np.bincount(serving[user], shares[user, k, stream], len(estimates))
        noise = 1 + (1 - obs["accuracy"][user]) * (power @ obs["gain"][:, user])
        channels *= np.sqrt(power[:, None] * obs["accuracy"][user] / noise)[..., None]
        network = mg.Network(channels[:, None, :, None], serving[user], 1, 1, streams=1, power_limit="cell")
        found = mg.solve(network, mg.Allocation.rzf(network), 5, "fp").allocation.beams[:, 0, :, 0]
        alive = np.linalg.norm(found, axis=1, keepdims=True) > 0.03  # a zero beam turns its stream off
        beams[user, k, stream] = found * alive
    return beams.swapaxes(2, 3)


if __name__ == "__main__":
    instances = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    horizon = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    methods = {"rzf": ("m-lwdf", "rzf"), "slnr": ("m-lwdf", "slnr"), "exact FP": ("m-lwdf", coordinated)}
    for csi, fields in {"perfect": {"csi_period": 1, "csi_delay": 0, "csi_noise_db": -100}, "stale": {}}.items():
        scenario = mg.TrafficScenario(**fields)
        result = evaluate(methods, task="traffic", scenario=scenario, instances=instances, horizon=horizon)
        print(f"With {csi} CSI:\n{result}\n")
