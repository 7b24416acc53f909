"""How much memory this process may use."""

import contextlib
import functools
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")  # cgroups 2 and 1


@functools.cache
def memory_limit() -> int:
    """The bytes of physical memory, or the container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text("utf-8")))
    return min(limits)


def check_memory(name: str, sizes: dict[str, int], needed: int, limit: int | None = None) -> None:
    """Refuse work that needs more bytes than `limit`, by default this machine's. The message lists its `sizes`."""
    limit = memory_limit() if limit is None else limit
    if needed > limit:
        listed = ", ".join(f"{field}={size}" for field, size in sizes.items())
        raise ValueError(
            f"{name} is too big for memory: {listed} needs about {needed // 2**30 + 1:,} GiB, "
            f"and this machine's limit is {limit / 2**30:.1f} GiB"
        )
