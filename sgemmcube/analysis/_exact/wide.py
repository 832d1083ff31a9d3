"""A product of finite FP64 numbers to well beyond FP64's precision, whatever their magnitudes."""

from collections.abc import Iterator

import numpy as np

from sgemmcube._arithmetic import product_shape
from sgemmcube.analysis._arrays import Doubles, Reals

from .error_free import on_grid, spare_bits, two_product, two_sum
from .sliced import sliced_sums

_BINADES = 240
"""The width of a band. The square of a product of two entries from bands is still normal."""

_TOLERANCE = 2.0**-7
"""The most error, as a share of one rounding of the norm of an entry's terms."""

_ENTRIES_IN_CACHE, _LONGEST_SIDE = 2**15, 1024


@np.errstate(all="ignore")
def wide_product(a: Reals, b: Reals) -> tuple[Doubles, Doubles, Doubles]:
    """Return AB as a high and a low part, and the norm of each entry's terms."""
    (m, k), n = a.shape[-2:], b.shape[-1]
    high, low, norms = parts = np.empty((3, *product_shape(a.shape, b.shape)))
    # NumPy passes over a tile dozens of times, so it should stay in the cache. But each tile
    # slices its operands again, which only long sides make up for.
    side = min(max(4 * k, 128), _LONGEST_SIDE)
    height, width = (
        max(across, _ENTRIES_IN_CACHE // (k + across + 1), 1)
        for across in (min(n, side), min(m, side))
    )
    for columns in (slice(j, j + width) for j in range(0, n, width)):
        right = np.ascontiguousarray(b[..., columns].mT).mT  # NumPy is slow along a short axis
        for rows in (slice(i, i + height) for i in range(0, m, height)):
            for part, tile in zip(parts, _of_tile(a[..., rows, :], right), strict=True):
                part[..., rows, columns] = tile
    return high, low, norms


def _of_tile(a: Reals, b: Reals) -> tuple[Doubles, Doubles, Doubles]:
    sums = None
    for x, x_shift in _bands(a):
        for y, y_shift in _bands(b):
            high, low, norms = (np.ldexp(part, x_shift + y_shift) for part in _of_bands(x, y))
            if sums:
                high, error = two_sum(sums[0], high)
                low, norms = low + sums[1] + error, np.hypot(norms, sums[2])
            sums = high, low, norms
    high, low, norms = sums or np.zeros((3, *product_shape(a.shape, b.shape)))
    return *_normalised(high, low), norms


def _of_bands(x: Doubles, y: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Multiply two slices of each operand exactly, and what they leave in plain FP64.

    Where that could err by too much, as on graded data, the slices go on to the last bit.
    """
    k = x.shape[-1]
    bits, norms = spare_bits(k) // 2, np.sqrt(np.square(x) @ np.square(y))
    of_rows, of_columns = np.abs(x).max(-1, keepdims=True), np.abs(y).max(-2, keepdims=True)
    # In units of roundoff: 3k roundings, of k terms below 5 * 4**-bits of the largest entries'.
    error_bound = 16 * k**2 * 4.0**-bits * of_rows * of_columns
    if ((error_bound > _TOLERANCE * norms) & (norms > 0)).any():
        return *sliced_sums(x, y)[:2], norms
    x_high, x_middle, x_low = _three_parts(x, of_rows, bits)
    y_high, y_middle, y_low = _three_parts(y, of_columns, bits)
    high, low = two_sum(x_high @ y_high, x_high @ y_middle + x_middle @ y_high)
    low += x_high @ y_low + x_middle @ (y_middle + y_low) + x_low @ y
    return high, low, norms


def _three_parts(x: Doubles, largest: Doubles, bits: int) -> tuple[Doubles, Doubles, Doubles]:
    high = on_grid(x, largest, bits)
    middle = on_grid(x - high, largest * 2.0**-bits, bits)
    return high, middle, x - high - middle


@np.errstate(all="ignore")
def scaled_sum(
    alpha: float, high: Doubles, low: Doubles, beta: float, c: Reals | None
) -> tuple[Doubles, Doubles]:
    """Return alpha * (high + low) + beta * c, as a high and a low part."""
    if alpha == 1 and c is None:
        return high, low
    high, error = two_product(alpha, high)
    low = alpha * low + error
    if c is not None:
        term, term_error = two_product(beta, c.astype(np.float64, copy=False))
        high, error = two_sum(high, term)
        low += error + term_error
    return _normalised(high, low)


def _normalised(high: Doubles, low: Doubles) -> tuple[Doubles, Doubles]:
    """Round the sum into the high part. After an overflow, the low part is zero."""
    high, low = two_sum(high, np.where(np.isfinite(low), low, 0))
    return high, np.where(np.isfinite(low), low, 0)


def _bands(x: Reals) -> Iterator[tuple[Doubles, int]]:
    """Yield arrays of magnitudes below 1, and the shifts after which they add up to `x`."""
    rest = x.astype(np.float64)
    while largest := np.abs(rest).max(initial=0):
        shift = int(np.frexp(largest)[1])
        is_in_band = np.abs(rest) >= np.ldexp(1.0, shift - _BINADES)
        yield np.ldexp(np.where(is_in_band, rest, 0), -shift), shift
        rest[is_in_band] = 0
