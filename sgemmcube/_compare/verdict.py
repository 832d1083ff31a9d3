"""Is the user's own product as accurate as the method should be, and what is it like?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sgemmcube._arithmetic import MODES

from .outcome import Outcome
from .yardstick import Array, Yardstick

_ALIKE = 10
"""Errors within this factor count as alike: sound orders of summation differ by a few times."""


@dataclass(frozen=True)
class Verdict:
    """`accurate` and `resembles` are None where there is nothing to judge by."""

    accurate: bool | None
    resembles: str | None
    sentence: str


def most_resembled(
    result: Array, products: Mapping[str, Array], yardstick: Yardstick
) -> str | None:
    """Name the product whose errors are most like those of `result`, in size and in pattern.

    The nearest product would not do: to an unrelated one, that is always the most accurate.
    """
    errors = yardstick.errors(result)
    if not (np.isfinite(errors).all() and yardstick.can_measure):
        return None

    def unlikeness(name: str) -> tuple[float, float, bool]:
        # With r the ratio of the two errors' norms, this is r + 1/r - 2 cos(their angle).
        others = yardstick.errors(products[name])
        distance, sizes = _norm(errors - others), _norm(errors) * _norm(others)
        score = distance**2 / sizes if sizes else math.inf if distance else 0
        return score, distance, name != "termwise"

    return min(products, key=unlikeness, default=None)


def judge(
    row: Outcome, resembles: str | None, outcomes: Mapping[str, Outcome], yardstick: Yardstick
) -> Verdict:
    """Hold a measured row to the sharp bound, and to the error of the emulated method.

    The bound alone would not do: at large k, even plain FP16's errors cancel to below it.
    """
    if row.status != "ok":
        return Verdict(False, None, "has inf or NaN where the true product is finite")
    if not yardstick.can_measure:
        return Verdict(None, None, "cannot be judged: every entry meets an inf or NaN")
    mode = mode_of(resembles)
    peer = outcomes[mode if outcomes[mode].status == "ok" else "rescale"]
    # On a few entries, the peer's roundings may happen to cancel. NaN, for no peer, fails no test.
    expected = np.maximum(peer.frobenius_error, yardstick.rounding_noise)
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
    clauses = f"{finding} the method should be", grounds, _likeness(row, resembles, outcomes)
    return Verdict(not grounds, resembles, ", ".join(filter(None, clauses)))


def mode_of(method: str | None) -> str:
    """Return the mode whose bound a row is held to."""
    return method if method is not None and method in MODES else "termwise"


def _likeness(row: Outcome, resembles: str | None, outcomes: Mapping[str, Outcome]) -> str:
    if resembles is None:
        return ""
    others = (outcome.frobenius_error for outcome in outcomes.values() if outcome.status == "ok")
    if row.frobenius_error > _ALIKE * max(others) > 0:
        return f"and most resembles {resembles}, though it is far worse than any row"
    return f"and most resembles {resembles}"


def _norm(x: Array) -> float:
    return float(np.linalg.norm(x))
