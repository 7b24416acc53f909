"""Spreads instances over processes.

loky starts fresh interpreters, which is safe beside torch's threads, and needs no `if __name__ == "__main__"` guard in
the user's script.
"""

import signal
from collections.abc import Generator

import cloudpickle
import loky

from mumimo_gym.radio.sizes import Sizes, memory_limit
from mumimo_train.evaluation.player import Outcome, Plan, Player

_PROCESS_BYTES = 500 * 2**20  # an interpreter with its libraries
_player: Player | None = None  # of this worker process


def default_workers(sizes: Sizes) -> int:
    """One for each core that this process may use, as far as memory allows."""
    return max(1, min(loky.cpu_count(), memory_limit() // (sizes.peak_bytes() + _PROCESS_BYTES)))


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


def play_in_processes(packed_plan: bytes, instances: int, workers: int) -> Generator[Outcome, None, None]:
    """Outcomes in the order of their instances. Closing the generator stops the workers."""
    executor = loky.ProcessPoolExecutor(workers, initializer=_ignore_interrupts)
    finished = False
    try:
        futures = [executor.submit(_play, packed_plan, index) for index in range(instances)]
        for future in futures:
            yield future.result()
        finished = True
    finally:
        executor.shutdown(kill_workers=not finished)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group. The parent alone answers it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _play(packed_plan: bytes, index: int) -> Outcome:
    global _player
    if _player is None:  # not in the initializer, whose errors would never reach the parent
        _player = Player(cloudpickle.loads(packed_plan))
    return _player.play(index)
