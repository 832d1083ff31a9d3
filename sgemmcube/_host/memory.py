"""Refusing a job that memory cannot hold, before the system has to end it."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(size: int, purpose: str) -> None:
    """Raise ValueError if `size` bytes are more than this machine, or its container, has."""
    limits = []
    with suppress(AttributeError, ValueError):  # Windows has no sysconf, and never overcommits
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if limits and size > min(limits):
        raise ValueError(
            f"{purpose} needs {-(-size // 2**30):,} GiB of memory, "
            f"but there are {min(limits) / 2**30:.1f} GiB"
        )
