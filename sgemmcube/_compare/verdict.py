"""Is the user's own product accurate, and what is it like?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sgemmcube._arithmetic import MODES, Mode
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube.methods._catalog import Method
from sgemmcube.probe import Explanation
from sgemmcube.probe._explain import explain_call
from sgemmcube.probe._explain.text import on_accuracy
from sgemmcube.probe._search.methods import with_options

from .measures import Array, ErrorMeasures, MethodRow

_ALIKE = 10
"""Errors within this factor count as alike: correct orders of summation differ by a few times."""


@dataclass(frozen=True)
class ResultVerdict:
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
    errors = measures.reference.errors(result)
    if not (np.isfinite(errors).all() and measures.can_measure):
        return None

    def dissimilarity(name: str) -> tuple[float, float, bool]:
        # With r the ratio of the two errors' norms, this is r + 1/r - 2 cos(their angle).
        others = measures.reference.errors(products[name])
        distance, sizes = _norm(errors - others), _norm(errors) * _norm(others)
        score = distance**2 / sizes if sizes else math.inf if distance else 0
        return score, distance, name != "termwise"

    return min(products, key=dissimilarity, default=None)


def judge(
    call: GemmCall, matching: Sequence[Method], measures: ErrorMeasures
) -> tuple[bool | None, str, Explanation | None]:
    """Return whether the result is accurate, a sentence on that, and the probe's explanation.

    The search starts from the `matching` rows, whose bits the result has.
    """
    if not (call.d.size and call.a.size):
        accuracy = call.judge()
        return accuracy.accurate, on_accuracy(accuracy), None
    if not measures.can_measure:
        return None, "Cannot be judged: every entry meets an inf or NaN", None
    # The threads and the pipeline change no bit.
    first = [
        with_options(as_gemm, threads=None, pipeline="double") if (as_gemm := x.as_gemm()) else x
        for x in matching
    ]
    explanation = explain_call(call, first)
    return explanation.accurate, explanation._on_accuracy, explanation


def mode_of(method: str | None) -> Mode:
    """Return the mode whose bound a row is held to."""
    return next((mode for mode in MODES if mode == method), "termwise")


def resemblance(row: MethodRow, resembles: str | None, rows: Mapping[str, MethodRow]) -> str:
    """Return a sentence, with a space before it, on the row that the result's `row` is like."""
    if resembles is None:
        return ""
    others = (row.frobenius_error for row in rows.values() if row.status == "ok")
    if row.frobenius_error > _ALIKE * max(others) > 0:
        return f" It most resembles {resembles}, though it is far worse than any row."
    return f" It most resembles {resembles}."


def _norm(x: Array) -> float:
    return float(np.linalg.norm(x))
