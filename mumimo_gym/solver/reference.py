"""The baselines behind every reward, remembered for recent instances."""

import hashlib
import itertools
import os
import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.solver.beamformers import as_beamformer
from mumimo_gym.solver.loop import iterate
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.schedulers import as_scheduler
from mumimo_gym.solver.stepper import Stepper


class Reference(NamedTuple):
    description: str
    beamformer: str
    scheduler: str | None  # None keeps the `full` start's schedule

    @property
    def keeps_schedule(self) -> bool:
        return self.scheduler is None


REFERENCES = {
    "hungarian": Reference("FastFP + Hungarian", "fastfp", "hungarian"),
    "nesterov": Reference("Nesterov-FastFP on the full schedule", "nesterov", None),
}
REMEMBERED = 6_000_000  # numbers, which is 48 MB: room for both finite splits of `joint`
_LEAST_SIZE = 1000  # so that short traces do not make room for very many long ones


class WsrTrace(NamedTuple):
    """The WSR after each of T iterations, the start first."""

    wsr: np.ndarray  # (T + 1,)
    by_rbg: np.ndarray  # (T + 1, K)

    @classmethod
    def record(cls, stepper: Stepper, iterations: Iterable[float]) -> Self:
        """Follow `stepper` through the `iterations` that drive it."""
        rows = [(wsr, wsr_by_rbg(stepper)) for wsr in itertools.chain([stepper.wsr], iterations)]
        return cls(*map(np.array, zip(*rows, strict=True)))


def wsr_by_rbg(stepper: Stepper) -> np.ndarray:
    """Each RBG's part of the WSR, (K,)."""
    problem = stepper.problem
    rates = stepper.prepared.receivers.rate * problem.network.weights[:, None]
    return np.bincount(stepper.rbg.ravel() + 1, rates.ravel(), problem.sizes.rbgs + 1)[1:]


_traces: OrderedDict[bytes, WsrTrace] = OrderedDict()
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def reference_trace(
    name: str, problem: Problem, start: Allocation, horizon: int, begun: Stepper | None = None
) -> WsrTrace:
    """Play the reference, or recall it. It may go on from `begun`, a stepper with its beam step in iteration 1.

    All envs of a process share the memory. It is keyed by content, so supplied networks and copies find it too.
    """
    key = name.encode() + _fingerprint(problem, start)
    with _lock:
        trace = _traces.get(key)
    if trace is None or len(trace.wsr) <= horizon:  # the reference ignores the horizon, so a longer trace serves
        _, beamformer, scheduler = REFERENCES[name]
        stepper = begun or Stepper(problem, start, as_beamformer(beamformer), horizon)
        agent = None if scheduler is None else as_scheduler(scheduler)
        trace = WsrTrace.record(stepper, itertools.islice(iterate(stepper, agent), horizon))
    with _lock:
        _traces[key] = trace
        _traces.move_to_end(key)
        while len(_traces) * max(trace.by_rbg.size, _LEAST_SIZE) > REMEMBERED:
            _traces.popitem(last=False)
    return WsrTrace(*(part[: horizon + 1].copy() for part in trace))


def _fingerprint(problem: Problem, start: Allocation) -> bytes:
    digest = hashlib.sha256(repr((problem.sizes, problem.network.power_limit)).encode())
    for array in (problem.channels, problem.serving, problem.network.weights, start.rbg, problem.scale_beams(start)):
        digest.update(array.data)
    return digest.digest()
