"""Every method on one pair of matrices: its error against FP64, and its time."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube import analysis
from sgemmcube._arithmetic import MODES, Arithmetic, RangeError, RangeWarning
from sgemmcube.study.memory import require_memory

Array = NDArray[np.floating[Any]]

RESULT = "result"
"""The name of the row for the user's own product."""

_ARITHMETIC_OPTIONS = ("scale_exponent", "range_policy", "scheme", "engine")
_SMALLEST_FP32 = 2.0**-149
_MOST_RUNS, _SECONDS_FOR_RUNS = 5, 0.25


@dataclass
class Outcome:
    """One method's row. NaN stands for what could not be measured, and `remark` says why."""

    method: str
    status: Literal["ok", "overflow", "undefined"] = "ok"
    frobenius_error: float = math.nan
    componentwise_error: float = math.nan
    error_over_bound: float = math.nan
    seconds: float = math.nan
    remark: str | None = None


@dataclass
class Comparison:
    """The rows, the methods whose bits the user's product has, and what holds for all rows."""

    outcomes: list[Outcome]
    result_matches: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def product_shape(a: Array, b: Array) -> tuple[int, ...]:
    """Return the shape of `a @ b`."""
    if not a.ndim or not b.ndim:
        raise ValueError("a scalar is not a matrix")
    if a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"{a.shape[-1]} columns do not match {b.shape[-min(b.ndim, 2)]} rows")
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    return stack + a.shape[-2:-1] + (b.shape[-1:] if b.ndim > 1 else ())


def compare(
    a: Array,
    b: Array,
    result: Array | None = None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    **options: Any,  # noqa: ANN401
) -> Comparison:
    """Run HGEMM, SGEMM, each mode and "rescale" on FP32 operands, and measure `result` with them.

    `options` go to `gemm`. Each of `variants` adds a termwise row, with some options changed.
    """
    _check_arithmetic(options)
    a, b = np.atleast_2d(a), b[:, np.newaxis] if b.ndim == 1 else b
    shape = product_shape(a, b)
    rows: dict[str, Mapping[str, Any]] = {mode: {"mode": mode} for mode in MODES}
    rows |= {"rescale": {"range_policy": "rescale"}, **(variants or {})}
    # Each method's FP32 product is kept, and measuring one takes several arrays in FP64.
    needed = (4 * len(rows) + 80) * math.prod(shape) + 48 * (a.size + b.size)
    require_memory(needed, f"comparing products of shape {shape}")

    baseline = {
        name: options[name] for name in ("engine", "blocking", "threads") if name in options
    }
    runs = [
        _run(name, partial(sgemmcube.hgemm, a, b, dtype=dtype, **baseline))
        for name, dtype in (("hgemm", np.float16), ("hgemm-fp32", np.float32))
    ]
    runs += [_run_gemm(name, a, b, {**options, **changes}) for name, changes in rows.items()]
    # The BLAS runs last, since its idle threads spin and would slow the others.
    with threadpool_limits(options.get("threads"), user_api="blas"):
        runs.insert(2, _run("sgemm", partial(np.matmul, a, b)))

    matches = []
    if result is not None:
        result = result.reshape(shape)
        matches = [
            outcome.method
            for outcome, product in runs
            if product is not None and np.array_equal(product, result, equal_nan=True)
        ]
        runs.append((Outcome(RESULT), result))
    reference = _Reference(a, b)
    for outcome, product in runs:
        if product is not None:
            reference.measure(product, outcome)
    return Comparison([outcome for outcome, _ in runs], matches, reference.remarks())


def _check_arithmetic(options: Mapping[str, Any]) -> None:
    Arithmetic.from_options(**{key: options[key] for key in _ARITHMETIC_OPTIONS if key in options})


def _run_gemm(
    name: str, a: Array, b: Array, options: Mapping[str, Any]
) -> tuple[Outcome, Array | None]:
    try:
        _check_arithmetic(options)
    except ValueError as error:
        return Outcome(name, "undefined", remark=str(error)), None
    return _run(name, partial(sgemmcube.gemm, a, b, **options))


def _run(name: str, multiply: Callable[[], Array]) -> tuple[Outcome, Array | None]:
    times: list[float] = []
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always", RangeWarning)
        while len(times) < _MOST_RUNS and sum(times) < _SECONDS_FOR_RUNS:
            start = time.perf_counter()
            try:
                product = multiply()
            except RangeError as error:
                return Outcome(name, "overflow", remark=_finding(error)), None
            times.append(time.perf_counter() - start)
    remark = "; ".join(dict.fromkeys(_finding(warning.message) for warning in caught))
    return Outcome(name, seconds=min(times), remark=remark or None), product


def _finding(problem: Warning | Exception | str) -> str:
    """Return a message without its cure, since the cures are rows of the comparison."""
    return str(problem).partition("; pass ")[0]


class _Reference:
    """The FP64 product and the bound, for the entries whose row and column are finite."""

    def __init__(self, a: Array, b: Array) -> None:
        finite_rows = np.isfinite(a).all(axis=-1, keepdims=True)
        finite_columns = np.isfinite(b).all(axis=-2, keepdims=True)
        self.measured = finite_rows & finite_columns
        self.a = np.where(finite_rows, a, 0).astype(np.float64)
        self.b = np.where(finite_columns, b, 0).astype(np.float64)
        self.exact = self.a @ self.b
        k = a.shape[-1]
        try:
            rounding = analysis.error_bound(self.a, self.b)
        except ValueError:  # no bound exists for so large a k
            rounding = np.full_like(self.exact, math.nan)
        # The paper's bound leaves out underflow in FP32, which no method can avoid.
        underflow = max(k, 1) * _SMALLEST_FP32
        self.bound = rounding + underflow
        self.tiny_entries = np.count_nonzero((rounding > 0) & (rounding < underflow))

    def measure(self, product: Array, outcome: Outcome) -> None:
        """Fill in the errors of `outcome`."""
        if self.measured.size and not self.measured.any():
            return  # an error of 0 over no entries would pass for an exact product
        c = np.where(self.measured, product, 0)
        if lost := np.count_nonzero(~np.isfinite(c)):
            outcome.status = "overflow"
            outcome.remark = f"{lost} of the product's {c.size} entries became inf or NaN"
            return
        outcome.frobenius_error = analysis.relative_error(c, self.exact)
        outcome.componentwise_error = analysis.componentwise_error(c, self.a, self.b)
        outcome.error_over_bound = float((np.abs(self.exact - c) / self.bound).max(initial=0))

    def remarks(self) -> list[str]:
        """Say what a reader of the errors must know about the operands."""
        remarks, size = [], self.exact.size
        if left_out := np.count_nonzero(~self.measured):
            remarks.append(
                f"the errors leave out {left_out} of the {size} entries, "
                "whose row or column holds inf or NaN"
            )
        if self.tiny_entries:
            remarks.append(
                f"{self.tiny_entries} of the {size} entries underflow FP32 itself, which the "
                "componentwise error counts and the bound allows for"
            )
        return remarks
