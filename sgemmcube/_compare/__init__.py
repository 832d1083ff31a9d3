"""Every method on one pair of matrices: its error against the true product, and its time."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sgemmcube import gemm, hgemm
from sgemmcube._arithmetic import MODES, Message, RangeError, product_shape
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._host.memory import require_memory
from sgemmcube.analysis._arrays import as_matrices
from sgemmcube.methods._catalog import SGEMM, Method
from sgemmcube.probe import Explanation

from .measures import Array, ErrorMeasures, MethodRow
from .verdict import ResultVerdict, judge, mode_of, most_resembled, resemblance

RESULT = "result"
"""The name of the row for the user's own product."""

_MOST_RUNS, _SECONDS_FOR_RUNS = 5, 0.25


@dataclass
class ProductComparison:
    """A row for each method, remarks on the operands, and the verdict on the user's product."""

    rows: list[MethodRow]
    kappa: dict[str, float]
    remarks: list[str]
    result_matches: list[str] = field(default_factory=list)
    """The methods whose bits the user's product has."""
    verdict: ResultVerdict | None = None
    explanation: Explanation | None = None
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
) -> ProductComparison:
    """Run HGEMM, SGEMM, each mode and "rescale" on FP32 operands, and measure `result` with them.

    `options` go to `gemm`. Each of `variants` adds a termwise row, with some options changed.
    Each of `other_methods` adds a row on its own engine, and then all the rows are ranked.
    """
    for method in (Method(gemm, options), *other_methods):
        method.check()
    a, b, _ = as_matrices(a, b)
    shape = product_shape(a.shape, b.shape)
    call = None if result is None else GemmCall.read(a, b, result.reshape(shape))
    a, b = (x.astype(np.float32, copy=False) for x in (a, b))
    changes: dict[str, Mapping[str, Any]] = {mode: {"mode": mode} for mode in MODES}
    changes |= {"rescale": {"range_policy": "rescale"}, **(variants or {})}
    published = {"range_policy": "check", **options}
    gemms = [Method(gemm, {**published, **changed}, name) for name, changed in changes.items()]
    # Each method's FP32 product is kept, and measuring one takes several arrays in FP64.
    bytes_per_entry = 4 * (len(gemms) + len(other_methods)) + 96
    needed = bytes_per_entry * math.prod(shape) + 64 * (a.size + b.size)
    require_memory(needed, f"comparing products of shape {shape}")

    shared = {key: value for key, value in options.items() if Method(hgemm).takes(key)}
    hgemms = [
        Method(hgemm, {**shared, "dtype": dtype}, name)
        for name, dtype in (("hgemm", np.float16), ("hgemm-fp32", np.float32))
    ]
    runs = [_run(method, a, b) for method in hgemms + gemms]
    # The BLAS runs last, since its idle threads spin and would slow the others.
    on_the_blas_last = sorted(other_methods, key=lambda method: method.engine is None)
    runs += [_run(method.on_threads(options.get("threads")), a, b) for method in on_the_blas_last]
    runs.insert(len(hgemms), _run(SGEMM.on_threads(options.get("threads")), a, b))

    measures = ErrorMeasures(a, b, options.get("blocking"))
    for row, product in runs:
        if product is not None:
            measures.measure(product, row, mode_of(row.method))
    comparison = ProductComparison([row for row, _ in runs], measures.kappa(), measures.remarks())
    if not all(method.has_proved_bounds for method in (*gemms, *other_methods)):
        others = "methods, schemes and engines" if other_methods else "schemes and engines"
        comparison.remarks.append(
            f"the bounds are proved for fp16x3 on cube; for other {others} they are only a target"
        )
    if call is not None:
        products = {row.method: product for row, product in runs if product is not None}
        _add_result(comparison, call, products, (*gemms, *hgemms, *other_methods), measures)
    if other_methods:
        comparison.other_methods = {method.name: method.as_run_on(a, b) for method in other_methods}
        comparison.rows.sort(key=_rank)
    return comparison


def _rank(row: MethodRow) -> tuple[bool, float]:
    """The most accurate come first, and those that could not be measured last."""
    unmeasured = math.isnan(row.frobenius_error)
    return unmeasured, 0 if unmeasured else row.frobenius_error


def _add_result(
    comparison: ProductComparison,
    call: GemmCall,
    products: Mapping[str, Array],
    methods: Sequence[Method],
    measures: ErrorMeasures,
) -> None:
    result = call.d
    comparison.result_matches = [
        name for name, c in products.items() if np.array_equal(c, result, equal_nan=True)
    ]
    rows = {row.method: row for row in comparison.rows}
    finite = {name: c for name, c in products.items() if rows[name].status == "ok"}
    row, resembles = MethodRow(RESULT), most_resembled(result, finite, measures)
    measures.measure(result, row, mode_of(resembles))
    comparison.rows.append(row)
    matching = [method for method in methods if method.name in comparison.result_matches]
    accurate, sentence, comparison.explanation = judge(call, matching, measures)
    sentence = sentence[0].lower() + sentence[1:] + resemblance(row, resembles, rows)
    comparison.verdict = ResultVerdict(accurate, resembles, sentence)
    plain = finite.get("hgemm-fp32")
    plain_passes = plain is not None and call._replace(d=plain).judge().accurate
    if accurate and plain_passes:
        comparison.remarks.append(
            "plain FP16 would pass too, so this comparison does not test the corrections"
        )


def _run(method: Method, a: Array, b: Array) -> tuple[MethodRow, Array | None]:
    """Time a method. Its remark leaves out the fixes, which are rows of the comparison."""
    try:
        method.check()
    except ValueError as error:
        return MethodRow(method.name, "undefined", remark=str(error)), None
    times: list[float] = []
    with np.errstate(all="ignore"):
        while len(times) < _MOST_RUNS and sum(times) < _SECONDS_FOR_RUNS:
            start = time.perf_counter()
            try:
                product, warning = method.run(a, b)
            except RangeError as error:
                return MethodRow(method.name, "overflow", remark=Message.of(error).finding), None
            times.append(time.perf_counter() - start)
    return MethodRow(method.name, seconds=min(times), remark=warning and warning.finding), product
