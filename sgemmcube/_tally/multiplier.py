"""The arithmetic of a run: what `emulate`, `run` and `blas` hand each product to."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube import gemm
from sgemmcube.methods._catalog import Method

from .counters import Counters, Site
from .counting import OUTPUT_OPTIONS, CountingMethod
from .magnitudes import Array
from .measuring import Numbers, Update
from .report import RunReport

MatrixProduct = Callable[[Array, Array], ArrayLike]
AnyReport = TypeVar("AnyReport", bound=RunReport)

_PRODUCT_ALONE = Update()


class Multiplier:
    """`gemm` with `options`, or else `method`; and for operands in double precision, `fp64`.

    A `measure` of None measures the products for which no bound is proved.
    """

    def __init__(
        self,
        method: MatrixProduct | None,
        measure: bool | None,
        options: dict[str, Any],
        fp64: Method | None = None,
    ) -> None:
        self.method = _as_method(method, options)
        self._fp32 = CountingMethod(self.method, measure, np.float32)
        self._fp64 = CountingMethod(fp64, measure, np.float64) if fp64 else None

    def multiply(
        self,
        a: Numbers,
        b: Numbers,
        counters: Counters,
        site: Site,
        threads: int | None = None,
        out: Array | None = None,
        update: Update | None = None,
    ) -> Numbers:
        """Multiply two matrices, or two stacks of one shape, and count the product at `site`.

        Neither operand may be empty. A complex product counts as four real ones. `threads` applies
        unless the options give a number. `out` is a contiguous array for a real result, which
        overlaps neither operand; a single matrix may be column-major. `update` is only for the
        measuring: the caller applies it.
        """
        method = self._fp64 if self._fp64 and a.dtype.char in "dD" else self._fp32
        return method.multiply(a, b, counters, site, threads, out, update or _PRODUCT_ALONE)

    def report(self, counters: Counters, kind: type[AnyReport], **own_fields: Any) -> AnyReport:  # noqa: ANN401
        """Return the counts so far, as a report of the class `kind`."""
        a_window, b_window = ((window.lowest, window.highest) for window in self._fp32.windows)
        in_fp64 = f", and {self._fp64.method.name} in FP64" if self._fp64 else ""
        return kind(
            _describe(self.method) + in_fp64,
            a_window,
            b_window,
            counters.rows(self._fp32.cures.for_overflow),
            counters.native_rows(),
            _range_policy=self._fp32.range_policy,
            _keeps_bound=self._fp32.keeps_bound,
            **own_fields,
        )


def _as_method(method: MatrixProduct | None, options: dict[str, Any]) -> Method:
    """Return the record of the arithmetic. Bad options fail now, and not in the middle of a run."""
    if method is not None and not callable(method):
        raise TypeError(f"method must be a function of two matrices, not {method!r}")
    if method is not None and options:
        raise TypeError(
            f"{', '.join(options)} cannot go with method, which stands in for gemm; "
            "bind a method's own options with functools.partial"
        )
    if refused := [name for name in OUTPUT_OPTIONS if name in options]:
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
