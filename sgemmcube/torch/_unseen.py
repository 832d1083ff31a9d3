"""The threads and processes that a block cannot see into, so that its verdict can name them.

PyTorch's modes belong to a thread. So a block misses the threads and processes that were there
before it, and each new interpreter. Whether those multiply cannot be known. Only those that may
have are named: what was there before if it ran during the block, and commands that start Python.
"""

import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, wraps
from multiprocessing.process import BaseProcess
from typing import Any

from sgemmcube._host.interpreters import python_programs
from sgemmcube.torch._modes import Function, block_ends, current_interceptor

_SECONDS_TO_SETTLE = 0.002

_SERVICES = re.compile(
    r"(ipykernel|IPython|zmq|debugpy|_?pydev\w*|execnet|pytest_timeout|tqdm|rich|logging|wandb"
    r"|tensorboardX?|mlflow|sentry_sdk|huggingface_hub|concurrent\.futures\.process)\..*"
    r"|multiprocessing\.(queues\..*|pool\.Pool\._handle\w+)|torch\.utils\.data\._utils\.pin_memory.*"
)
"""The functions of threads that run none of the user's code."""


class EarlierWorkers:
    """The other threads and the child processes at one moment, with their processor time."""

    def __init__(self) -> None:
        self._process, self._since = os.getpid(), time.monotonic()
        threads = [x for x in threading.enumerate() if _may_run_user_code(x)]
        threads = [x for x in threads if x is not threading.current_thread()]
        if threads:  # one that has just started, or finished a task, must get to its wait
            time.sleep(_SECONDS_TO_SETTLE)
        self._threads = {x: _thread_time(x) for x in threads}
        self._children = {x: _child_time(x) for x in multiprocessing.active_children()}

    def active_since(self) -> Iterator[str]:
        """Name those that have run or ended since, but for threads in a block of their own."""
        if os.getpid() != self._process:
            return
        for thread, before in self._threads.items():
            is_seen = (end := block_ends.get(thread)) and end.time >= self._since
            if not is_seen and (before is None or _thread_time(thread) != before):
                yield f"thread {_without_numbers(thread.name)}"
        for child, before in self._children.items():
            if before is None or _child_time(child) != before:
                yield f"process {_without_numbers(child.name)}"


def _may_run_user_code(thread: threading.Thread) -> bool:
    function = getattr(thread, "_target", None) or type(thread).run
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', '')}"
    is_foreign = isinstance(thread, threading._DummyThread)  # whose end Python never learns of
    return not (is_foreign or _SERVICES.fullmatch(name))


def _thread_time(thread: threading.Thread) -> int | None:
    """Linux names a thread's clock by its id. `pthread_getcpuclockid` crashes once it has ended."""
    if sys.platform == "linux" and thread.native_id:
        with suppress(OSError):
            return time.clock_gettime_ns(~thread.native_id << 3 | 6)
    return None


def _child_time(child: BaseProcess) -> int | None:
    """Read the clock that `clock_getcpuclockid` would name."""
    with suppress(OSError, ValueError):  # it has ended, or been closed
        if sys.platform == "linux" and child.pid:
            return time.clock_gettime_ns(~child.pid << 3 | 2)
    return None


def _without_numbers(name: str) -> str:
    """All the workers of a pool get one name, so that the report does not grow with them."""
    return re.sub(r"-[\d_:]+", "", name)


def _wrap_process_start(start: Function) -> Function:
    @wraps(start)
    def start_and_note(process: Any) -> None:  # noqa: ANN401
        start(process)
        is_forked = getattr(process._popen, "method", None) == "fork"
        if not is_forked:
            _note(_without_numbers(process.name), reads_python_path=True)

    return start_and_note


def _wrap_launcher(position: int, launch: Function) -> Function:
    @wraps(launch)
    def launch_and_note(*args: Any, **kwargs: Any) -> object:  # noqa: ANN401
        result = launch(*args, **kwargs)
        command = args[position] if len(args) > position else kwargs.get("args", ())
        for program in python_programs(command):
            _note(*program)
        return result

    return launch_and_note


def _note(name: str, reads_python_path: bool) -> None:
    """`sgemmcube run` reaches into each new interpreter through PYTHONPATH."""
    interceptor = current_interceptor()
    if interceptor and not (interceptor.counts.path and reads_python_path):
        interceptor.counts.add_unseen(f"process {name}")


WRAPPERS: list[tuple[object, str, Callable[..., Function]]] = [
    (BaseProcess, "start", _wrap_process_start),
    (subprocess.Popen, "__init__", partial(_wrap_launcher, 1)),
    (os, "system", partial(_wrap_launcher, 0)),
    (os, "posix_spawn", partial(_wrap_launcher, 1)),
    (os, "posix_spawnp", partial(_wrap_launcher, 1)),
    (os, "_spawnvef", partial(_wrap_launcher, 2)),  # behind each `os.spawn*`
]
"""Each attribute that is replaced while a block is open, and what makes its replacement."""
