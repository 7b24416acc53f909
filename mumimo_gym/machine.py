"""What this process may use of the machine, also under Slurm and Docker."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@functools.cache
def memory_limit() -> int:
    """Bytes of physical memory, or this process's share of it."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int((folder / name).read_text("utf-8")))
    return min(limits)


def usable_cores() -> int:
    """The cores that this process may run on, as far as its CPU quota reaches."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_text("utf-8").split())
                if quota > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


def check_memory(name: str, sizes: dict[str, int], needed: int) -> None:
    """Refuse work that cannot fit, before anything is allocated."""
    if needed > (limit := memory_limit()):
        listed = ", ".join(f"{field}={size}" for field, size in sizes.items())
        raise ValueError(
            f"{name} is too big for memory: {listed} needs about {needed // 2**30 + 1:,} GiB, "
            f"and this machine's limit is {limit / 2**30:.1f} GiB"
        )


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in versions 1 and 2. Any may set a limit."""
    with contextlib.suppress(OSError):  # not Linux
        for line in _MEMBERSHIP.read_text("utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))
