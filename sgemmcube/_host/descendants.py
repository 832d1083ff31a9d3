"""The processes that a program has started. When we stop the program, they must not be left behind.

The workers of a process pool, for one, would wait for their parent for ever.
"""

import os
import signal
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SECONDS_BETWEEN_LOOKS = 0.02


class Process(NamedTuple):
    """A process. Its time of birth tells it from a later one with the same id."""

    id: int
    parent: int
    birth: int
    cpu_ticks: int
    """Its own, and those of the children that it has waited for."""

    def is_running(self) -> bool:
        """Say whether it has yet to end."""
        now = _read_process(self.id)
        return now is not None and now.birth == self.birth


def find_descendants(ancestor: int) -> list[Process]:
    """Return the children of a process, their children, and so on. Call it before that ends."""
    if os.readlink("/proc/self") != str(os.getpid()):
        return []  # this /proc has the ids of another namespace
    children = defaultdict(list)
    for name in os.listdir("/proc"):
        if name.isdigit() and (process := _read_process(int(name))):
            children[process.parent].append(process)
    found = children.pop(ancestor, [])
    for process in found:  # the list grows meanwhile
        found += children.pop(process.id, [])
    return found


def stop_all(processes: list[Process], seconds_of_grace: float) -> None:
    """Give the processes time to end by themselves, and again after SIGTERM; then kill them."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        deadline = time.monotonic() + seconds_of_grace
        while any(map(Process.is_running, processes)) and time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        for process in filter(Process.is_running, processes):
            with suppress(ProcessLookupError, PermissionError):
                os.kill(process.id, number)


def _read_process(number: int) -> Process | None:
    """Return None for a process that has ended. proc(5) describes the file."""
    try:
        after_name = Path(f"/proc/{number}/stat").read_bytes().rpartition(b") ")[2]
    except OSError:
        return None
    fields = after_name.split()
    if not fields or fields[0] in (b"Z", b"X"):
        return None
    return Process(number, int(fields[1]), int(fields[19]), sum(map(int, fields[11:15])))
