"""The one place that decides how many threads a call may use."""

import os
import re
import sys

from sgemmcube._host.control_groups import cpu_quota
from sgemmcube._kernels import pool

MOST_THREADS_PER_CPU = 4

_STACK_SIZE_NAMES = ("OMP_STACKSIZE", "OMP_STACKSIZE_ALL", "GOMP_STACKSIZE", "KMP_STACKSIZE")


def stack_size(setting: str) -> int:
    """Return the bytes that a value of OMP_STACKSIZE stands for; 0 if it is not one."""
    match = re.fullmatch(r"\s*\+?([0-9]{1,20})\s*([bkmg]?)\s*", setting.lower())
    return min(int(match[1]) * 1024 ** "bkmg".index(match[2] or "k"), sys.maxsize) if match else 0


# OpenMP reads these once, when it is loaded, so later changes must not count here either.
_STACK_SIZE = max(stack_size(os.environ.get(name, "")) for name in _STACK_SIZE_NAMES)


def usable_threads(requested: int | None) -> int:
    """Return the most threads that a call with `threads=requested` starts."""
    if requested is None:
        return default_threads()
    return min(requested, MOST_THREADS_PER_CPU * pool.processors(), pool.thread_limit())


def startable_threads(wanted: int) -> int:
    """Grow the pool to `wanted` threads, the caller included. Return how many could be had."""
    return 1 + pool.spawn(wanted - 1, _STACK_SIZE)


def default_threads() -> int:
    """Follow OpenMP's limit. Unless the user set it, stay within affinity and CPU quota too."""
    if os.environ.get("OMP_NUM_THREADS"):
        return usable_threads(pool.openmp_threads())
    return min(pool.openmp_threads(), pool.processors(), cpu_quota() or sys.maxsize)
