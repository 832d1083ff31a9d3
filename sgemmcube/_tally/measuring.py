"""A product's error, in the result that the program makes of it: alpha * AB + beta * C."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._core.baselines import DGEMM, default_baselines
from sgemmcube._core.conversions import copy_stack
from sgemmcube.analysis._accuracy import judge
from sgemmcube.analysis._reference import FP64ReferenceProduct, ReferenceProduct, product_in_chunks

Numbers = NDArray[Any]
"""A matrix or a stack: real or complex, in FP32 or FP64."""

_LEAST_SAFE_SQUARES = 2.0**-90
"""Beside a greater sum in FP32, the terms that underflow are too small to count."""


class Update(NamedTuple):
    """What the caller goes on to compute from the product P: alpha * P + beta * C."""

    alpha: complex = 1
    beta: complex = 0
    c: Callable[[], Numbers] | None = None
    """Returns C, which broadcasts to P. It is called only if the product is measured."""

    def transposed(self) -> "Update":
        """Return the update for the transpose of P."""
        c = self.c
        return self._replace(c=lambda: c().mT) if c else self


class ProductErrors(NamedTuple):
    """How far one result is from the true value."""

    excess: float
    """How many times the limit of the rule of accuracy its error is. Up to 1, it is accurate."""
    relative: float
    """In the Frobenius norm."""
    of_blas: float
    """The same, for the product of NumPy's BLAS."""


class _QuickReference(ReferenceProduct):
    """Sums the squares for the rule's scale in FP32, wherever FP32's range holds them."""

    @property
    def uncertainty(self) -> float:
        """Twice the most by which that can move an excess, as a share of it."""
        return 2 * (self.k + 2) * self.unit_roundoff

    @cached_property
    def _squares(self) -> Numbers:
        with suppress(FloatingPointError):
            sums = product_in_chunks(self.a, self.b, _square_in_range)
            if sums.min() > _LEAST_SAFE_SQUARES and sums.max() < math.inf:
                return self._finite_part(sums)
        return super()._squares


class TrueResult:
    """The true value of one update. Make and use it with NumPy's errors ignored.

    A complex product is judged as one real product with twice the columns and twice the terms, so
    that an error in a tiny imaginary part counts no more than it does in the result.
    """

    def __init__(self, a: Numbers, b: Numbers, update: Update) -> None:
        alpha, beta = update.alpha, update.beta
        c = update.c() if update.c and beta else None
        if a.dtype.kind == "c":
            a, b = _side_by_side(a), np.concatenate([_side_by_side(b), _times_i(b)], axis=-2)
            # A complex alpha turns the result and its error alike, so it can be taken out.
            c = None if c is None else _side_by_side(np.asarray(c * (beta / (alpha or 1)), c.dtype))
            alpha, beta = bool(alpha), 1
        self._a, self._b, self._c = a, b, c
        self._alpha, self._beta = a.dtype.type(alpha.real), a.dtype.type(beta.real)
        self._is_fp64 = a.dtype == np.float64
        self._operands = a, b, c, float(self._alpha), float(self._beta)
        kind = FP64ReferenceProduct if self._is_fp64 else _QuickReference
        self._reference: ReferenceProduct = kind(*self._operands)

    def errors(self, product: Numbers) -> ProductErrors | None:
        """Judge the product. Return None if it passes only because no entry is finite."""
        result = self._result(product)
        excess = self._excess(result)
        if excess <= 1 and not (np.isfinite(result.flat[0]) or np.isfinite(result).any()):
            return None
        of_blas = self._result(_contiguous(self._a) @ _contiguous(self._b))
        return ProductErrors(excess, self._relative_error(result), self._relative_error(of_blas))

    def excess_of(self, product: Numbers) -> float:
        """Return `ProductErrors.excess` alone."""
        return self._excess(self._result(product))

    def _result(self, product: Numbers) -> Numbers:
        """Round as the caller will. A factor of zero drops its term, with any NaN in it."""
        result = _side_by_side(product) if product.dtype.kind == "c" else product
        if self._alpha != 1:
            result = self._alpha * result if self._alpha else np.zeros_like(result)
        return result if self._c is None else result + self._beta * self._c

    def _excess(self, result: Numbers) -> float:
        baselines = [DGEMM] if self._is_fp64 else default_baselines(self._a, self._b)
        reference = self._reference
        excess = judge(reference, result, baselines).excess
        if isinstance(reference, _QuickReference) and abs(excess - 1) < reference.uncertainty:
            self._reference = ReferenceProduct(*self._operands)
            return self._excess(result)
        return excess

    def _relative_error(self, result: Numbers) -> float:
        error = self._reference.relative_error(result)
        return math.inf if math.isnan(error) else error


@np.errstate(under="raise", over="raise")
def _square_in_range(x: Numbers) -> Numbers:
    return np.square(x)


def _side_by_side(z: Numbers) -> Numbers:
    return np.concatenate([z.real, z.imag], axis=-1)


def _times_i(z: Numbers) -> Numbers:
    """Return `_side_by_side(1j * z)`, without the NaN of 0 * inf."""
    return np.concatenate([-z.imag, z.real], axis=-1)


def _contiguous(x: Numbers) -> Numbers:
    """NumPy calls the BLAS only for some strides, and OpenBLAS is slow on a transposed operand."""
    if x.flags.c_contiguous or x.dtype != np.float32:
        return np.ascontiguousarray(x)
    copy = np.empty(x.shape, np.float32)
    copy_stack(copy, x)
    return copy
