"""The limits that a container, a batch system or a service manager sets on this process."""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the tightest quota on this process's control groups, in whole CPUs, if any."""
    quotas = _limits(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((math.ceil(time / period) for time, period in quotas), default=None)


def memory_limit(root: Path = Path("/")) -> int | None:
    """Return the tightest limit on this process's control groups, in bytes, if any."""
    return min(
        (size for (size,) in _limits(root, "memory", ["memory.limit_in_bytes"])), default=None
    )


def _limits(root: Path, controller: str, version_1_files: list[str]) -> Iterator[list[int]]:
    """Yield the numbers of each limit, from the process's own group up to the root."""
    mount = root / "sys/fs/cgroup"
    for membership in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = membership.split(":", 2)
        if not controllers:
            top, files = mount, [f"{controller}.max"]
        elif controller in controllers.split(","):
            top, files = mount / controller, version_1_files
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            fields = " ".join(_read(top / folder / name) for name in files).split()
            # No limit is written "max" or "-1".
            if len(fields) == len(version_1_files) and all(map(str.isdigit, fields)):
                yield list(map(int, fields))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
