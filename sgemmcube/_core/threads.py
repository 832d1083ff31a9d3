"""The one place that decides how many threads a call may use."""

import math
import os
import threading
from functools import cache
from pathlib import Path

from sgemmcube._arithmetic import require_integer
from sgemmcube._kernels import host

MOST_THREADS_PER_CPU = 4

_team = threading.local()  # each calling thread has an OpenMP team of its own

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=host.release_threads)


def require_threads(threads: object) -> int | None:
    """Check the `threads` argument."""
    if threads is None:
        return None
    count = require_integer("threads", threads)
    if count < 1:
        raise ValueError(f"threads must be at least 1, or None for the default, not {count}")
    return count


def usable_threads(requested: int | None) -> int:
    """Return the most threads that a call with `threads=requested` starts."""
    if requested is None:
        return default_threads()
    return min(requested, MOST_THREADS_PER_CPU * host.processors()) if host.OPENMP else 1


def startable_threads(wanted: int) -> int:
    """Return how many of `wanted` threads the system allows. OpenMP would abort on a refusal."""
    size: int = getattr(_team, "size", 1)
    if wanted > size:
        _team.size = size = size + host.try_starting_threads(wanted - size)
    return min(wanted, size)


def default_threads() -> int:
    """Follow OpenMP's limit. Unless the user set it, stay within affinity and CPU quota too."""
    if os.environ.get("OMP_NUM_THREADS"):
        return usable_threads(host.openmp_threads())
    return min(host.openmp_threads(), host.processors(), cpu_quota() or host.processors())


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the tightest quota on this process's control groups, in whole CPUs, if any."""
    mount = root / "sys/fs/cgroup"
    quotas = []
    for membership in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = membership.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:  # version 2
                quotas.append(_read(mount / folder / "cpu.max").split())
            elif "cpu" in controllers.split(","):  # version 1
                files = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
                quotas.append([_read(mount / "cpu" / folder / name) for name in files])
    # No limit is written "max" or "-1".
    limited = [pair for pair in quotas if len(pair) == 2 and all(map(str.isdigit, pair))]
    return min((math.ceil(int(time) / int(period)) for time, period in limited), default=None)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
