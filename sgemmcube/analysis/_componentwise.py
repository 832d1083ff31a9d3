"""The measures that need |A||B|, for any operands.

Rows and columns are first shifted by powers of two, so that FP64 data stay within FP64's range.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube.analysis._arrays import Doubles, as_doubles, as_factors, centred, holds_fp32
from sgemmcube.analysis._exact import exact_product
from sgemmcube.analysis._reference import ReferenceProduct, correctly_rounded_product


def componentwise_error(c: ArrayLike, a: ArrayLike, b: ArrayLike) -> float:
    """Return the measure of error that the bounds limit.

    Parameters
    ----------
    c : array_like
        The computed product, in the shape of ``a @ b``.
    a, b : array_like
        The operands. AB is their `exact_product`, as they are given.

    Returns
    -------
    float
        The largest ``|AB - c| / (|A||B|)``. 0/0 is 0, and any other x/0 is inf. It is NaN if `c`
        holds NaN or an operand is not finite; otherwise it is inf if `c` holds inf.

    Examples
    --------
    A norm hides that the second row is all wrong:

    >>> from sgemmcube import analysis
    >>> a, b, c = [[1.0], [1e-9]], [[1.0]], [[1.0], [0.0]]
    >>> analysis.relative_error(c, a), analysis.componentwise_error(c, a, b)
    (1e-09, 1.0)
    """
    c = as_doubles("c", c)
    a, b, shape = as_factors(a, b)
    if c.shape != shape:
        raise ValueError(f"c has shape {c.shape}, but a @ b has shape {shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return math.nan
    with np.errstate(all="ignore"):
        a, b, shifts = centred(a, b)
        multiply = exact_product if holds_fp32(c) else correctly_rounded_product
        reference = ReferenceProduct(a, b, multiply=multiply)
        c = c.reshape(reference.shape)
        # Where every product is zero, only zero is right, and a shift could make it so.
        shifted = np.where(reference.magnitudes > 0, np.ldexp(c, -shifts), c)
        return reference.componentwise_error(shifted)


def cancellation(a: ArrayLike, b: ArrayLike) -> Doubles:
    """Return the paper's κ for each entry of a product: how much its sum cancels.

    An entry's relative error is its componentwise error times κ.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`.

    Returns
    -------
    ndarray of float64
        ``|A||B| / |AB|``, in the shape of ``a @ b``. It is 1 where nothing cancels, and where every
        term is zero; inf where all cancels; and NaN where a row or column is not finite.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> analysis.cancellation([[1, 2], [3, -2], [1, -1], [0, 0]], [1, 1])
    array([ 1.,  5., inf,  1.])
    """
    a, b, shape = as_factors(a, b)
    with np.errstate(all="ignore"):
        x, y, _ = centred(*(np.where(np.isfinite(z), z, 0) for z in (a, b)))
    a, b = np.where(np.isfinite(a), x, a), np.where(np.isfinite(b), y, b)
    return ReferenceProduct(a, b, multiply=exact_product).cancellation().reshape(shape)
