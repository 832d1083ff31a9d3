"""MixPert, of Lin et al., as its description reads, and its choice of a level."""

from itertools import islice
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._core.operands import FP32Array

from ._factors import Factor, Factors, exponent, reading, require_from_1_to
from ._integers import FP64Array, shifted, slices_of, sum_of_slice_products

_SEGMENTS, _BITS = 4, 7
_ROUNDING = 6e-8
"""Of the sums in FP64, and then to FP32: just over 2**-24."""


def mixpert(
    a: ArrayLike, b: ArrayLike, *, level: int = 4, error_bound: float | None = None
) -> FP32Array:
    """Multiply by this library's reading of Lin et al.'s MixPert, not by their code.

    Each matrix is aligned to the exponent of its largest entry, and cut into four INT8 segments
    of 7 bits, rounded to nearest. The exact products ij with i + j < `level` are summed in FP64.

    Parameters
    ----------
    level
        From 1 to 4, for 1, 3, 6 or 10 products.
    error_bound
        Take the cheapest level, up to `level`, that meets it: see `mixpert_choice`.
    """
    level = require_from_1_to(_SEGMENTS, "level", level)
    with reading(a, b) as factors:
        if error_bound is not None:
            level = _choose(factors, error_bound, level)
        segments = []
        for factor in factors:
            half_unit = np.ldexp(0.5, _alignment(factor) - _BITS * level)
            factor.warn_of_line_below(half_unit, "the last segment's unit, and is lost")
            segments.append(list(islice(slices_of(_fraction(factor), _BITS, np.rint), level)))
        c = sum_of_slice_products(segments[0], segments[1], _BITS)
        return factors.result(np.ldexp(c, _alignment(factors.a) + _alignment(factors.b)))


def mixpert_choice(a: ArrayLike, b: ArrayLike, *, error_bound: float) -> int:
    """Return the cheapest level of `mixpert` that is sure of ‖C - AB‖ ≤ error_bound·‖A‖·‖B‖.

    The norms are Frobenius's, and C is taken to lie in FP32's normal range. On random operands of
    mixed signs, the bound is a small multiple of the relative error. A stack gets a single level.

    Raises
    ------
    ValueError
        If no level is sure of it. The message gives the least bound that can be met.
    """
    with reading(a, b) as factors:
        return _choose(factors, error_bound, _SEGMENTS)


def _alignment(factor: Factor) -> NDArray[np.intc]:
    return exponent(factor.largest.max((-2, -1), keepdims=True, initial=0)) + 2


def _fraction(factor: Factor) -> FP64Array:
    return shifted(factor, -_alignment(factor))


def _choose(factors: Factors, error_bound: object, highest: int) -> int:
    if isinstance(error_bound, bool) or not isinstance(error_bound, Real):
        raise TypeError(f"error_bound must be a number, not {error_bound!r}")
    of_a, of_b = map(_shares, factors)
    for level in range(1, highest + 1):
        dropped = sum(x * y for i, x in enumerate(of_a) for y in of_b[max(0, level - i) :])
        worst = float(np.max(dropped, initial=0))
        if (bound := worst + _ROUNDING * (1 + worst)) <= float(error_bound):
            return level
    raise ValueError(
        f"no level meets error_bound={error_bound} on these operands; "
        f"level {highest} is sure of {bound * 1.005:.2e}"  # so that it is rounded up
    )


def _shares(factor: Factor) -> list[FP64Array]:
    """Return the norm of each segment, and of what they all leave, over the norm of the matrix."""
    rest = _fraction(factor)
    whole = _norm(rest)
    norms = [
        _norm(segment) * 2.0 ** (-_BITS * place)
        for place, segment in enumerate(islice(slices_of(rest, _BITS, np.rint), _SEGMENTS), 1)
    ]
    norms.append(_norm(rest) * 2.0 ** (-_BITS * _SEGMENTS))
    return [norm / np.where(whole > 0, whole, 1) for norm in norms]


def _norm(x: FP32Array | FP64Array) -> FP64Array:
    norms: FP64Array = np.sqrt(np.square(x).sum((-2, -1), np.float64))
    return norms
