"""Spreads instances over processes.

loky starts fresh interpreters, which is safe beside torch's threads, and needs no `if __name__ == "__main__"` guard in
the user's script.
"""

import os
import pickle
import signal
import threading
from collections.abc import Iterator
from typing import Any, Self

import cloudpickle
import loky

from mumimo_gym import checks
from mumimo_gym.machine import check_memory, memory_limit, usable_cores
from mumimo_train.evaluation.player import Loaded, Plan, Player
from mumimo_train.evaluation.traces import Outcome
from mumimo_train.processes import wait_for_end

_LEAST_BYTES, _USUAL_BYTES = 100 * 2**20, 500 * 2**20  # an interpreter with its libraries
_players: dict[bytes, Player] = {}  # of this worker process, for the plan that it last played
_loaded: Loaded = {}


def count_workers(asked: int | None, instances: int, episode_bytes: int) -> int:
    """By default one for each core that this process may use, as far as memory allows."""
    if asked is None:
        return max(1, min(instances, usable_cores(), memory_limit() // (episode_bytes + _USUAL_BYTES)))
    count = min(instances, checks.integer("workers", asked, 1))
    check_memory("the pool of processes", {"workers": count}, count * _LEAST_BYTES)
    return count


def pack(plan: Plan, *, required: bool) -> bytes | None:
    """The plan as it travels to a worker, or None if it cannot."""
    try:
        return cloudpickle.dumps(plan)
    except Exception as error:
        if required:
            raise TypeError(
                f"the methods or the scenario cannot be sent to worker processes ({error}). Use workers=1, or name "
                f"the agent as file.py:name"
            ) from error
        return None


class Workers:
    """Processes that start on first use, serve one plan after another, and end with the `with` block."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: Any) -> None:
        self._stop(kill=kind is not None)

    def _stop(self, *, kill: bool) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kill)

    def play(self, packed_plan: bytes, instances: range, count: int) -> Iterator[Outcome]:
        """Outcomes in the order of their instances, from `count` processes."""
        if count != self._count:
            self._stop(kill=False)
            self._executor = loky.ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
            self._count = count
        futures = [self._executor.submit(_play, packed_plan, index) for index in instances]
        return (future.result() for future in futures)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group. The parent answers it
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    wait_for_end(parent)
    os._exit(1)


def _play(packed_plan: bytes, index: int) -> Outcome:
    try:
        if packed_plan not in _players:  # not in the initializer, whose errors would never reach the parent
            _players.clear()
            _players[packed_plan] = Player(cloudpickle.loads(packed_plan), _loaded)
            _players[packed_plan].warm_up()  # even loading a cached kernel takes as long as an episode
        return _players[packed_plan].play(index)
    except Exception as error:
        if _travels(error):
            raise
        stand_in = type(type(error).__name__, (Exception,), {})(str(error))
        stand_in.__notes__ = getattr(error, "__notes__", [])
        raise stand_in from error


def _travels(error: Exception) -> bool:
    """Pickle rebuilds an exception from its `args`, which a constructor of the user's may not take."""
    try:
        return str(pickle.loads(cloudpickle.dumps(error))) == str(error)
    except Exception:
        return False
