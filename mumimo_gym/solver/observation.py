"""What an agent sees at a decision."""

from collections.abc import Iterable

import numpy as np

from mumimo_gym import checks
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.rules import progress
from mumimo_gym.solver.stepper import Stepper

Observation = dict[str, np.ndarray]
EXTRAS = ("channels", "gain")
WEAKEST_GAIN_DB = -300.0


def checked_extras(extras: Iterable[str]) -> tuple[str, ...]:
    return checks.names("extra", extras, EXTRAS)


def observe(stepper: Stepper, extras: tuple[str, ...] = ()) -> Observation:
    """Fresh arrays from a stepper whose edges are priced. The env's docstring describes each key."""
    assert stepper.priced is not None
    problem, receivers, (_, _, edges, contested) = stepper.problem, stepper.prepared.receivers, stepper.priced
    assert edges is not None
    observation = {
        "candidate_power": edges.candidate_power.copy(),
        "contested": contested.astype(np.int16),
        "progress": np.array([progress(stepper.completed + 1)], np.float32),
        "rate": (receivers.rate / problem.sizes.streams).astype(np.float32),
        "rbg": stepper.rbg.astype(np.int16),
        "remaining": np.array([1 - stepper.completed / stepper.horizon], np.float32),
        "sensitivity": receivers.sensitivity.astype(np.float32),
        "serving": problem.serving.astype(np.int16),
        "signal": edges.signal.copy(),
        "utility": edges.utility.copy(),
        "weight": problem.weights.astype(np.float32),
    }
    if extras:  # in the order of the space's keys
        observation = dict(sorted((observation | {name: _extra(problem, name) for name in extras}).items()))
    return observation


def _extra(problem: Problem, name: str) -> np.ndarray:
    channels = problem.channel_matrices()
    parts = channels.view(np.float32).reshape(*channels.shape, 2)
    if name == "channels":
        return parts
    gain = 2 * np.square(parts, dtype=np.float64).mean(axis=(3, 4, 5))
    return (10 * np.log10(np.maximum(gain, 10 ** (WEAKEST_GAIN_DB / 10)))).astype(np.float32, order="C")
