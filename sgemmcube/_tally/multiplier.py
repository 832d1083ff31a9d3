"""One product: computed by `gemm` or by the user's method, counted, and measured if asked."""

import inspect
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from sgemmcube import RangeError, RangeWarning, analysis, gemm
from sgemmcube._arithmetic import Arithmetic, Message, Option

from .counters import Counters, Errors, Site, Tally
from .magnitudes import Array, Magnitudes
from .report import Report

MatrixProduct = Callable[[Array, Array], ArrayLike]
AnyReport = TypeVar("AnyReport", bound=Report)

_LARGE_PRODUCT = 2**28  # multiply-adds
_RESCALE: dict[str, Any] = {"range_policy": "rescale"}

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
        if method is not None and not callable(method):
            raise TypeError(f"method must be a function of two matrices, not {method!r}")
        if method is not None and options:
            raise TypeError(
                f"{', '.join(options)} cannot go with method, which stands in for gemm; "
                "bind a method's own options with functools.partial"
            )
        if refused := [name for name in ("alpha", "beta", "out") if name in options]:
            raise TypeError(f"emulate takes no {refused[0]}: the model's operators decide it")
        _try_options(options)
        self.method, self.measure, self.options = method, measure, options

        words = {name: options[name] for name in ("scheme", "scale_exponent") if name in options}
        self.windows = [
            splitting.window for splitting in Arithmetic.from_options(**words).splittings
        ]
        self.cure = (
            Message(Option("range_policy", "rescale"))
            if method is None and _can_rescale(options)
            else None
        )
        self.description = _describe(method, options)

    def multiply(
        self, a: Array, b: Array, counters: Counters, site: Site, threads: int | None = None
    ) -> Array:
        """Multiply two matrices, or two stacks of one shape, and count the product at `site`.

        Neither operand may be empty. `threads` applies unless the options give a number.
        """
        keywords = self.options | {"threads": self.options.get("threads") or threads}
        with _turn:
            tally = counters.tally(site)
            tally.count((*a.shape, b.shape[-1]), *map(Magnitudes.of, (a, b), self.windows))
            try:
                with _gathered_range_warnings() as gathered:
                    c = self._compute(a, b, keywords)
            except RangeError:
                tally.range_errors += 1
                raise
            tally.range_warnings += bool(gathered)
            if self.measure:
                self._measure(a, b, c, keywords, tally)
        return c

    def report(self, counters: Counters, kind: type[AnyReport], **own_fields: object) -> AnyReport:
        """Return the counts so far, as a report of the class `kind`."""
        a_window, b_window = ((window.lowest, window.highest) for window in self.windows)
        rows, native = counters.rows(self.cure), counters.native_rows()
        return kind(self.description, a_window, b_window, rows, native, **own_fields)

    def _compute(self, a: Array, b: Array, keywords: dict[str, Any]) -> Array:
        if self.method is None:
            return gemm(a, b, **keywords)
        c = np.empty((*a.shape[:-1], b.shape[-1]), np.float32)
        for index in np.ndindex(c.shape[:-2]):
            product = np.asarray(self.method(a[index], b[index]))
            if product.shape != c.shape[-2:]:
                raise ValueError(
                    f"method returned shape {product.shape} for matrices of shapes "
                    f"{a.shape[-2:]} and {b.shape[-2:]}"
                )
            np.copyto(c[index], product)
        return c

    def _measure(
        self, a: Array, b: Array, c: Array, keywords: dict[str, Any], tally: Tally
    ) -> None:
        """Try the cure too, so that it is offered only where it works."""
        # The BLAS's idle threads spin, in the way of ours, so only a large product may wake them.
        threads = keywords["threads"] if c.size * a.shape[-1] > _LARGE_PRODUCT else 1
        with _thread_pools().limit(limits=threads, user_api="blas"), np.errstate(all="ignore"):
            exact = a.astype(np.float64) @ b.astype(np.float64)
            if not np.isfinite(exact).all():
                return
            products = [c, np.ascontiguousarray(a) @ np.ascontiguousarray(b)]
            if self.cure:
                with _gathered_range_warnings():
                    products.append(gemm(a, b, **keywords | _RESCALE))
            errors = [analysis.relative_error(product, exact) for product in products]
        tally.add_errors(Errors(*(math.inf if math.isnan(x) else x for x in errors)))


def _describe(method: MatrixProduct | None, options: dict[str, Any]) -> str:
    if method is not None:
        return getattr(method, "__name__", repr(method))
    defaults = inspect.signature(gemm).parameters
    chosen = [f"{name}={x!r}" for name, x in options.items() if x != defaults[name].default]
    return f"gemm({', '.join(chosen)})" if chosen else "gemm"


def _try_options(options: dict[str, Any]) -> None:
    """Let `gemm` refuse them now, and not in the middle of a model."""
    gemm([[0.0]], [[0.0]], **options)


def _can_rescale(options: dict[str, Any]) -> bool:
    try:
        _try_options(options | _RESCALE)
    except ValueError:
        return False
    return options | _RESCALE != options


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
