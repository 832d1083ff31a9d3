"""The level-3 routines in all four precisions, each built on one product of two matrices.

docs/blas.md states this arithmetic. Outside the products, each operation is rounded once, to the
routine's precision.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sgemmcube._kernels.passes.level3 import update
from sgemmcube._tally import Update

from .substitution import Matrix, Product, solve_left, solve_right
from .triangular import add_special_terms, finite_part

_TRANSPOSES, _UNTRANSPOSED = "NTCR", "NR"  # R conjugates without transposing


class Flags(NamedTuple):
    """The letters of the Fortran interface. A flag that a routine lacks may hold anything."""

    trans_a: str
    trans_b: str
    side: str
    uplo: str
    diag: str


class Routine(NamedTuple):
    """One row of `ROUTINES`."""

    compute: Callable[["Call", Product], None]
    is_hermitian: bool = False


class Call(NamedTuple):
    """A routine and its arguments. The result overwrites `c`, which is the B of trmm and trsm."""

    routine: Routine
    flags: Flags
    alpha: complex
    beta: complex
    a: Matrix
    b: Matrix
    c: Matrix

    def run(self, product: Product) -> None:
        """Overwrite `c`. A rank update may leave anything outside its triangle."""
        self.routine.compute(self, product)

    def scale(self) -> None:
        """Overwrite `c` as a call without a product does: one with alpha = 0, or with k = 0."""
        if not self.beta:  # as it is for trmm and trsm
            self.c[...] = 0
        elif self.beta != 1:
            update(self.c, self.c, self.beta, 0)
            if self.routine.compute is not _symm:
                _make_diagonal_real(self, self.c)

    def place_for_product(self, rows: int, columns: int) -> Matrix:
        """Return `c` if a product is the whole result, or else a new matrix in its layout."""
        c = self.c
        if not self.beta and self.alpha == 1 and self.routine.compute is _gemm:
            return c
        return np.empty((rows, columns), c.dtype, "F" if c.flags.f_contiguous else "C")

    def is_consistent(self) -> bool:
        """Say whether the routine's flags are valid, and its matrices fit and are not empty."""
        trans_a, trans_b, side, uplo, diag = self.flags
        compute, (m, n) = self.routine.compute, self.c.shape
        rows, k = _shape_of_op(self.a, trans_a)
        if not (m and n and self.a.size):
            return False
        if compute in (_gemm, _gemmt):
            fits = rows == m and _shape_of_op(self.b, trans_b) == (k, n)
            fits = fits and (compute is _gemm or (m == n and uplo in "UL"))
            return fits and trans_a in _TRANSPOSES and trans_b in _TRANSPOSES
        if compute in (_syrk, _syr2k):
            fits = rows == m == n and (compute is _syrk or self.b.shape == self.a.shape)
            return fits and uplo in "UL" and trans_a in _TRANSPOSES
        fits = rows == k == (m if side == "L" else n) and side in "LR" and uplo in "UL"
        if compute is _symm:
            return fits and self.b.shape == (m, n)
        return fits and trans_a in _TRANSPOSES and diag in "NU"


def _gemm(call: Call, product: Product) -> None:
    a, b = _op(call.a, call.flags.trans_a), _op(call.b, call.flags.trans_b)
    _update(call, product, (a, b), call.alpha, call.beta)


def _gemmt(call: Call, product: Product) -> None:
    """The client takes back only one triangle."""
    _gemm(call, product)


def _symm(call: Call, product: Product) -> None:
    stored = _in_triangle(len(call.a), call.flags.uplo)
    a = np.where(stored, call.a, _op(call.a, _mirror(call)))
    _make_diagonal_real(call, a)
    factors = (a, call.b) if call.flags.side == "L" else (call.b, a)
    _update(call, product, factors, call.alpha, call.beta)


def _syrk(call: Call, product: Product) -> None:
    _update(call, product, _rank_factors(call, call.a, call.a), call.alpha, call.beta)
    _make_diagonal_real(call, call.c)


def _syr2k(call: Call, product: Product) -> None:
    second_alpha = call.alpha.conjugate() if call.routine.is_hermitian else call.alpha
    _update(call, product, _rank_factors(call, call.a, call.b), call.alpha, call.beta)
    _update(call, product, _rank_factors(call, call.b, call.a), second_alpha, 1)
    _make_diagonal_real(call, call.c)


def _trmm(call: Call, product: Product) -> None:
    a = _triangular(call)
    if not np.isfinite(call.c).all():
        product = partial(_product_with_triangle, call, product)
    _update(call, product, (a, call.c) if call.flags.side == "L" else (call.c, a), call.alpha, 0)


def _product_with_triangle(
    call: Call, product: Product, left: Matrix, right: Matrix, then: Update
) -> Matrix:
    """Multiply so that no inf or NaN of B meets a zero that stands for A's unused triangle."""
    result = product(finite_part(left), finite_part(right), then)
    is_lower, is_unit = _is_lower(call.flags), call.flags.diag == "U"
    if call.flags.side == "L":
        add_special_terms(result, left, right, is_lower, is_unit)
    else:
        add_special_terms(result.T, right.T, left.T, not is_lower, is_unit)
    return result


def _trsm(call: Call, product: Product) -> None:
    flags = call.flags
    if call.alpha != 1:
        update(call.c, call.c, call.alpha, 0)
    solve = solve_left if flags.side == "L" else solve_right
    solve(_op(call.a, flags.trans_a), call.c, _is_lower(flags), flags.diag == "U", product)


_IN_EVERY_PRECISION = {
    "gemm": _gemm,
    "gemmt": _gemmt,
    "gemmtr": _gemmt,
    "symm": _symm,
    "syrk": _syrk,
    "syr2k": _syr2k,
    "trmm": _trmm,
    "trsm": _trsm,
}
_HERMITIAN = {"hemm": _symm, "herk": _syrk, "her2k": _syr2k}

ROUTINES = {
    **{p + name: Routine(x) for p in "sdcz" for name, x in _IN_EVERY_PRECISION.items()},
    **{p + name: Routine(x, is_hermitian=True) for p in "cz" for name, x in _HERMITIAN.items()},
}


def _update(
    call: Call, product: Product, factors: tuple[Matrix, Matrix], alpha: complex, beta: complex
) -> None:
    """C = fl(alpha * AB) + fl(beta * C), as `gemm` ends. With beta = 0, C is not read."""
    result = product(*factors, Update(alpha, beta, lambda: _defined_part(call)))
    if result is not call.c:
        update(call.c, result, alpha, beta)


def _defined_part(call: Call) -> Matrix:
    """Return C, with NaN outside a rank update's triangle, so that no error counts there."""
    if call.routine.compute not in (_syrk, _syr2k, _gemmt):
        return call.c
    undefined = complex(np.nan, np.nan) if call.c.dtype.kind == "c" else np.nan
    return np.where(_in_triangle(len(call.c), call.flags.uplo), call.c, undefined)


def _op(x: Matrix, trans: str) -> Matrix:
    x = x if trans in _UNTRANSPOSED else x.T
    return x.conj() if trans in "CR" else x


def _is_lower(flags: Flags) -> bool:
    """Say whether op(A) is lower triangular."""
    return (flags.uplo == "L") == (flags.trans_a in _UNTRANSPOSED)


def _shape_of_op(x: Matrix, trans: str) -> tuple[int, ...]:
    return x.shape if trans in _UNTRANSPOSED else x.shape[::-1]


def _mirror(call: Call) -> str:
    """The transposition that leaves the routine's symmetric or Hermitian matrix as it is."""
    return "C" if call.routine.is_hermitian else "T"


def _rank_factors(call: Call, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
    if call.flags.trans_a in _UNTRANSPOSED:
        return x, _op(y, _mirror(call))
    return _op(x, _mirror(call)), y


def _in_triangle(order: int, uplo: str) -> Matrix:
    lower = np.tri(order, dtype=bool)
    return lower if uplo == "L" else lower.T


def _triangular(call: Call) -> Matrix:
    """Return op(A) in full, with its zeros and any unit diagonal."""
    a = np.where(_in_triangle(len(call.a), call.flags.uplo), call.a, 0)
    if call.flags.diag == "U":
        np.fill_diagonal(a, 1)
    return _op(a, call.flags.trans_a)


def _make_diagonal_real(call: Call, x: Matrix) -> None:
    if call.routine.is_hermitian:
        np.fill_diagonal(x.imag, 0)
