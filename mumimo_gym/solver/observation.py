"""What an agent sees at a decision."""

import numpy as np

from mumimo_gym.solver.rules import progress
from mumimo_gym.solver.stepper import Stepper

Observation = dict[str, np.ndarray]


def observe(stepper: Stepper, horizon: int) -> Observation:
    """Fresh arrays from a stepper whose edges are priced. The env's docstring describes each key."""
    problem, edges, receivers = stepper.problem, stepper.edges, stepper.receivers
    return {
        "candidate_power": edges.candidate_power.copy(),
        "contested": stepper.contested.astype(np.int16),
        "progress": np.array([progress(stepper.completed + 1)], np.float32),
        "rate": (receivers.rate / problem.sizes.streams).astype(np.float32),
        "rbg": stepper.rbg.astype(np.int16),
        "remaining": np.array([1 - stepper.completed / horizon], np.float32),
        "sensitivity": receivers.sensitivity.astype(np.float32),
        "serving": problem.serving.astype(np.int16),
        "signal": edges.signal.copy(),
        "utility": edges.utility.copy(),
        "weight": problem.weights.astype(np.float32),
    }
