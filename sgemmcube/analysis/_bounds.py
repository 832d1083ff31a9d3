"""The componentwise error bound of the termwise product: the paper's `eq:main_bound`."""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP16, require_integer
from sgemmcube.analysis._arrays import Doubles, as_factors

U16: Final[float] = 2.0**-FP16.precision
U32: Final = 2.0**-24

LOW_LOW_COEFFICIENT: Final = U16**2 * (1 + U16) ** 2
"""The dropped low·low product is at most this times |A||B|."""

TAU: Final = U16**2 * (3 + 2 * U16 + 2 * U16**2)
"""In exact arithmetic, the three products miss AB by at most this times |A||B|."""

SIZE_OF_TERMS: Final = (1 + U16) ** 2 * (1 + 2 * U16)
"""The magnitudes of all the products of words add up to at most this times |A||B|."""


def require_length(k: object) -> int:
    """Return `k`, if a dot product can have that many terms."""
    k = require_integer("k", k)
    if k < 0:
        raise ValueError(f"k must not be negative, but is {k}")
    return k


def gamma(k: int) -> float:
    """Return k·u / (1 - k·u), u = 2**-24: the classical bound of an FP32 dot of length `k`."""
    k = require_length(k)
    if k >= 1 / U32:
        raise ValueError(f"no bound exists at k = {k}: k * 2**-24 must be below 1")
    return k * U32 / (1 - k * U32)


def error_coefficient(k: int) -> float:
    """Return the c in |AB - C| <= c·|A||B|, for termwise products of depth `k`."""
    accumulation = gamma(k) * SIZE_OF_TERMS
    final_additions = gamma(2) * (1 + gamma(k)) * SIZE_OF_TERMS
    return TAU + accumulation + final_additions


def first_order_coefficient(k: int) -> float:
    """Return gamma(k) + 14·2**-24, which is slightly below `error_coefficient(k)`: not a bound."""
    return gamma(k) + 14 * U32


def error_bound(a: ArrayLike, b: ArrayLike) -> Doubles:
    """Return `error_coefficient(k)`·|A||B|, in FP64 and in the shape of `a @ b`.

    It bounds each entry's error in termwise mode, on an engine that rounds to nearest, **if** the
    operands are FP32 numbers inside the window; `advise` says whether they are. An entry whose
    row or column holds inf or NaN has inf or NaN for its bound.
    """
    a, b, shape = as_factors(a, b)
    coefficient = error_coefficient(a.shape[-1])
    with np.errstate(all="ignore"):
        magnitudes: Doubles = np.abs(a) @ np.abs(b)
        return (coefficient * magnitudes).reshape(shape)
