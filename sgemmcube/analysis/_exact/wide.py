"""A product of finite FP64 numbers to twice FP64's precision, whatever their magnitudes."""

from collections.abc import Iterable, Iterator

import numpy as np

from sgemmcube._arithmetic import product_shape
from sgemmcube.analysis._arrays import Doubles, Reals

from .error_free import two_product, two_sum
from .sliced import sliced_sums

_BINADES = 240
"""The width of a band. The square of a product of two entries from bands is still normal."""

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
    high, low, norms = np.zeros((3, *product_shape(a.shape, b.shape)))
    for x, x_shift in _bands(a):
        for y, y_shift in _bands(b):
            shift = x_shift + y_shift
            band_high, band_low, _ = sliced_sums(x, y)
            high, error = two_sum(high, np.ldexp(band_high, shift))
            low += error + np.ldexp(band_low, shift)
            norms = np.hypot(norms, np.ldexp(np.sqrt(np.square(x) @ np.square(y)), shift))
    return *_normalised(high, low), norms


@np.errstate(all="ignore")
def scaled_sum(terms: Iterable[tuple[float, Reals]]) -> tuple[Doubles, Doubles]:
    """Return the sum of each factor times its array, as a high and a low part."""
    high = low = np.zeros(())
    for factor, x in terms:
        term, term_error = two_product(factor, x.astype(np.float64, copy=False))
        high, error = two_sum(high, term)
        low = low + (error + term_error)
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
