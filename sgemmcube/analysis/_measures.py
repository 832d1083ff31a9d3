"""How far a computed product lies from the true one.

Both measures shift their data by powers of two, which is exact, so that nothing overflows or
underflows on the way. Neither ever leaves an inf or a NaN out of the count.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube.analysis._arrays import Doubles, as_doubles, as_factors

_MOST_BINADES = 1900
"""What a row and a column may span together: centred, their dot stays well inside FP64's range."""


def relative_error(c: ArrayLike, exact: ArrayLike) -> float:
    """Return the paper's measure, ||exact - C|| / ||exact|| in the Frobenius norm.

    0/0 is 0, and any other x/0 is inf. The result is NaN if `c` holds NaN or `exact` is not
    finite; otherwise it is inf if `c` holds inf.
    """
    c, exact = as_doubles("c", c), as_doubles("exact", exact)
    if c.shape != exact.shape:
        raise ValueError(f"c has shape {c.shape}, but exact has shape {exact.shape}")
    if not np.isfinite(exact).all():
        return math.nan
    if not np.isfinite(c).all():
        return _largest(c)
    _, shift = math.frexp(max(_largest(c), _largest(exact)))
    with np.errstate(all="ignore"):
        c, exact = np.ldexp(c, -shift), np.ldexp(exact, -shift)
        error = _norm(exact - c)
        return float(np.divide(error, _norm(exact))) if error else 0.0


def componentwise_error(c: ArrayLike, a: ArrayLike, b: ArrayLike) -> float:
    """Return the largest |AB - C| / (|A||B|) over the entries: what `error_coefficient` bounds.

    AB is the FP64 product of the operands as given, so the result is good to about k·2**-53.
    0/0 is 0, and any other x/0 is inf. The result is NaN if `c` holds NaN or an operand is not
    finite; otherwise it is inf if `c` holds inf.
    """
    c = as_doubles("c", c)
    a, b, shape = as_factors(a, b)
    if c.shape != shape:
        raise ValueError(f"c has shape {c.shape}, but a @ b has shape {shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return math.nan
    row_middles, row_span = _exponent_ranges(a, axis=-1)
    column_middles, column_span = _exponent_ranges(b, axis=-2)
    if row_span + column_span > _MOST_BINADES:
        raise ValueError(
            f"a row of a spans {row_span} binades and a column of b {column_span}; "
            f"FP64 cannot hold the products beyond {_MOST_BINADES} in all"
        )
    with np.errstate(all="ignore"):
        a, b = np.ldexp(a, -row_middles), np.ldexp(b, -column_middles)
        exact, magnitudes = a @ b, np.abs(a) @ np.abs(b)
        c = c.reshape(exact.shape)
        errors = (exact - np.ldexp(c, -row_middles - column_middles)) / magnitudes
        # Where every product is zero, only zero is right. The unshifted c cannot have underflowed.
        return _largest(np.where(magnitudes > 0, errors, np.where(c == 0, 0, c * np.inf)))


def _largest(x: Doubles) -> float:
    """The largest magnitude in `x`: NaN if it holds one, and 0 if it is empty."""
    return float(np.abs(x).max(initial=0))


def _norm(x: Doubles) -> float:
    largest = _largest(x)
    return largest * float(np.linalg.norm(x / largest)) if largest else 0.0


def _exponent_ranges(x: Doubles, axis: int) -> tuple[NDArray[np.intc], int]:
    """The middle exponent of each line's non-zero entries, and the widest span of any line."""
    magnitudes = np.abs(x)
    largest = magnitudes.max(axis, keepdims=True, initial=0)
    smallest = magnitudes.min(axis, keepdims=True, initial=np.inf, where=magnitudes > 0)
    _, top = np.frexp(largest)
    _, bottom = np.frexp(np.minimum(smallest, largest))
    return (top + bottom) // 2, int((top - bottom).max(initial=0))
