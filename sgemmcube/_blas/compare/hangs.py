"""When a run is taken to hang. An emulated run may be slow, so its time alone does not tell."""

import math
import os
import time
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from sgemmcube._host.descendants import find_descendants
from sgemmcube._tally import Multiplier
from sgemmcube._tally.measuring import Numbers

_LEAST_SECONDS = 20
_SECONDS_WITHOUT_CPU = 60
_TIMES_USUAL = 20
_TIMES_NATIVE_AT_FIRST = 1000
"""Until one run has shown how many products there are. A tiny one takes that much longer here."""
_MOST_OUTPUT = 2**30  # bytes, which are held in a temporary file


class HangLimits(NamedTuple):
    """The user's --timeout, and what the runs so far have shown of the program."""

    timeout: float
    native_seconds: float | None = None
    usual_products: int | None = None


class WatchedMultiplier(Multiplier):
    """Counts its products, and knows when the last one ended."""

    products = 0
    idle_since = -math.inf

    def multiply(self, *arguments: Any, **options: Any) -> Numbers:  # noqa: ANN401
        self.products += 1
        self.idle_since = math.inf
        try:
            return super().multiply(*arguments, **options)
        finally:
            self.idle_since = time.monotonic()


class Watch:
    """Looks at one run, whose processes are the descendants of this one."""

    def __init__(
        self, limits: HangLimits, multiplier: WatchedMultiplier, outputs: Sequence[IO[bytes]]
    ) -> None:
        self._limits, self._multiplier, self._outputs = limits, multiplier, outputs
        self._start = self._last_cpu_use = time.monotonic()
        self._cpu_ticks = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def reason_to_stop(self) -> str | None:
        """Say why the run must be stopped now, if it must."""
        timeout, native_seconds, usual_products = self._limits
        if any(os.fstat(x.fileno()).st_size > _MOST_OUTPUT for x in self._outputs):
            return f"it was stopped after printing {_MOST_OUTPUT // 2**30} GiB"
        if timeout < math.inf:
            return f"it was stopped at --timeout {timeout:g}" if self.seconds > timeout else None
        if self.seconds < _LEAST_SECONDS:
            return None
        if native_seconds is None:
            if self._seconds_without_cpu() > _SECONDS_WITHOUT_CPU:
                return (
                    f"it hung, and was stopped after {_SECONDS_WITHOUT_CPU} s without using the "
                    "CPU; to wait longer, pass --timeout"
                )
            return None
        longest_pause = max(_LEAST_SECONDS, _TIMES_USUAL * native_seconds)
        if min(self.seconds, time.monotonic() - self._multiplier.idle_since) > longest_pause:
            return f"it hung, and was stopped after {longest_pause:.0f} s without a product"
        if usual_products is None:
            if self.seconds > _TIMES_NATIVE_AT_FIRST * native_seconds:
                return f"it was stopped after {self.seconds:.0f} s; to wait longer, pass --timeout"
        elif self._multiplier.products > _TIMES_USUAL * usual_products:
            return f"it did not end, and was stopped after over {_TIMES_USUAL} times its products"
        return None

    def _seconds_without_cpu(self) -> float:
        processes = find_descendants(os.getpid())
        ticks = sum(process.cpu_ticks for process in processes)
        if ticks != self._cpu_ticks or not processes:  # /proc may not show them
            self._cpu_ticks, self._last_cpu_use = ticks, time.monotonic()
        return time.monotonic() - self._last_cpu_use
