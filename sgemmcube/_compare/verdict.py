"""Is the user's own product as accurate as the method should be, and what is it like?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sgemmcube._arithmetic import MODES, Mode
from sgemmcube.methods._catalog import Method
from sgemmcube.probe import Explanation
from sgemmcube.probe._explain import explain_with
from sgemmcube.probe._search.methods import with_options

from .measures import Array, ErrorMeasures
from .row import Row

_ALIKE = 10
"""Errors within this factor count as alike: sound orders of summation differ by a few times."""


@dataclass(frozen=True)
class Verdict:
    """`accurate` and `resembles` are None where there is nothing to judge by."""

    accurate: bool | None
    resembles: str | None
    sentence: str


def most_resembled(
    result: Array, products: Mapping[str, Array], measures: ErrorMeasures
) -> str | None:
    """Name the product whose errors are most like those of `result`, in size and in pattern.

    The nearest product would not do: to an unrelated one, that is always the most accurate.
    """
    errors = measures.errors(result)
    if not (np.isfinite(errors).all() and measures.can_measure):
        return None

    def dissimilarity(name: str) -> tuple[float, float, bool]:
        # With r the ratio of the two errors' norms, this is r + 1/r - 2 cos(their angle).
        others = measures.errors(products[name])
        distance, sizes = _norm(errors - others), _norm(errors) * _norm(others)
        score = distance**2 / sizes if sizes else math.inf if distance else 0
        return score, distance, name != "termwise"

    return min(products, key=dissimilarity, default=None)


def judge(
    row: Row, resembles: str | None, rows: Mapping[str, Row], measures: ErrorMeasures
) -> Verdict:
    """Hold a measured row to the sharp bound, and to the error of the emulated method.

    The bound alone would not do: at large k, even plain FP16's errors cancel to below it.
    """
    if row.status != "ok":
        return Verdict(False, None, "has inf or NaN where the true product is finite")
    if not measures.can_measure:
        return Verdict(None, None, "cannot be judged: every entry meets an inf or NaN")
    mode = mode_of(resembles)
    peer = rows[mode if rows[mode].status == "ok" else "rescale"]
    # On a few entries, the peer's roundings may happen to cancel. NaN, for no peer, fails no test.
    expected = np.maximum(peer.frobenius_error, measures.rounding_noise)
    over, far_behind = row.error_over_sharp_bound, row.frobenius_error > _ALIKE * expected

    if over > 1:
        grounds = f"at {over:.3g} times the sharp bound"
        if peer.error_over_sharp_bound > 1 and over <= _ALIKE * peer.error_over_sharp_bound:
            grounds += f", which {peer.method} exceeds here too"
    elif far_behind:
        grounds = (
            f"with a Frobenius error of {row.frobenius_error:.2e} "
            f"to {peer.method}'s {peer.frobenius_error:.2e}"
        )
    else:
        grounds = ""
    finding = "less accurate than" if grounds else "as accurate as"
    clauses = f"{finding} the method should be", grounds, _resemblance(row, resembles, rows)
    return Verdict(not grounds, resembles, ", ".join(filter(None, clauses)))


def explain_result(
    a: Array, b: Array, result: Array, matching: Sequence[Method], measures: ErrorMeasures
) -> Explanation | None:
    """Run the probe's search, starting from the rows whose bits the result has."""
    if not (measures.can_measure and a.size and b.size):
        return None
    # The threads and the pipeline change no bit.
    first = [
        with_options(call, threads=None, pipeline="double") if (call := x.as_gemm()) else x
        for x in matching
    ]
    return explain_with(a, b, result, first)


def mode_of(method: str | None) -> Mode:
    """Return the mode whose bound a row is held to."""
    return next((mode for mode in MODES if mode == method), "termwise")


def _resemblance(row: Row, resembles: str | None, rows: Mapping[str, Row]) -> str:
    if resembles is None:
        return ""
    others = (row.frobenius_error for row in rows.values() if row.status == "ok")
    if row.frobenius_error > _ALIKE * max(others) > 0:
        return f"and most resembles {resembles}, though it is far worse than any row"
    return f"and most resembles {resembles}"


def _norm(x: Array) -> float:
    return float(np.linalg.norm(x))
