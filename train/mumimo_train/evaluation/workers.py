"""Spreads instances over processes.

loky starts fresh interpreters, which is safe beside torch's threads, and needs no `if __name__ == "__main__"` guard in
the user's script.
"""

import signal
from collections.abc import Iterator
from typing import Any, Self

import cloudpickle
import loky

from mumimo_gym.machine import memory_limit
from mumimo_train.evaluation.player import Plan, Player
from mumimo_train.evaluation.traces import Outcome

_PROCESS_BYTES = 500 * 2**20  # an interpreter with its libraries
_players: dict[bytes, Player] = {}  # of this worker process, for the plan that it last played


def default_workers(episode_bytes: int) -> int:
    """One for each core that this process may use, as far as memory allows."""
    return max(1, min(loky.cpu_count(), memory_limit() // (episode_bytes + _PROCESS_BYTES)))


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
            self._executor, self._count = loky.ProcessPoolExecutor(count, initializer=_ignore_interrupts), count
        futures = [self._executor.submit(_play, packed_plan, index) for index in instances]
        return (future.result() for future in futures)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group. The parent alone answers it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _play(packed_plan: bytes, index: int) -> Outcome:
    if packed_plan not in _players:  # not in the initializer, whose errors would never reach the parent
        _players.clear()
        _players[packed_plan] = Player(cloudpickle.loads(packed_plan))
    return _players[packed_plan].play(index)
