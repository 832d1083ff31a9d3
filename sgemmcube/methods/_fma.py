"""FP64's fused multiply-add, which NumPy lacks, for a constant times an array of small integers.

Both functions round exactly as the instruction does, provided that the integers are at most 2**12
in magnitude, and that nothing overflows or underflows. Each splits its constants in two, so that
either part times such an integer is exact.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sgemmcube.analysis._exact.error_free import two_sum

from ._factors import FP64Array

_HIGH_BITS = 53 - 12


def fma(constant: float, integers: FP64Array, addend: FP64Array) -> FP64Array:
    """Return constant * integers + addend, rounded once.

    This is the algorithm of Boldo and Melquiond, "Emulation of FMA and correctly rounded sums".
    """
    high = _round_to_bits(constant, constant)
    product, product_error = two_sum(high * integers, (constant - high) * integers)
    total, total_error = two_sum(addend, product)
    return total + _add_rounding_to_odd(total_error, product_error)


def fma_chain(constants: Sequence[float], integers: Iterable[FP64Array]) -> FP64Array:
    """Return s after `s = fma(constant, integers, s)` for each pair, from zero, but faster.

    The magnitudes of an entry's integers must sum to at most 2**12, and the non-zero constants be
    multiples of 2**-80 times the largest. Then s is the sum of two parts that FP64 holds exactly.
    """
    largest = max(map(abs, constants))
    high_part = low_part = total = np.zeros(())
    for constant, x in zip(constants, integers, strict=True):
        high = _round_to_bits(constant, largest)
        high_part = high_part + high * x
        total = high_part + (low_part + (constant - high) * x)  # the only rounding
        low_part = total - high_part
    return total


def _round_to_bits(x: float, largest: float) -> float:
    """Round x to the last of the `_HIGH_BITS` leading bits of `largest`."""
    unit = math.ldexp(1, math.frexp(largest)[1] - _HIGH_BITS)
    return round(x / unit) * unit


def _add_rounding_to_odd(x: FP64Array, y: FP64Array) -> FP64Array:
    """An inexact sum goes to its odd neighbour, so that a second rounding meets no false tie."""
    total, error = two_sum(x, y)
    to_move = (error != 0) & (total.view(np.int64) & 1 == 0)
    total[to_move] = np.nextafter(total[to_move], error[to_move] * np.inf)
    return total
