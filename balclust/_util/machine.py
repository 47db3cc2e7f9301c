"""The CPUs and memory that this process may really use, container limits included."""

import contextlib
import math
import os
import sys
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, cast

CGROUPS = Path("/sys/fs/cgroup")
# In cgroups of version 2, then 1. Above memory.high a process is slowed to a crawl.
MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
MEMORY_USES = ("anon", "shmem", "total_rss")


def usable_cpus() -> int:
    """CPUs allowed by the affinity mask and by any cgroup quota."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2:
            count = min(count, math.ceil(quota[0] / quota[1]))
    return max(count, 1)


def free_memory() -> int:
    """Bytes that can still be allocated: the least of RAM, cgroup limits and `ulimit -v`."""
    room = [_field(Path("/proc/meminfo"), "MemAvailable:") * 1024 or _installed_memory()]
    for folder in _cgroup_folders("memory"):
        limit = [most for name in MEMORY_LIMITS for most in _numbers(folder / name)]
        # The page cache counts as use too, but gives way. Anonymous and shared memory do not.
        used = sum(_field(folder / "memory.stat", name) for name in MEMORY_USES)
        room += [most - used for most in limit]
    if address_space := _field(Path("/proc/self/limits"), "Max address space"):
        room.append(address_space - _field(Path("/proc/self/status"), "VmSize:") * 1024)
    return max(min(room), 0)


def resident_memory() -> int:
    """Bytes that this process holds now; 0 where the system does not say."""
    return _field(Path("/proc/self/status"), "VmRSS:") * 1024


def show_bytes(count: float) -> str:
    """A size as people say it."""
    return f"{count / 2**30:.1f} GB" if count >= 2**30 else f"{count / 2**20:.0f} MB"


def _installed_memory() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return sys.maxsize


def _cgroup_folders(controller: str) -> list[Path]:
    """This process's cgroup and its ancestors, in the version 1 or 2 hierarchy."""
    folders = []
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = CGROUPS / controller if controllers else CGROUPS
            own = Path(path.lstrip("/"))
            folders += [root / part for part in (own, *own.parents)]
    return folders


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _field(path: Path, name: str) -> int:
    """The number that follows `name` at the start of a line; 0 if there is none."""
    for line in _text(path).splitlines():
        if line.startswith(name) and line[len(name) :][:1].isspace():
            word = line[len(name) :].split()[0]
            return int(word) if word.isdigit() else 0
    return 0


def one_blas_thread() -> AbstractContextManager[object]:
    """The limit holds from this call on, and ends with the context if one is entered."""
    return cast("AbstractContextManager[object]", _libraries().limit(limits=1, user_api="blas"))


@cache
def _libraries() -> Any:
    """Finding them takes longer than a small fit, and numpy's is loaded before the first call."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
