"""Running work on threads. The kernels release the interpreter's lock, so this uses several cores without pickling."""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """`count` threads, the caller's included. The others start on first use, and again after a fork or a copy.

    Work goes through bare queues: the futures of an executor would cost a twentieth of a small batch's step.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._process = -1
        self._helpers: list[threading.Thread] = []

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Call `function` on each item, and return the results in order. No thread is still working when it ends."""
        helpers = min(self.count, len(items)) - 1
        if helpers <= 0:
            return [function(item) for item in items]
        self._start(helpers)
        results: list[Any] = [None] * len(items)
        pending = list(reversed(range(len(items))))

        def work() -> None:
            try:
                while True:
                    try:
                        index = pending.pop()
                    except IndexError:
                        return
                    results[index] = function(items[index])
            finally:
                pending.clear()  # after an error, the others stop too

        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        for _ in range(helpers):
            self._jobs.put((work, outcomes))
        try:
            work()
        finally:
            errors = [outcomes.get() for _ in range(helpers)]
        for error in errors:
            if error is not None:
                raise error
        return results

    def close(self) -> None:
        if self._process == os.getpid():
            self._dismiss()
            for helper in self._helpers:
                helper.join()
        self._process = -1

    def _start(self, helpers: int) -> None:
        if self._process != os.getpid():
            self._process, self._helpers = os.getpid(), []
            self._jobs: SimpleQueue[Any] = SimpleQueue()
            self._dismiss = weakref.finalize(self, self._jobs.put, None)
        while len(self._helpers) < helpers:
            self._helpers.append(threading.Thread(target=_serve, args=(self._jobs,), name="mumimo", daemon=True))
            self._helpers[-1].start()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)


def _serve(jobs: SimpleQueue[Any]) -> None:
    while _do(jobs.get()):  # no variable keeps the last job's arrays alive
        pass
    jobs.put(None)  # for the next helper


def _do(job: Any) -> bool:
    if job is None:
        return False
    work, outcomes = job
    try:
        work()
    except BaseException as error:
        outcomes.put(error)
    else:
        outcomes.put(None)
    return True
