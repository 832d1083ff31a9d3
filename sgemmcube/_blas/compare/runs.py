"""One run of the program: its input, its answer, and when it is taken to hang."""

import math
import os
import pickle
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO, NoReturn

from sgemmcube._blas.report import BlasReport
from sgemmcube._text import how_it_ended

from .answer_files import AnswerFile
from .answers import LONGEST_TEXT, STDOUT, Answer, read_text
from .stdin import ReplayedInput
from .worker import Activity, Products, Program, serve, stop_descendants

_LEAST_PATIENCE = 20  # seconds
_TIMES_NATIVE = 20
_TIMES_NATIVE_AT_FIRST = 1000
"""Until one run has shown how many products there are. A tiny one takes that much longer here."""
_MOST_OUTPUT = 2**30  # bytes, which are held in a temporary file
_SECONDS_BETWEEN_LOOKS = 0.1


@dataclass(frozen=True)
class Run:
    """It has an answer or else a `failure`, which completes the sentence "The run failed: ..."."""

    answer: Answer
    failure: str | None
    seconds: float
    report: BlasReport | None = None
    timed_out: bool = False
    """By the user's --timeout, so that it may only have been slow."""


class Runner:
    """Runs one program again and again. The first run must be native."""

    def __init__(
        self, program: Program, files: Sequence[AnswerFile], reads_stdout: bool, timeout: float
    ) -> None:
        self.program, self.files, self._reads_stdout = program, files, reads_stdout
        self._timeout, self._input = timeout, ReplayedInput()
        self._native_seconds = math.inf
        self._usual_products: int | None = None

    def run(self, products: Products | None) -> Run:
        """Run the program to its end, or stop it. Raise only if it cannot be started."""
        for file in self.files:
            file.prepare()
        with ExitStack() as stack:
            stdout, stderr, result = (stack.enter_context(TemporaryFile()) for _ in range(3))
            stdin = stack.enter_context(self._input.for_a_run())
            activity, start = Activity(), time.monotonic()
            stop = self._fork_and_watch(products, activity, (stdin, stdout, stderr), result)
            seconds = time.monotonic() - start
            self._native_seconds = seconds if not products else self._native_seconds
            if stop:
                return Run({}, stop, seconds, timed_out=seconds > self._timeout)
            if products and self._usual_products is None:
                self._usual_products = activity.products
            result.seek(0)
            outcome = pickle.load(result)
            if isinstance(outcome, Exception):
                raise outcome
            report, failure = outcome
            if report.exit_status and not failure:
                failure = how_it_ended(report.exit_status) + _last_words(stderr)
            try:
                answer = {} if failure else self._read_answer(stdout)
            except (ValueError, OSError) as error:
                answer, failure = {}, str(error)
            return Run(answer, failure, seconds, report)

    def _fork_and_watch(
        self,
        products: Products | None,
        activity: Activity,
        streams: tuple[int, IO[bytes], IO[bytes]],
        result: IO[bytes],
    ) -> str | None:
        """Return why the run was stopped, unless it has ended by itself and left a `result`."""
        stdin, *outputs = streams
        start, (ended, alive) = time.monotonic(), os.pipe()
        if not (worker := os.fork()):
            self._work(products, activity, [stdin, *(x.fileno() for x in outputs)], result)
        status = None
        try:
            os.close(alive)
            while not (waited := os.waitpid(worker, os.WNOHANG))[0]:
                sizes = [os.fstat(x.fileno()).st_size for x in outputs]
                if stop := self._reason_to_stop(time.monotonic() - start, activity, sizes):
                    return stop
                self._input.feed(ended, _SECONDS_BETWEEN_LOOKS)
            status = os.waitstatus_to_exitcode(waited[1])
        finally:
            os.close(ended)
            if status is None:
                os.kill(worker, signal.SIGSTOP)  # so that it is there to adopt the orphans
                try:
                    stop_descendants(worker)
                finally:
                    os.kill(worker, signal.SIGKILL)
                    os.waitpid(worker, 0)
        return f"the process that served it ended early: {how_it_ended(status)}" if status else None

    def _work(
        self, products: Products | None, activity: Activity, streams: list[int], result: IO[bytes]
    ) -> NoReturn:
        try:
            self._input.close_pipe()
            for number, descriptor in enumerate(streams):
                os.dup2(descriptor, number)
            try:
                outcome: object = serve(self.program, products, activity)
            except Exception as error:
                outcome = error
            pickle.dump(outcome, result)
            result.flush()
            os._exit(0)
        finally:
            os._exit(1)

    def _reason_to_stop(self, seconds: float, activity: Activity, sizes: list[int]) -> str | None:
        if max(sizes) > _MOST_OUTPUT:
            return f"it was stopped after printing {_MOST_OUTPUT // 2**30} GiB"
        if seconds > self._timeout:
            return f"it was stopped at --timeout {self._timeout:g}"
        if seconds < _LEAST_PATIENCE or self._timeout < math.inf:
            return None
        patience = max(_LEAST_PATIENCE, _TIMES_NATIVE * self._native_seconds)
        if activity.seconds_without_product > patience:
            return f"it hung, and was stopped after {patience:.0f} s without a product"
        if self._usual_products is None:
            if seconds > _TIMES_NATIVE_AT_FIRST * self._native_seconds:
                return f"it was stopped after {seconds:.0f} s; to wait longer, pass --timeout"
        elif activity.products > _TIMES_NATIVE * self._usual_products:
            return f"it did not end, and was stopped after over {_TIMES_NATIVE} times its products"
        return None

    def _read_answer(self, stdout: IO[bytes]) -> Answer:
        answer: Answer = {}
        if self._reads_stdout:
            stdout.seek(0)
            answer[STDOUT] = read_text(stdout.read(LONGEST_TEXT + 1), "the output")
        for file in self.files:
            answer |= file.read()
        return answer


def _last_words(stderr: IO[bytes]) -> str:
    """Quote the last line of stderr that is not part of gfortran's backtrace."""
    stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - 4096))
    text = stderr.read().decode(errors="replace").partition("Error termination. Backtrace")[0]
    lines = text.partition("Backtrace for this error")[0].strip().splitlines()
    return f', after "{lines[-1].strip()[:120]}"' if lines else ""
