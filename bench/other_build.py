"""The same call in another build of the library, which runs in a process of its own."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import sgemmcube

from .timing import Stopwatch, TimedCall

# This script needs only the public names, so the other build may be any release.
_SERVER = """
import pickle, sys, time, warnings
import sgemmcube

warnings.simplefilter("ignore", sgemmcube.RangeWarning)
name, arguments, options = pickle.load(sys.stdin.buffer)
function = getattr(sgemmcube, name)
while calls := pickle.load(sys.stdin.buffer):
    start = time.perf_counter()
    for _ in range(calls):
        function(*arguments, **options)
    print((time.perf_counter() - start) / calls, flush=True)
"""


class NotComparableError(Exception):
    """A row cannot be measured here, or in the other build. The message says why."""


@contextmanager
def in_other_build(folder: Path, call: TimedCall) -> Iterator[Stopwatch]:
    """Time `call` with the package that was built in place in `folder`."""
    if not isinstance(call, partial) or call.func not in vars(sgemmcube).values():
        raise NotComparableError("it is not one call of the library")
    command, pipe = [sys.executable, "-c", _SERVER], subprocess.PIPE
    environment = {**os.environ, "PYTHONPATH": str(folder.resolve())}
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder, env=environment
    ) as server:

        def send(message: object) -> None:
            pickle.dump(message, server.stdin)
            server.stdin.flush()

        def timed(calls: int) -> float:
            send(calls)
            if not (answer := server.stdout.readline()):
                raise NotComparableError(server.stderr.read().decode().splitlines()[-1])
            return float(answer)

        send((call.func.__name__, call.args, call.keywords))
        yield timed
        send(0)
