"""The true value of alpha * AB + beta * C, computed once, and every measure of a result."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from sgemmcube._arithmetic import product_shape
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube.analysis._arrays import Doubles, Mask, Reals
from sgemmcube.analysis._exact import exact_product, special_values
from sgemmcube.analysis._exact.wide import scaled_sum, wide_product
from sgemmcube.analysis._measures import entrywise_error, ratio_of_norms, relative_error

Index = Any
"""Whatever indexes an array."""

_K_CHUNK, _LEAST_WIDTH = 512, 256


def product_in_fp64(a: Reals, b: Reals, entrywise: np.ufunc | None = None) -> Doubles:
    """Multiply two operands in FP64, after applying `entrywise` to both."""
    return product_in_chunks(a, b, partial(entrywise or np.asarray, dtype=np.float64))


def product_in_chunks(a: Reals, b: Reals, convert: Callable[[Reals], Reals]) -> Reals:
    """Return ``convert(a) @ convert(b)``.

    It converts a chunk of k and of B's columns at a time: whole copies of a deep or wide operand,
    such as a layer's weights, cost more than the product.
    """
    (m, k), n = a.shape[-2:], b.shape[-1]
    width = max(2 * m, _LEAST_WIDTH, _LEAST_WIDTH * _K_CHUNK // max(k, 1))
    total: Reals | None = None
    for first in range(0, max(k, 1), _K_CHUNK):
        chunk = slice(first, first + _K_CHUNK)
        x = convert(a[..., chunk])
        if total is None:
            total = np.empty(product_shape(a.shape, b.shape), x.dtype)
        for columns in (slice(j, j + width) for j in range(0, n, width)):
            y = convert(b[..., chunk, columns])
            if first:
                total[..., columns] += x @ y
            else:
                np.matmul(x, y, out=total[..., columns])
    assert total is not None
    return total


def correctly_rounded_product(a: Reals, b: Reals) -> Doubles:
    """Return AB with every entry rounded once."""
    return exact_product(a, b, correctly_rounded=True)


class ReferenceProduct:
    """What a result in FP32, or in a narrower format, is measured against.

    `a` and `b` are matrices or stacks, and `c` broadcasts to their product. As in the BLAS, a zero
    `alpha` or `beta` leaves its operands unread. Each array is computed when it is first needed.

    `multiply` computes AB. Plain FP64 is 2**29 times as precise as FP32 sums, which is enough for
    all but the entrywise measures of sums that cancel.

    An entry that meets an inf or NaN is left out of the measures, and counts as zero in the arrays.
    """

    precision: np.finfo[Any] = np.finfo(np.float32)
    """The format whose sums a result should be as accurate as."""

    def __init__(
        self,
        a: Reals,
        b: Reals,
        c: Reals | None = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        *,
        multiply: Callable[[Reals, Reals], Doubles] = product_in_fp64,
    ) -> None:
        self.shape, self.k = product_shape(a.shape, b.shape), int(a.shape[-1])
        if not alpha:
            a, b = np.zeros_like(a), np.zeros_like(b)
        self.alpha, self.beta, self._multiply = alpha, beta, multiply
        self.a, self.b = a, b
        self.c = None if c is None or not beta else np.broadcast_to(c, self.shape)
        self.special: Doubles | None = None
        """IEEE's answer where that is inf or NaN, and finite elsewhere. None if it never is."""
        if not all(np.isfinite(x).all() for x in (a, b, c if beta else None) if x is not None):
            self._set_special_values_aside()

    @np.errstate(all="ignore")
    def _set_special_values_aside(self) -> None:
        self.special = np.sign(self.alpha) * special_values(self.a, self.b)
        self.a, self.b = (
            np.where(np.isfinite(x).all(axis, keepdims=True), x, 0)
            for x, axis in ((self.a, -1), (self.b, -2))
        )
        if self.c is not None:
            self.special += np.where(np.isfinite(self.c), 0, np.sign(self.beta) * self.c)
            self.c = self._finite_part(self.c)

    @cached_property
    def finite(self) -> Mask:
        """The entries that meet no inf or NaN."""
        if self.special is None:
            return np.broadcast_to(True, self.shape)
        return np.isfinite(self.special)

    @cached_property
    def product(self) -> Doubles:
        """AB."""
        return self._finite_part(self._multiply(self.a, self.b))

    @cached_property
    def addend(self) -> Doubles | None:
        """beta * C."""
        if self.c is None:
            return None
        once = np.multiply(without_repeats(self.c), self.beta, dtype=np.float64)
        return np.broadcast_to(once, self.shape)

    @cached_property
    def exact(self) -> Doubles:
        """alpha * AB + beta * C."""
        scaled = self.product if self.alpha == 1 else self.alpha * self.product
        return scaled if self.addend is None else scaled + self.addend

    def expected(self) -> Doubles:
        """Return `exact`, with inf and NaN where IEEE arithmetic puts them."""
        return (
            self.exact if self.special is None else np.where(self.finite, self.exact, self.special)
        )

    @cached_property
    def magnitudes(self) -> Doubles:
        """|alpha| |A||B| + |beta C|."""
        of_terms = abs(self.alpha) * self._finite_part(product_in_fp64(self.a, self.b, np.abs))
        return of_terms if self.addend is None else of_terms + np.abs(self.addend)

    @cached_property
    def _squares(self) -> Doubles:
        """The sum of the squares of each entry's terms. Those of FP32 numbers fit FP64."""
        return self._finite_part(product_in_fp64(self.a, self.b, np.square))

    @cached_property
    def has_terms(self) -> Mask:
        """The entries of AB that have a non-zero term."""
        return self._squares > 0

    @cached_property
    def scale(self) -> Doubles:
        """The error to expect of rounding each term, each part and the result once, at random."""
        squares = np.square(self.product)
        squares += self._squares
        if self.alpha != 1:
            squares *= self.alpha**2
        if self.addend is not None:
            squares += np.square(without_repeats(self.addend))
        scale = np.sqrt(squares, out=squares)
        scale *= self.unit_roundoff
        scale += self.underflow
        return scale

    @property
    def unit_roundoff(self) -> float:
        """The greatest relative error of one rounding."""
        return float(self.precision.eps) / 2

    @property
    def underflow(self) -> float:
        """What no sum can avoid: each term may lose up to the smallest number."""
        return max(self.k, 1) * max(abs(self.alpha), 1) * float(self.precision.smallest_subnormal)

    def errors(self, d: Reals, part: Index = ...) -> Doubles:
        """Return `d` minus the true value. Here and below, `d` may hold only a `part` of it."""
        return np.subtract(self._finite_part(d, part), self.exact[part], dtype=np.float64)

    def relative_error(self, d: Reals, part: Index = ...) -> float:
        """Return the relative error in the Frobenius norm."""
        return relative_error(self._finite_part(d, part), self.exact[part])

    def entrywise_error(self, d: Reals, part: Index = ...) -> float:
        """Return the largest relative error of any entry."""
        return entrywise_error(self._finite_part(d, part), self.exact[part])

    def componentwise_error(self, d: Reals, part: Index = ...) -> float:
        """Return the largest error, relative to `magnitudes`."""
        return _largest_ratio(self.errors(d, part), self.magnitudes[part])

    def error_over_bound(self, d: Reals, coefficient: float) -> float:
        """Return the largest error, relative to `coefficient * magnitudes + underflow`."""
        return _largest_ratio(self.errors(d), coefficient * self.magnitudes + self.underflow)

    @np.errstate(all="ignore")
    def cancellation(self) -> Doubles:
        """Return each entry's `magnitudes / |exact|`. It is NaN where an inf or NaN is met."""
        # fmax also turns 0/0 into 1.
        return np.where(self.finite, np.fmax(self.magnitudes / np.abs(self.exact), 1), np.nan)

    def _finite_part(self, x: Reals, part: Index = ...) -> Reals:
        return x if self.special is None else np.where(self.finite[part], x, 0)


class FP64ReferenceProduct(ReferenceProduct):
    """What a result in FP64 is measured against: the true value, as the sum of two FP64 numbers."""

    precision = np.finfo(np.float64)

    @cached_property
    def _wide(self) -> tuple[Doubles, ...]:
        """AB in two parts, and the norm of each entry's terms."""
        return tuple(map(self._finite_part, wide_product(self.a, self.b)))

    @cached_property
    def _exact_and_rest(self) -> tuple[Doubles, Doubles]:
        high, low, _ = self._wide
        return scaled_sum(self.alpha, high, low, self.beta, self.c)

    @cached_property
    def product(self) -> Doubles:
        """AB, rounded to FP64."""
        return self._wide[0]

    @cached_property
    def exact(self) -> Doubles:
        """alpha * AB + beta * C, rounded to FP64."""
        return self._exact_and_rest[0]

    @cached_property
    def has_terms(self) -> Mask:
        """The entries of AB that have a term which FP64 can hold."""
        return self._wide[2] > 0

    @cached_property
    def scale(self) -> Doubles:
        """As for FP32, but with the slow `hypot` where squares would leave FP64's range."""
        u = self.unit_roundoff
        high, _, norms = self._wide
        parts = [self.alpha * high, self.alpha * norms, 0 if self.addend is None else self.addend]
        with suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
            if np.isfinite(squares := sum(map(np.square, parts))).all():
                return np.asarray(u * np.sqrt(squares) + self.underflow)
        x, y, z = (u * np.minimum(np.abs(part), self.precision.max) for part in parts)
        return np.asarray(np.hypot(np.hypot(x, y), z) + self.underflow)

    def errors(self, d: Reals, part: Index = ...) -> Doubles:
        """Return `d` minus the true value, which is known beyond the last bit of `d`."""
        return super().errors(d, part) - self._exact_and_rest[1][part]

    def relative_error(self, d: Reals, part: Index = ...) -> float:
        """Return the relative error in the Frobenius norm."""
        return ratio_of_norms(self.errors(d, part), self.exact[part])


@np.errstate(all="ignore")
def _largest_ratio(errors: Doubles, sizes: Doubles) -> float:
    """0/0 counts as 0. An error or a size that is NaN gives NaN."""
    ratios = np.where((errors == 0) & (sizes == 0), 0, np.abs(errors) / sizes)
    return float(ratios.max(initial=0))
