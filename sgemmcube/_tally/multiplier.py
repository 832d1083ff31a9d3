"""One product: computed by `gemm` or by the user's method, counted, and measured if asked."""

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from sgemmcube import RangeError, RangeWarning, gemm
from sgemmcube._arithmetic import Arithmetic
from sgemmcube._core.counted import multiply_and_count
from sgemmcube._core.options import check_options
from sgemmcube._kernels.records import OperandCounts
from sgemmcube.methods._catalog import Method

from .accuracy import Reference, is_as_accurate
from .counters import Counters, Site, Tally
from .cures import SIGNIFICANT_GAIN, Changes, Cure, Cures, find_cure
from .magnitudes import Array, Magnitudes, empty_counts
from .report import Report

MatrixProduct = Callable[[Array, Array], ArrayLike]
AnyReport = TypeVar("AnyReport", bound=Report)

_LARGE_PRODUCT = 2**28  # multiply-adds
_CHECKED_OPTIONS = (
    "mode",
    "scale_exponent",
    "range_policy",
    "scheme",
    "engine",
    "blocking",
    "pipeline",
)
"""The arguments of `check_options`, but for the last one, `threads`."""
_OUTPUT_OPTIONS = ("alpha", "beta", "out")

_thread_pools = cache(ThreadpoolController)

# Python's warning filters belong to the process, so products take turns. Each has its own threads.
_turn = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_turn.acquire,
        after_in_parent=_turn.release,
        after_in_child=_turn._at_fork_reinit,  # type: ignore[attr-defined]
    )


class Multiplier:
    """The arithmetic of a run: `gemm` with `options`, or else `method`."""

    def __init__(
        self, method: MatrixProduct | None, measure: bool, options: dict[str, Any]
    ) -> None:
        self.method, self.measure = _as_method(method, options), measure
        is_gemm = self.method.function is gemm
        settings = self.method.settings if is_gemm else {}
        is_plain_gemm = is_gemm and self.method.options.keys().isdisjoint(_OUTPUT_OPTIONS)
        self._gemm_options = [settings[name] for name in _CHECKED_OPTIONS if is_plain_gemm]
        self._range_policy = settings.get("range_policy")
        words = {name: settings[name] for name in ("scheme", "scale_exponent") if name in settings}
        self._windows = [x.window for x in Arithmetic.from_options(**words).splittings]
        self._cures = Cures(self.method)

    def multiply(
        self,
        a: Array,
        b: Array,
        counters: Counters,
        site: Site,
        threads: int | None = None,
        out: Array | None = None,
    ) -> Array:
        """Multiply two matrices, or two stacks of one shape, and count the product at `site`.

        Neither operand may be empty. `threads` applies unless the options give a number. `out` is
        a contiguous array for the result, which overlaps neither operand.
        """
        threads = self.method.options.get("threads") or threads
        c = np.empty((*a.shape[:-1], b.shape[-1]), np.float32) if out is None else out
        counts = empty_counts(self._windows[0]), empty_counts(self._windows[1])
        with _turn:
            try:
                has_warned = self._compute(a, b, c, threads, counts)
            except RangeError:
                tally, _ = self._count(a, b, counts, counters, site)
                tally.range_errors += 1
                if self.measure and not tally.overflow_cure:
                    tally.overflow_cure = self._cure_overflow(a, b, threads)
                raise
            except Exception:
                self._count(a, b, counts, counters, site)
                raise
            tally, outside_window = self._count(a, b, counts, counters, site)
            tally.range_warnings += has_warned
            if self.measure:
                self._measure(a, b, c, threads, tally, outside_window)
        return c

    def report(self, counters: Counters, kind: type[AnyReport], **own_fields: object) -> AnyReport:
        """Return the counts so far, as a report of the class `kind`."""
        a_window, b_window = ((window.lowest, window.highest) for window in self._windows)
        for_range = self._cures.for_range
        untried = Cure.of(for_range) if for_range and not self.measure else None
        return kind(
            _describe(self.method),
            a_window,
            b_window,
            counters.rows(untried, checks_overflow=self._range_policy == "check"),
            counters.native_rows(),
            _measured=self.measure,
            _bits=self._cures.bits,
            _range_policy=self._range_policy,
            **own_fields,
        )

    def _compute(
        self, a: Array, b: Array, c: Array, threads: int | None, counts: OperandCounts
    ) -> bool:
        """Write the product to `c`, and say whether it gave a range warning."""
        if self._gemm_options:
            arguments: list[Any] = [*self._gemm_options, threads]
            options = check_options(*arguments)
            return multiply_and_count(a, b, c, options, counts) is not None
        with _gathered_range_warnings() as gathered:
            # Others may choose or scale by all that they are given, or take only matrices.
            for index in [()] if self.method.is_entrywise else np.ndindex(c.shape[:-2]):
                product = np.asarray(self.method(a[index], b[index]))
                if product.shape != c[index].shape:
                    raise ValueError(
                        f"method returned shape {product.shape} for matrices of shapes "
                        f"{a.shape[-2:]} and {b.shape[-2:]}"
                    )
                np.copyto(c[index], product)
        return bool(gathered)

    def _count(
        self, a: Array, b: Array, counts: OperandCounts, counters: Counters, site: Site
    ) -> tuple[Tally, bool]:
        """Count a product. Return the site's tally, and whether an entry is outside the window."""
        of_a, of_b = Magnitudes.of(a, counts[0]), Magnitudes.of(b, counts[1])
        tally = counters.tally(site)
        tally.count((*a.shape, b.shape[-1]), of_a, of_b)
        tally.calls_below += of_a.lies_below(self._windows[0]) or of_b.lies_below(self._windows[1])
        return tally, any((of_a.below, of_a.above, of_b.below, of_b.above))

    def _measure(
        self, a: Array, b: Array, c: Array, threads: int | None, tally: Tally, outside_window: bool
    ) -> None:
        """A cure costs further products, so it is sought only for a site's worst call so far."""
        # The BLAS's idle threads spin, in the way of ours, so only a large product may wake them.
        limit = threads if c.size * a.shape[-1] > _LARGE_PRODUCT else 1
        with _thread_pools().limit(limits=limit, user_api="blas"), np.errstate(all="ignore"):
            reference = Reference(a, b)
            if not reference.is_finite:
                return
            errors = reference.errors(c)
            tally.add_errors(errors)
            is_worst = errors.emulated > SIGNIFICANT_GAIN * tally.searched_error
            if is_as_accurate(*errors) or not is_worst:
                return

            def error_with(changes: Changes) -> float:
                product = self._try(a, b, threads, changes)
                return math.inf if product is None else reference.error_of(product)

            tally.cure = find_cure(self._cures.candidates(outside_window), error_with, errors)
            tally.searched_error = errors.emulated

    def _cure_overflow(self, a: Array, b: Array, threads: int | None) -> Cure | None:
        changes = self._cures.for_range
        helps = changes and self._try(a, b, threads, changes) is not None
        return Cure.of(changes) if helps else None

    def _try(self, a: Array, b: Array, threads: int | None, changes: Changes) -> Array | None:
        """Return the product with some options changed, or None if it overflows."""
        try:
            with _gathered_range_warnings():
                return self.method(a, b, threads=threads, **changes)
        except RangeError:
            return None


def _as_method(method: MatrixProduct | None, options: dict[str, Any]) -> Method:
    """Return the record of the arithmetic. Bad options fail now, and not in the middle of a run."""
    if method is not None and not callable(method):
        raise TypeError(f"method must be a function of two matrices, not {method!r}")
    if method is not None and options:
        raise TypeError(
            f"{', '.join(options)} cannot go with method, which stands in for gemm; "
            "bind a method's own options with functools.partial"
        )
    if refused := [name for name in _OUTPUT_OPTIONS if name in options]:
        raise TypeError(f"emulate takes no {refused[0]}: the model's operators decide it")
    function: Any = gemm if method is None else method
    if isinstance(function, partial) and not function.args:
        function, options = function.func, function.keywords
    record = function if isinstance(function, Method) and not options else Method(function, options)
    if record.function is gemm:
        record([[0.0]], [[0.0]])
    return record


def _describe(method: Method) -> str:
    if method.function is not gemm:
        return method.name
    defaults = Method(gemm).settings
    chosen = [f"{name}={x!r}" for name, x in method.options.items() if x != defaults[name]]
    return f"gemm({', '.join(chosen)})" if chosen else "gemm"


@contextmanager
def _gathered_range_warnings() -> Iterator[list[object]]:
    """Take this thread's range warnings, whatever the user's filters say, and pass on the rest.

    `warnings.catch_warnings` would make Python forget what it has shown, at every product, and
    so repeat each of the model's own warnings at every step.
    """
    gathered: list[object] = []
    thread, filters, show = threading.get_ident(), warnings.filters, warnings.showwarning
    always = ("always", None, RangeWarning, None, 0)

    def gather(message: Warning | str, category: type[Warning], *where: Any) -> None:  # noqa: ANN401
        if issubclass(category, RangeWarning) and threading.get_ident() == thread:
            gathered.append(message)
        else:
            show(message, category, *where)

    warnings.filters, warnings.showwarning = [always, *filters], gather  # type: ignore[assignment]
    try:
        yield gathered
    finally:
        warnings.filters, warnings.showwarning = filters, show
