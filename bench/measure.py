"""Running one suite, in a process whose environment was set for it."""

import math
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube._host.machine import blas_info

from .case import Case
from .peak import fma_peak
from .suites import SUITES
from .timing import compare


def run_suite(name: str, budget: float) -> dict[str, Any]:
    """Print a suite's table, row by row, and return its figures."""
    suite, isa, blas = SUITES[name], sgemmcube.info()["isa"], blas_info()
    print(f"\n{suite.title} ({isa}; {blas['name']} {blas['version']}, {blas['kernel']} kernel)")
    print(_row("", "shape", "threads", "ratio", "quartiles", "limit", "", "time", "of FMA peak"))
    warnings.simplefilter("ignore", sgemmcube.RangeWarning)  # with k = 1, some row is always tiny
    rows = []
    for case in suite.cases:
        try:
            rows.append(_measure(case, budget))
        except ModuleNotFoundError as missing:
            print(f"  {case.label}: skipped, since {missing.name} is not installed (make peers)")
        else:
            print(_describe(rows[-1]), flush=True)
    return {"title": suite.title, "isa": isa, "blas": blas, "rows": rows}


def _measure(case: Case, budget: float) -> dict[str, Any]:
    *stack, m, k, n = case.shape
    rng = np.random.default_rng(0)
    a, b = (rng.uniform(-1, 1, (*stack, *size)).astype(np.float32) for size in ((m, k), (k, n)))
    contestants = [method(a, b, case.threads) for method in (case.method, case.baseline)]
    peak_before = fma_peak()
    with threadpool_limits(case.threads, "blas"):
        ratio = compare(*contestants, budget, threaded=case.threads > 1)
    peak = case.threads * (peak_before + fma_peak()) / 2
    share = case.products and 2 * case.products * math.prod(case.shape) / ratio.seconds / peak
    facts = {"label": case.label, "shape": case.shape, "threads": case.threads, "limit": case.limit}
    return {**facts, **ratio._asdict(), "peak_gflops": peak / 1e9, "share_of_peak": share}


def _describe(row: dict[str, Any]) -> str:
    limit, share = row["limit"], row["share_of_peak"]
    return _row(
        row["label"],
        " x ".join(map(str, row["shape"])),
        row["threads"],
        f"{row['median']:.2f}",
        f"{row['lower_quartile']:.2f} to {row['upper_quartile']:.2f}",
        limit or "",
        "over" if limit and row["median"] > limit else "",
        f"{1e3 * row['seconds']:,.2f} ms",
        f"{share:.0%} of {row['peak_gflops']:.0f} GFLOP/s" if share else "",
    )


def _row(*cells: object) -> str:
    return "  {:32} {:>20} {:>7} {:>7} {:>16} {:>5} {:4} {:>12}  {}".format(
        *map(str, cells)
    ).rstrip()
