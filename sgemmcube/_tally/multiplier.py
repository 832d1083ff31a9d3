"""One product: computed by `gemm` or by the user's method, counted, and measured if asked."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube import RangeError, gemm
from sgemmcube._arithmetic import Arithmetic, collected_range_warnings
from sgemmcube._core.counted import multiply_and_count
from sgemmcube._host.threads import blas_threads
from sgemmcube._kernels.records import OperandCounts
from sgemmcube.methods._catalog import Method

from .accuracy import Reference, is_as_accurate
from .counters import COUNTING, Counters, Site, Tally
from .cures import SIGNIFICANT_GAIN, Changes, Cure, Cures, find_cure
from .magnitudes import Array, Magnitudes, empty_counts
from .report import Report

MatrixProduct = Callable[[Array, Array], ArrayLike]
AnyReport = TypeVar("AnyReport", bound=Report)

_LARGE_PRODUCT = 2**28  # multiply-adds
_OUTPUT_OPTIONS = ("alpha", "beta", "out")


class Multiplier:
    """The arithmetic of a run: `gemm` with `options`, or else `method`."""

    def __init__(
        self, method: MatrixProduct | None, measure: bool, options: dict[str, Any]
    ) -> None:
        self.method, self.measure = _as_method(method, options), measure
        # Only `gemm` takes a scheme, and the kernel alone does not apply alpha and beta.
        is_gemm = self.method.takes("scheme")
        self._is_plain_gemm = is_gemm and self.method.options.keys().isdisjoint(_OUTPUT_OPTIONS)
        self._range_policy = self.method.settings["range_policy"] if is_gemm else None
        self._options_on = cache(lambda threads: self.method.on_threads(threads).gemm_options)
        words = self._options_on(None).arithmetic if is_gemm else Arithmetic.from_options()
        self._windows = [x.window for x in words.splittings]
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
        try:
            has_warned = self._compute(a, b, c, threads, counts)
        except RangeError:
            tally, _ = self._count(a, b, counts, counters, site, range_errors=1)
            if self.measure and not tally.overflow_cure:
                tally.overflow_cure = self._cure_overflow(a, b, threads)
            raise
        except Exception:
            self._count(a, b, counts, counters, site)
            raise
        tally, outside_window = self._count(a, b, counts, counters, site, has_warned)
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
        if self._is_plain_gemm:
            return multiply_and_count(a, b, c, self._options_on(threads), counts) is not None
        with collected_range_warnings() as gathered:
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
        self,
        a: Array,
        b: Array,
        counts: OperandCounts,
        counters: Counters,
        site: Site,
        range_warnings: int = 0,
        range_errors: int = 0,
    ) -> tuple[Tally, bool]:
        """Count a product. Return the site's tally, and whether an entry is outside the window."""
        of_a, of_b = Magnitudes.of(a, counts[0]), Magnitudes.of(b, counts[1])
        tally = counters.tally(site)
        is_below = of_a.lies_below(self._windows[0]) or of_b.lies_below(self._windows[1])
        with COUNTING:
            tally.count((*a.shape, b.shape[-1]), of_a, of_b)
            tally.calls_below += is_below
            tally.range_warnings += range_warnings
            tally.range_errors += range_errors
        return tally, any((of_a.below, of_a.above, of_b.below, of_b.above))

    def _measure(
        self, a: Array, b: Array, c: Array, threads: int | None, tally: Tally, outside_window: bool
    ) -> None:
        """A cure costs further products, so it is sought only for a site's worst call so far."""
        # The BLAS's idle threads spin, in the way of ours, so only a large product may wake them.
        limit = threads if c.size * a.shape[-1] > _LARGE_PRODUCT else 1
        with blas_threads(limit), np.errstate(all="ignore"):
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
            return self.method.with_options(**changes).on_threads(threads).run(a, b).product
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
    record = Method(gemm, options) if method is None else Method.of(method)
    record.check()
    return record


def _describe(method: Method) -> str:
    if not method.takes("scheme"):
        return method.name
    defaults = Method(gemm).settings
    chosen = [f"{name}={x!r}" for name, x in method.options.items() if x != defaults[name]]
    return f"gemm({', '.join(chosen)})" if chosen else "gemm"
