"""Running work on threads. The kernels release the interpreter's lock, so this uses several cores without pickling."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """`count` threads, the caller's included. The others start on first use, and again after a fork or a copy."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = -1

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Results in order. It returns or raises only when no thread is still working."""
        helpers = min(self.count, len(items)) - 1
        if helpers <= 0:
            return [function(item) for item in items]
        if self._pool is None or self._process != os.getpid():
            self._pool, self._process = ThreadPoolExecutor(self.count - 1, "mumimo"), os.getpid()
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

        futures = [self._pool.submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            for future in futures:
                future.exception()  # waits, and costs less than `wait`
        for future in futures:
            future.result()
        return results

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
