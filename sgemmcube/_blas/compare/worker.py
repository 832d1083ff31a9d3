"""The process that serves one run, as `sgemmcube blas` does, and then stops all that is left of it.

Each run has a process of its own, since a thread cannot be stopped in the middle of a product.
"""

import ctypes
import math
import mmap
import os
import signal
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgemmcube._arithmetic import Message
from sgemmcube._blas.descendants import find_descendants, stop_all
from sgemmcube._blas.environment import (
    Routing,
    client_library,
    own_environment,
    preloading_environment,
)
from sgemmcube._blas.report import BlasReport, make_report
from sgemmcube._blas.server import Server
from sgemmcube._blas.supervisor import supervise
from sgemmcube._tally import Multiplier
from sgemmcube._tally.measuring import Numbers
from sgemmcube.methods._catalog import Method

_SET_SIGNAL_AT_PARENTS_DEATH, _ADOPT_ORPHANS = 1, 36  # PR_SET_PDEATHSIG, PR_SET_CHILD_SUBREAPER
_SECONDS_OF_GRACE = 0.5


class Program(NamedTuple):
    """What is the same in every run."""

    command: Sequence[str]
    routing: Routing
    threads: int | None = None


class Products(NamedTuple):
    """The methods of one run."""

    fp32: Method
    fp64: Method


class Activity:
    """What a worker is doing, in memory that it shares with its parent."""

    def __init__(self) -> None:
        self._shared = np.frombuffer(mmap.mmap(-1, 16), np.float64)
        self.end_product()

    def start_product(self) -> None:
        self._shared[:] = math.inf, self._shared[1] + 1

    def end_product(self) -> None:
        self._shared[0] = time.monotonic()

    @property
    def seconds_without_product(self) -> float:
        return time.monotonic() - float(self._shared[0])

    @property
    def products(self) -> int:
        return int(self._shared[1])


def serve(
    program: Program, products: Products | None, activity: Activity
) -> tuple[BlasReport, str | None]:
    """Run the program, natively if there are no `products`. Return the report, and any overflow."""

    class WatchedMultiplier(Multiplier):
        def multiply(self, *arguments: Any, **options: Any) -> Numbers:  # noqa: ANN401
            activity.start_product()
            try:
                return super().multiply(*arguments, **options)
            finally:
                activity.end_product()

    os.setsid()  # the terminal's Ctrl-C is for our parent, which stops us
    for option, value in (_SET_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL), (_ADOPT_ORPHANS, 1):
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
    fp32, fp64 = products or (None, None)
    multiplier = WatchedMultiplier(fp32, False, {}, fp64)
    try:
        with (
            Server(multiplier, program.threads) as server,
            preloading_environment(client_library(), server, program.routing) as preloading,
        ):
            status = supervise(
                program.command, preloading if products else own_environment(), server
            )
    finally:
        stop_descendants(os.getpid())
    failure = Message.of(server.failure).finding if server.failure else None
    return make_report(multiplier, server, program.command[0], program.routing, status), failure


def stop_descendants(worker: int) -> None:
    """A worker adopts its orphans, so this finds daemons too, and what was started meanwhile."""
    for _ in range(3):
        stop_all(find_descendants(worker), _SECONDS_OF_GRACE)
