"""Sums and splits of FP64 numbers that lose nothing."""

from collections.abc import Iterator

import numpy as np

from sgemmcube.analysis._arrays import Doubles, Reals

PRECISION = 53


def two_sum(x: Doubles, y: Doubles) -> tuple[Doubles, Doubles]:
    """Return x + y and its rounding error (Knuth)."""
    total = x + y
    of_y = total - x
    return total, (x - (total - of_y)) + (y - of_y)


def two_product(factor: float, x: Doubles) -> tuple[Doubles, Doubles | float]:
    """Return factor * x and its rounding error (Dekker), with no overflow on the way."""
    if abs(factor) == 1:
        return factor * x, 0.0
    (p, p_shift), (q, q_shift) = np.frexp(factor), np.frexp(x)
    p_high, q_high = leading_bits(p, 26), leading_bits(q, 26)
    p_low, q_low = p - p_high, q - q_high
    error = (p_high * q_high - p * q) + p_high * q_low + p_low * q_high + p_low * q_low
    return factor * x, np.ldexp(error, p_shift + q_shift)


def leading_bits(x: Doubles, bits: int) -> Doubles:
    """Round each entry to `bits` significant bits (Veltkamp)."""
    spread = x * (2.0 ** (PRECISION - bits) + 1)
    return spread - (spread - x)


def on_grid(x: Reals, sizes: Doubles, bits: int) -> Doubles:
    """Round to multiples of 2**-bits of the power of two above `sizes`, which bound |x|.

    `bits` is at most 51. What is left, x minus the result, is an FP64 number.
    """
    shift = np.ldexp(1.5, np.frexp(sizes)[1] + (PRECISION - 1 - bits))
    rounded = x.astype(np.float64)
    rounded += shift
    rounded -= shift
    return rounded


def slices(x: Doubles, bits: int) -> Iterator[Doubles]:
    """Yield arrays that add up to `x`, whose rows are integers up to 2**bits times a unit."""
    while (largest := np.abs(x).max(axis=-1, keepdims=True, initial=0)).any():
        head = on_grid(x, largest, bits)
        yield head
        x = x - head


def spare_bits(terms: int) -> int:
    """How wide integers may be, if FP64 is to add so many of them exactly in any order."""
    return PRECISION - max(terms - 1, 3).bit_length()
