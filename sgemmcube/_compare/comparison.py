"""Every method on one pair of matrices: its error against the true product, and its time."""

import math
import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube._arithmetic import MODES, Arithmetic, RangeError, RangeWarning, product_shape
from sgemmcube._host.memory import require_memory
from sgemmcube.methods._catalog import Method

from .outcome import Outcome
from .verdict import Verdict, judge, mode_of, most_resembled
from .yardstick import Array, Yardstick

RESULT = "result"
"""The name of the row for the user's own product."""

_ARITHMETIC_OPTIONS = ("scale_exponent", "range_policy", "scheme", "engine")
_MOST_RUNS, _SECONDS_FOR_RUNS = 5, 0.25


@dataclass
class Comparison:
    """The rows, what holds for all of them, and what is to be said of the user's product."""

    outcomes: list[Outcome]
    kappa: dict[str, float]
    remarks: list[str]
    result_matches: list[str] = field(default_factory=list)
    """The methods whose bits it has."""
    verdict: Verdict | None = None
    other_methods: dict[str, Method] = field(default_factory=dict)
    """The record behind each row that comes from `sgemmcube.methods`, as it was run."""


def compare(
    a: Array,
    b: Array,
    result: Array | None = None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    other_methods: Sequence[Method] = (),
    **options: Any,  # noqa: ANN401
) -> Comparison:
    """Run HGEMM, SGEMM, each mode and "rescale" on FP32 operands, and measure `result` with them.

    `options` go to `gemm`. Each of `variants` adds a termwise row, with some options changed.
    Each of `other_methods` adds a row on its own engine, and then all the rows are ranked.
    """
    _check_arithmetic(options)
    a, b = np.atleast_2d(a), b[:, np.newaxis] if b.ndim == 1 else b
    shape = product_shape(a.shape, b.shape)
    rows: dict[str, Mapping[str, Any]] = {mode: {"mode": mode} for mode in MODES}
    rows |= {"rescale": {"range_policy": "rescale"}, **(variants or {})}
    # Each method's FP32 product is kept, and measuring one takes several arrays in FP64.
    needed = (4 * (len(rows) + len(other_methods)) + 96) * math.prod(shape) + 64 * (a.size + b.size)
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
    with threadpool_limits(options.get("threads")):
        on_the_blas_last = sorted(other_methods, key=lambda method: method.engine is None)
        runs += [_run(method.name, partial(method, a, b)) for method in on_the_blas_last]
        runs.insert(2, _run("sgemm", partial(np.matmul, a, b)))

    yardstick = Yardstick(a, b, options.get("blocking"))
    for outcome, product in runs:
        if product is not None:
            yardstick.measure(product, outcome, mode_of(outcome.method))
    comparison = Comparison([row for row, _ in runs], yardstick.kappa(), yardstick.remarks())
    if other_methods or not all(_has_proved_bounds({**options, **row}) for row in rows.values()):
        others = "methods, schemes and engines" if other_methods else "schemes and engines"
        comparison.remarks.append(
            f"the bounds are proved for fp16x3 on cube; for other {others} they are only a target"
        )
    if result is not None:
        products = {row.method: product for row, product in runs if product is not None}
        _add_result(comparison, result.reshape(shape), products, yardstick)
    if other_methods:
        comparison.other_methods = {method.name: method.as_run_on(a, b) for method in other_methods}
        comparison.outcomes.sort(key=_rank)
    return comparison


def _rank(row: Outcome) -> tuple[bool, float]:
    """The most accurate come first, and those that could not be measured last."""
    unmeasured = math.isnan(row.frobenius_error)
    return unmeasured, 0 if unmeasured else row.frobenius_error


def _add_result(
    comparison: Comparison, result: Array, products: Mapping[str, Array], yardstick: Yardstick
) -> None:
    comparison.result_matches = [
        name for name, c in products.items() if np.array_equal(c, result, equal_nan=True)
    ]
    rows = {row.method: row for row in comparison.outcomes}
    finite = {name: c for name, c in products.items() if rows[name].status == "ok"}
    row, resembles = Outcome(RESULT), most_resembled(result, finite, yardstick)
    yardstick.measure(result, row, mode_of(resembles))
    comparison.outcomes.append(row)
    comparison.verdict = judge(row, resembles, rows, yardstick)
    if comparison.verdict.accurate and judge(rows["hgemm-fp32"], None, rows, yardstick).accurate:
        comparison.remarks.append(
            "plain FP16 would pass too, so this comparison does not test the corrections"
        )


def _has_proved_bounds(options: Mapping[str, Any]) -> bool:
    return (options.get("scheme", "fp16x3"), options.get("engine", "cube")) == ("fp16x3", "cube")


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
    return re.split("; (?:pass|scale|take) ", str(problem))[0]
