"""Sums that FP64 cannot hold, rounded to odd: FP32 then rounds them as it would the exact sum."""

import math

import numpy as np

from ._arrays import Array


def two_sum(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the FP64 sum and its error, after Knuth."""
    total = x + y
    return total, (x - (total - (total - x))) + (y - (total - x))


def to_odd(total: Array, error: Array) -> Array:
    """Return `total` if it is exact or odd, and else its neighbour on the side of the error."""
    moves = (np.abs(error) > 0) & (total.view(np.int64) % 2 == 0)
    return np.where(moves, np.nextafter(total, error * np.inf), total)


def odd_sum(terms: Array) -> Array:
    """Return the sum along the first axis."""
    total, error = terms[0].copy(), np.zeros_like(terms[0])
    in_doubt = np.zeros(total.shape, bool)
    for term in terms[1:]:
        in_doubt |= error != 0
        total, error = two_sum(total, term)
    in_doubt &= np.isfinite(total)
    entries = terms[:, in_doubt].T.tolist()
    total[in_doubt] = sums = [math.fsum(entry) for entry in entries]
    error[in_doubt] = [math.fsum([*entry, -x]) for entry, x in zip(entries, sums, strict=True)]
    return to_odd(total, error)
