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
    """Return the classical bound on the error of an FP32 dot product.

    Parameters
    ----------
    k : int
        The length of the dot product.

    Returns
    -------
    float
        ``k * u / (1 - k * u)``, with ``u = 2**-24``.

    Raises
    ------
    ValueError
        From k = 2**24, where no bound exists.
    """
    k = require_length(k)
    if k >= 1 / U32:
        raise ValueError(f"no bound exists at k = {k}: k * 2**-24 must be below 1")
    return k * U32 / (1 - k * U32)


def error_coefficient(k: int) -> float:
    """Return the c of the paper's bound, ``|AB - C| <= c * |A||B|``.

    The bound holds entry by entry, in termwise mode, on an engine that rounds to nearest, for FP32
    operands inside the window [1]_.

    Parameters
    ----------
    k : int
        The length of the dot products: the columns of A, and the rows of B.

    Returns
    -------
    float
        ``TAU + (gamma(k) + gamma(2) * (1 + gamma(k))) * (1 + u)**2 * (1 + 2 * u)``, with
        ``u = 2**-11``.

    Raises
    ------
    ValueError
        From k = 2**24, where no bound exists.

    See Also
    --------
    sharp_error_coefficient : A far smaller c, for this library's order of sums.

    References
    ----------
    .. [1] Xue et al., "SGEMM-cube", its componentwise error bound. https://arxiv.org/abs/2507.23387

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> round(analysis.error_coefficient(2816) / analysis.gamma(2816), 3)
    1.007
    """
    accumulation = gamma(k) * SIZE_OF_TERMS
    final_additions = gamma(2) * (1 + gamma(k)) * SIZE_OF_TERMS
    return TAU + accumulation + final_additions


def first_order_coefficient(k: int) -> float:
    """Return the paper's first-order form of `error_coefficient`.

    Parameters
    ----------
    k : int
        The length of the dot products: the columns of A, and the rows of B.

    Returns
    -------
    float
        ``gamma(k) + 14 * 2**-24``. It is up to 0.2% below `error_coefficient`, and so not a bound.
    """
    return gamma(k) + 14 * U32


def error_bound(a: ArrayLike, b: ArrayLike) -> Doubles:
    """Return the paper's bound on each entry's error.

    It holds in termwise mode, on an engine that rounds to nearest, **if** the operands are FP32
    numbers inside the window. That is not checked here: `advise` says whether they are.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`.

    Returns
    -------
    ndarray of float64
        ``error_coefficient(k) * |A||B|``, in the shape of ``a @ b``. An entry whose row or column
        holds inf or NaN has inf or NaN for its bound.
    """
    a, b, shape = as_factors(a, b)
    coefficient = error_coefficient(a.shape[-1])
    with np.errstate(all="ignore"):
        magnitudes: Doubles = np.abs(a) @ np.abs(b)
        return (coefficient * magnitudes).reshape(shape)
