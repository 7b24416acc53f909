"""The baselines behind every reward, remembered for recent instances."""

import hashlib
import os
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.solver.beamformers import as_beamformer
from mumimo_gym.solver.loop import run
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.schedulers import as_scheduler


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
REMEMBERED = 4096  # room for both finite splits; a trace of 100 iterations is under 1 kB

_traces: OrderedDict[bytes, np.ndarray] = OrderedDict()
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def reference_trace(name: str, problem: Problem, start: Allocation, horizon: int) -> np.ndarray:
    """The reference's WSR, (horizon + 1,), the start first.

    All envs of a process share the memory. It is keyed by content, so supplied networks and copies find it too.
    """
    key = name.encode() + _fingerprint(problem, start)
    with _lock:
        trace = _traces.get(key)
    if trace is None or len(trace) <= horizon:  # the reference ignores the horizon, so a longer trace serves
        _, beamformer, scheduler = REFERENCES[name]
        agent = None if scheduler is None else as_scheduler(scheduler)
        trace = run(problem, start, horizon, as_beamformer(beamformer), agent, True).wsr
    with _lock:
        _traces[key] = trace
        _traces.move_to_end(key)
        if len(_traces) > REMEMBERED:
            _traces.popitem(last=False)
    return trace[: horizon + 1].copy()


def _fingerprint(problem: Problem, start: Allocation) -> bytes:
    digest = hashlib.sha256(repr((problem.sizes, problem.network.power_limit)).encode())
    for array in (problem.channels, problem.serving, problem.network.weights, start.rbg, problem.scale_beams(start)):
        digest.update(array.data)
    return digest.digest()
