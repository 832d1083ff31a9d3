"""Refusing a job that memory cannot hold, before the system kills the process."""

import os
from contextlib import suppress

from .control_groups import memory_limit


def require_memory(size: int, purpose: str) -> None:
    """Raise ValueError if `size` bytes are more than this machine, or this process's share, has."""
    limits = []
    with suppress(AttributeError, ValueError):  # Windows has no sysconf, and never overcommits
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if (allowed := memory_limit()) is not None:
        limits.append(allowed)
    if limits and size > min(limits):
        raise ValueError(
            f"{purpose} needs {-(-size // 2**30):,} GiB of memory, "
            f"but there are {min(limits) / 2**30:.1f} GiB"
        )
