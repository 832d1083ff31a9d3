"""Which planes of INT8 words a method multiplies, and how combine.pxi is to combine them."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Moduli = tuple[int, ...]

Terms = NDArray[np.void]
_TERM = np.dtype(
    [
        ("plane_of_a", np.int32),
        ("plane_of_b", np.int32),
        ("weight", np.float64),
        ("low_weight", np.float64),
        ("modulus", np.float64),
    ]
)


class Reduction(NamedTuple):
    """P, the product of the terms' moduli, as the sum of two FP64 numbers; and 1/P."""

    high: float
    low: float
    reciprocal: float


def as_terms(rows: Iterable[tuple[int, int, float, float, int]]) -> Terms:
    """Return the table that the kernel reads, from the fields of combine.pxi's `Term`."""
    return np.array(list(rows), _TERM)


ONE_TERM = as_terms([(0, 0, 1, 0, 0)])
"""The product of two single planes, as it is."""


@cache
def leading_terms(slices: int, bits: int) -> Terms:
    """Return the products of two fractions' slices with i + j < slices, by rising i + j, then i."""
    return as_terms(
        (i, order - i, math.ldexp(1, -bits * (order + 2)), 0, 0)
        for order in range(slices)
        for i in range(order + 1)
    )


@cache
def chinese_remainder_terms(moduli: Moduli, double_double: bool) -> tuple[Terms, Reduction]:
    """Return how GEMMul8 rebuilds, in FP64, integers of less than half the product of the moduli.

    Weight i is 1 modulo modulus i, and 0 modulo the others. With `double_double`, each weight is
    held in two FP64 numbers, of which the high one is truncated so far that its products with the
    residues add up exactly. Otherwise all the low parts are zero.
    """
    product = math.prod(moduli)
    weights = [product // p * pow(product // p, -1, p) for p in moduli]
    unit, low = 1, 0
    if double_double:
        carry_bits = (sum(p // 2 for p in moduli) - 1).bit_length()
        unit = 2 ** max(0, max(weights).bit_length() - 53 + carry_bits)
        low = product - int(float(product))
    terms = as_terms(
        (i, i, float(weight - weight % unit), float(weight % unit), modulus)
        for i, (weight, modulus) in enumerate(zip(weights, moduli, strict=True))
    )
    return terms, Reduction(float(product), float(low), 1 / product)
