"""MixPert, of Lin et al., rebuilt from its description, and its choice of a level."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import require_number
from sgemmcube._core.operands import FP32Array

from ._factors import Factor, Factors, FP64Array, exponent, read_factors
from ._facts import Cost, Facts, Standing, described, from_1_to, leading_pairs
from ._integers import Int8Product, Planes
from ._terms import leading_terms

_SEGMENTS, _BITS = 4, 7
_ROUNDING_ERROR = 6e-8
"""A bound on the relative error of summing in FP64 and rounding to FP32: just over 2**-24."""


@described(
    Facts(
        "Lin et al., MixPert",
        Standing.OUR_READING,
        lambda x: Cost("int8", leading_pairs(x["level"])),
        checks={
            "level": from_1_to(_SEGMENTS),
            "error_bound": lambda name, x: None if x is None else require_number(name, x),
        },
        variants=[{"level": 3}],
        accuracy_option="level",
    )
)
def mixpert(
    a: ArrayLike, b: ArrayLike, *, level: int = 4, error_bound: float | None = None
) -> FP32Array:
    """Multiply as this library interprets the description of Lin et al.'s MixPert.

    Each matrix is aligned to the exponent of its largest entry, and split into four INT8 segments
    of 7 bits, rounded to nearest. The exact products of segment i of A and segment j of B with ``i
    + j < level``, counted from 0, are added in FP64.

    No code or formulas were found for this method, so do not quote its errors as the authors'.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    level : int, default 4
        From 1 to 4, for 1, 3, 6 or 10 products.
    error_bound : float, optional
        Take the cheapest level, up to `level`, that guarantees ‖C - AB‖ ≤ error_bound·‖A‖·‖B‖ in
        Frobenius norms.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.
    ValueError
        If no level guarantees `error_bound`. The message gives the least bound that can be met.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below half the unit of the last
        segment.

    See Also
    --------
    mixpert_choice : The level that an error bound needs.

    References
    ----------
    .. [1] Lin et al., "MixPert: Optimizing Mixed-Precision Floating-Point Emulation on GPU Integer
       Tensor Cores", LCTES 2024.
    .. [2] W. Xue et al., SGEMM-cube, which describes the method. https://arxiv.org/abs/2507.23387

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for level in (1, 4):
    ...     print(methods.mixpert([0.1], [1], level=level))
    0.099609375
    0.1
    """
    with read_factors(a, b) as factors:
        if error_bound is not None:
            level = _choose(factors, error_bound, level)
        for factor in factors:
            half_unit = np.ldexp(0.5, _alignment(factor) - _BITS * level)
            factor.warn_if_wholly_below(half_unit, "the last segment's unit, and is lost")
        product = Int8Product(factors)
        of_a, of_b = (_segments(product, factor, level) for factor in factors)
        c = product.multiply(of_a, of_b, leading_terms(level, _BITS))
        return factors.result(np.ldexp(c, _alignment(factors.a) + _alignment(factors.b)))


def mixpert_choice(a: ArrayLike, b: ArrayLike, *, error_bound: float) -> int:
    """Return the cheapest level of `mixpert` that meets an error bound, without multiplying.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    error_bound : float
        The level must guarantee ‖C - AB‖ ≤ error_bound·‖A‖·‖B‖ in Frobenius norms, provided that C
        lies in FP32's normal range. On random operands of mixed signs, the bound is a small
        multiple of the relative error.

    Returns
    -------
    int
        The level, from 1 to 4. A stack of matrices gets a single level.

    Raises
    ------
    ValueError
        If no level guarantees `error_bound`. The message gives the least bound that can be met.

    Examples
    --------
    >>> from sgemmcube import methods
    >>> methods.mixpert_choice([0.1, 0.2], [0.3, 0.4], error_bound=1e-3)
    2
    """
    with read_factors(a, b) as factors:
        return _choose(factors, require_number("error_bound", error_bound), _SEGMENTS)


def _alignment(factor: Factor) -> NDArray[np.intc]:
    return exponent(factor.largest.max((-2, -1), keepdims=True, initial=0)) + 2


def _segments(product: Int8Product, factor: Factor, count: int) -> Planes:
    return product.slices(factor, -_alignment(factor), count, _BITS, to_nearest=True)


def _choose(factors: Factors, error_bound: float, highest: int) -> int:
    product = Int8Product(factors, packed=False)
    of_a, of_b = (_relative_norms(product, factor) for factor in factors)
    for level in range(1, highest + 1):
        dropped = sum(x * y for i, x in enumerate(of_a) for y in of_b[max(0, level - i) :])
        worst = float(np.max(dropped, initial=0))
        if (bound := worst + _ROUNDING_ERROR * (1 + worst)) <= error_bound:
            return level
    raise ValueError(
        f"no level meets error_bound={error_bound} on these operands; "
        f"level {highest} is sure of {bound * 1.005:.2e}"  # so that it is rounded up
    )


def _relative_norms(product: Int8Product, factor: Factor) -> list[FP64Array]:
    """Return the norm of each segment, and of what they all leave, over the norm of the matrix."""
    rest = np.ldexp(factor.finite(), -_alignment(factor), dtype=np.float64)
    whole, norms = _norm(rest), []
    for i, words in enumerate(product.as_matrices(factor, _segments(product, factor, _SEGMENTS))):
        segment = words * 2.0 ** (-_BITS * (i + 1))
        rest -= segment
        norms.append(_norm(segment))
    norms.append(_norm(rest))
    return [norm / np.where(whole > 0, whole, 1) for norm in norms]


def _norm(x: FP64Array) -> FP64Array:
    norms: FP64Array = np.sqrt(np.square(x).sum((-2, -1)))
    return norms
