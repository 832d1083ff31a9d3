"""Running one suite, in a process whose environment was set for it."""

import math
import re
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube._host.machine import blas_info
from sgemmcube._text import percent

from .case import Case
from .other_build import NotComparableError, in_other_build
from .peak import fma_peak
from .suites import SUITES
from .timing import compare, stopwatch

_TITLES = (
    "",
    "shape",
    "threads",
    "ratio",
    "95% interval",
    "pairs",
    "limit",
    "",
    "time",
    "of FMA peak",
)


def run_suite(name: str, budget: float, pattern: str, against: Path | None) -> dict[str, Any]:
    """Print a suite's table, row by row, and return its figures."""
    suite, isa, blas = SUITES[name], sgemmcube.info()["isa"], blas_info()
    title = f"This build over that in {against}: the calls of {name!r}" if against else suite.title
    print(f"\n{title} ({isa}; {blas['name']} {blas['version']}, {blas['kernel']} kernel)")
    print(_row(*_TITLES))
    warnings.simplefilter("ignore", sgemmcube.RangeWarning)  # with k = 1, some row is always tiny
    rows = []
    for case in suite.cases:
        if not re.search(pattern, f"{case.label} {_shape_text(case.shape)}"):
            continue
        try:
            rows.append(_measure(case, budget, against))
        except FileNotFoundError:
            print(f"  {case.label}: skipped, since SGEMMCUBE_TEST_DATA does not hold its matrix")
        except NotComparableError as cause:
            print(f"  {case.label}: skipped: {cause}")
        except ModuleNotFoundError as missing:
            print(f"  {case.label}: skipped, since {missing.name} is not installed (make peers)")
        else:
            print(_describe(rows[-1]), flush=True)
    return {"title": title, "isa": isa, "blas": blas, "rows": rows}


def _measure(case: Case, budget: float, against: Path | None) -> dict[str, Any]:
    *stack, m, k, n = case.shape
    rng = np.random.default_rng(0)
    a, b = (rng.uniform(-1, 1, (*stack, *size)).astype(np.float32) for size in ((m, k), (k, n)))
    call, baseline = (setup(a, b, case.threads) for setup in (case.setup, case.baseline))
    peak_before = fma_peak()
    other = in_other_build(against, call) if against else nullcontext(stopwatch(baseline))
    with threadpool_limits(case.threads, "blas"), other as of_baseline:
        ratio = compare(stopwatch(call), of_baseline, budget, threaded=case.threads > 1)
    peak = case.threads * (peak_before + fma_peak()) / 2
    share = case.products and 2 * case.products * math.prod(case.shape) / ratio.seconds / peak
    facts = {
        "label": case.label,
        "shape": case.shape,
        "threads": case.threads,
        "limit": None if against else case.limit,
    }
    return {**facts, **ratio._asdict(), "peak_gflops": peak / 1e9, "share_of_peak": share}


def _describe(row: dict[str, Any]) -> str:
    limit, share = row["limit"], row["share_of_peak"]
    return _row(
        row["label"],
        _shape_text(row["shape"]),
        row["threads"],
        f"{row['median']:.2f}",
        f"{row['low']:.2f} to {row['high']:.2f}",
        row["pairs"],
        limit or "",
        "over" if limit and row["median"] > limit else "",
        f"{1e3 * row['seconds']:,.2f} ms",
        f"{percent(share)} of {row['peak_gflops']:.0f} GFLOP/s" if share else "",
    )


def _shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _row(*cells: object) -> str:
    return "  {:32} {:>20} {:>7} {:>7} {:>16} {:>5} {:>5} {:4} {:>12}  {}".format(
        *map(str, cells)
    ).rstrip()
