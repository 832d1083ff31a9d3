"""One run of the program, from its input to its answer.

A worker process serves each run, since a thread cannot be stopped in the middle of a product. It
stops all that is left of the program and puts back the user's files, even if its parent is killed.
"""

import ctypes
import os
import re
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from tempfile import TemporaryFile
from typing import IO, NamedTuple, NoReturn

from sgemmcube._arithmetic import Message
from sgemmcube._blas import BlasReport, Routing, run_program
from sgemmcube._host.descendants import find_descendants, stop_all
from sgemmcube._text import how_it_ended
from sgemmcube.methods._catalog import Method

from .answer_files import AnswerFile
from .answers import LONGEST_TEXT, STDOUT, Answer, read_text
from .hangs import HangLimits, Watch, WatchedMultiplier
from .stdin import ReplayedInput

_PR_SET_CHILD_SUBREAPER = 36
_SECONDS_BETWEEN_LOOKS, _SECONDS_OF_GRACE = 0.25, 0.5
_LONGEST_QUOTE = 200
_WARNING_OF_CLIENT = re.compile(rb"sgemmcube: warning: (process \d+ .*)")


class Methods(NamedTuple):
    """What computes the products of one run."""

    fp32: Method
    fp64: Method


@dataclass
class ProgramRun:
    """It has an answer or else a `failure`, which completes the sentence "The run failed: ..."."""

    answer: Answer = field(default_factory=dict)
    failure: str | None = None
    seconds: float = 0
    products: int = 0
    report: BlasReport | None = None
    """None if the run was stopped."""
    timed_out: bool = False
    """By the user's --timeout, so that it may only have been slow."""
    warning: str | None = None
    """The first that the preloaded library printed, as for a process that it could not serve."""


class ProgramRunner:
    """Runs one program again and again. The first run must be native."""

    def __init__(
        self,
        command: Sequence[str],
        routing: Routing,
        threads: int | None,
        files: Sequence[AnswerFile],
        reads_stdout: bool,
        timeout: float,
    ) -> None:
        self.command, self.routing, self._threads = command, routing, threads
        self._files, self._reads_stdout = files, reads_stdout
        self._limits, self._input = HangLimits(timeout), ReplayedInput()

    def run(self, methods: Methods | None) -> ProgramRun:
        """Run the program, natively if there are no `methods`. Raise only if it cannot start."""
        outcome: ProgramRun | Exception | None = None
        with self._input.for_a_run() as stdin:
            to_worker, to_parent = Pipe()
            if not (worker := os.fork()):
                to_worker.close()
                self._work(methods, stdin, to_parent)
            try:
                to_parent.close()
                self._input.feed_until(to_worker.fileno())
                with suppress(EOFError):
                    outcome = to_worker.recv()
            finally:
                to_worker.close()  # at which a worker stops its run
                status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
                for file in self._files:  # in case the worker was killed
                    file.put_back()
        if isinstance(outcome, Exception):
            raise outcome
        if outcome is None:
            return ProgramRun(
                failure=f"the process that served it ended early: {how_it_ended(status)}"
            )
        if not methods:
            self._limits = self._limits._replace(native_seconds=outcome.seconds)
        elif self._limits.usual_products is None:
            self._limits = self._limits._replace(usual_products=outcome.products)
        return outcome

    # The rest runs in the worker.

    def _work(self, methods: Methods | None, stdin: int, parent: Connection) -> NoReturn:
        try:
            os.setsid()  # the terminal's Ctrl-C is for our parent
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
            self._input.close_pipe()
            os.dup2(stdin, 0)
            try:
                parent.send(self._run_and_read(methods, parent))
            except Exception as error:
                parent.send(error)
            os._exit(0)
        finally:
            os._exit(1)

    def _run_and_read(self, methods: Methods | None, parent: Connection) -> ProgramRun:
        with ExitStack() as stack:
            stdout, stderr = (stack.enter_context(TemporaryFile()) for _ in range(2))
            os.dup2(stdout.fileno(), 1)
            os.dup2(stderr.fileno(), 2)
            for file in {x.path: x for x in self._files}.values():
                stack.enter_context(file.set_aside())
            versions = [file.version() for file in self._files]

            run = self._run_watched(methods, parent, [stdout, stderr])
            if not run.failure and run.report and (status := run.report.exit_status):
                run.failure = how_it_ended(status) + _quote_last_error(stderr)
            if run.failure:
                return run
            run.warning = _first_warning(stderr)
            try:
                if self._reads_stdout:
                    stdout.seek(0)
                    run.answer[STDOUT] = read_text(stdout.read(LONGEST_TEXT + 1), "the output")
                for file, version in zip(self._files, versions, strict=True):
                    run.answer |= file.read(version)
            except (ValueError, OSError) as error:
                run.failure = str(error)
            return run

    def _run_watched(
        self, methods: Methods | None, parent: Connection, outputs: Sequence[IO[bytes]]
    ) -> ProgramRun:
        fp32, fp64 = methods or (None, None)
        multiplier = WatchedMultiplier(fp32, False, {}, fp64)
        watch, stopped = Watch(self._limits, multiplier, outputs), ProgramRun()

        def stop_when_needed() -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # see `supervise`
            while not stopped.failure:
                has_gone = parent.poll(_SECONDS_BETWEEN_LOOKS)
                stopped.failure = "it was interrupted" if has_gone else watch.reason_to_stop()
            while True:  # the program may be yet to start
                _stop_descendants()
                time.sleep(_SECONDS_BETWEEN_LOOKS)

        threading.Thread(target=stop_when_needed, daemon=True).start()
        try:
            report, error = run_program(
                self.command, multiplier, self.routing, self._threads, natively=not methods
            )
            seconds, reason = watch.seconds, stopped.failure
        finally:
            _stop_descendants()
        if reason:
            return ProgramRun({}, reason, seconds, timed_out=seconds > self._limits.timeout)
        failure = Message.of(error).finding if error else None
        return ProgramRun({}, failure, seconds, multiplier.products, report)


def _stop_descendants() -> None:
    """A worker adopts its orphans, so this finds daemons too, and what was started meanwhile."""
    for _ in range(3):
        if not (descendants := find_descendants(os.getpid())):
            return
        stop_all(descendants, _SECONDS_OF_GRACE)


def _first_warning(stderr: IO[bytes]) -> str | None:
    stderr.seek(0)
    found = next(filter(None, map(_WARNING_OF_CLIENT.search, stderr)), None)
    return found[1].decode(errors="replace") if found else None


def _quote_last_error(stderr: IO[bytes]) -> str:
    """Quote the last line of stderr that is not part of gfortran's backtrace."""
    stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - 4096))
    text = stderr.read().decode(errors="replace").partition("Error termination. Backtrace")[0]
    lines = text.partition("Backtrace for this error")[0].strip().splitlines()
    return f', after "{lines[-1].strip()[:_LONGEST_QUOTE]}"' if lines else ""
