"""Exact products of large integers from their residues, with the roundings of GEMMul8."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._factors import FloatArray, FP64Array
from ._fma import fma, fma_chain
from ._integers import integer_product

Moduli = tuple[int, ...]
Residues = NDArray[np.int8]
"""The first axis runs over the moduli."""

_RADIX = 2**42
"""An operand's integers pass 2**53, so their residues are taken from two digits in this base."""

_SLAB = 2**15
"""Entries that go through NumPy together: few enough for all the passes to stay in the cache."""


def product_from_residues(
    a: FP64Array, b: FP64Array, moduli: Moduli, double_double: bool
) -> FP64Array:
    """Multiply integers modulo each of `moduli`, and rebuild the product in FP64.

    The product's entries must be less than half the product of the moduli. With `double_double`,
    each sum of the Chinese remainder theorem is held in two FP64 numbers, and otherwise in one.
    """
    of_a, of_b = _residues(a, moduli), _residues(b, moduli)
    of_c = [
        _residue(integer_product(x, y), p).astype(np.int8)
        for x, y, p in zip(of_a, of_b, moduli, strict=True)
    ]
    rebuild = _rebuild_in_double_double if double_double else _rebuild_in_double
    c = np.empty(of_c[0].size)
    for slab in _slabs(c.size):
        c[slab] = rebuild([x.reshape(-1)[slab].astype(np.float64) for x in of_c], moduli)
    return c.reshape(of_c[0].shape)


def _slabs(size: int) -> Iterator[slice]:
    return (slice(start, start + _SLAB) for start in range(0, size, _SLAB))


def _residues(x: FP64Array, moduli: Moduli) -> Residues:
    entries, residues = x.reshape(-1), np.empty((len(moduli), x.size), np.int8)
    for slab in _slabs(x.size):
        high = np.trunc(entries[slab] / _RADIX)
        low = entries[slab] - high * _RADIX
        for i, p in enumerate(moduli):
            residues[i, slab] = _residue(high * (_RADIX % p) + low, p)
    return residues.reshape(len(moduli), *x.shape)


def _residue(x: FloatArray, p: int) -> FloatArray:
    """Return the residues in [-p/2, p/2). Which of the two ends is taken changes later roundings.

    No quotient is misjudged while |x| is at most 256 p² in FP32, or 2**51 in FP64.
    """
    multiple = x / p
    if p % 2:
        np.rint(multiple, out=multiple)
    else:
        np.floor(multiple + 0.5, out=multiple)
    multiple *= p
    residues: FloatArray = np.subtract(x, multiple, out=multiple)
    return residues


class _Constants(NamedTuple):
    """P is the product of the moduli. Weight i is 1 modulo modulus i, and 0 modulo the others."""

    p_high: float
    p_low: float
    reciprocal: float
    weights: list[float]
    high_weights: list[float]
    """The weights, truncated so far that their products with the residues add up exactly."""
    low_weights: list[float]


@cache
def _constants(moduli: Moduli) -> _Constants:
    product = math.prod(moduli)
    weights = [product // p * pow(product // p, -1, p) for p in moduli]
    carry_bits = (sum(p // 2 for p in moduli) - 1).bit_length()
    unit = 2 ** max(0, max(weights).bit_length() - 53 + carry_bits)
    return _Constants(
        p_high=float(product),
        p_low=float(product - int(float(product))),
        reciprocal=1 / product,
        weights=[float(weight) for weight in weights],
        high_weights=[float(weight - weight % unit) for weight in weights],
        low_weights=[float(weight % unit) for weight in weights],
    )


def _rebuild_in_double(residues: Sequence[FP64Array], moduli: Moduli) -> FP64Array:
    constants = _constants(moduli)
    total = fma_chain(constants.weights, residues)
    return fma(-constants.p_high, np.rint(total * constants.reciprocal), total)


def _rebuild_in_double_double(residues: Sequence[FP64Array], moduli: Moduli) -> FP64Array:
    constants = _constants(moduli)
    high = np.asarray(sum(w * x for w, x in zip(constants.high_weights, residues, strict=True)))
    low = fma_chain(constants.low_weights, residues)
    quotient = np.rint(high * constants.reciprocal)
    return fma(-constants.p_low, quotient, fma(-constants.p_high, quotient, high) + low)
