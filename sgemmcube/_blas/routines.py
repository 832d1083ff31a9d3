"""The 15 level-3 routines, each built on one product of two matrices.

docs/blas.md states this arithmetic. Outside the products, each operation is one FP32 operation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgemmcube._tally import Update

from .entrywise import Matrix, scale
from .layouts import assign, in_layout_of
from .substitution import Product, solve_left, solve_right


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

    def is_consistent(self) -> bool:
        """Say whether the routine's flags are valid, and its matrices fit and are not empty."""
        trans_a, trans_b, side, uplo, diag = self.flags
        compute, (m, n) = self.routine.compute, self.c.shape
        rows, k = _shape_of_op(self.a, trans_a)
        if not (m and n and self.a.size):
            return False
        if compute is _gemm:
            fits = rows == m and _shape_of_op(self.b, trans_b) == (k, n)
            return fits and trans_a in "NTC" and trans_b in "NTC"
        if compute in (_syrk, _syr2k):
            fits = rows == m == n and (compute is _syrk or self.b.shape == self.a.shape)
            return fits and uplo in "UL" and trans_a in "NTC"
        fits = rows == k == (m if side == "L" else n) and side in "LR" and uplo in "UL"
        if compute is _symm:
            return fits and self.b.shape == (m, n)
        return fits and trans_a in "NTC" and diag in "NU"


def _gemm(call: Call, product: Product) -> None:
    a, b = _op(call.a, call.flags.trans_a), _op(call.b, call.flags.trans_b)
    _update(call, product, (a, b), call.alpha, call.beta)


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
    _update(call, product, (a, call.c) if call.flags.side == "L" else (call.c, a), call.alpha, 0)


def _trsm(call: Call, product: Product) -> None:
    flags = call.flags
    is_lower = (flags.uplo == "L") == (flags.trans_a == "N")
    scale(call.c, call.alpha)
    solve = solve_left if flags.side == "L" else solve_right
    solve(_op(call.a, flags.trans_a), call.c, is_lower, flags.diag == "U", product)


ROUTINES = {
    f"{prefix}{compute.__name__[1:]}": Routine(compute)
    for prefix in "sc"
    for compute in (_gemm, _symm, _syrk, _syr2k, _trmm, _trsm)
} | {
    "chemm": Routine(_symm, is_hermitian=True),
    "cherk": Routine(_syrk, is_hermitian=True),
    "cher2k": Routine(_syr2k, is_hermitian=True),
}


def _update(
    call: Call, product: Product, factors: tuple[Matrix, Matrix], alpha: complex, beta: complex
) -> None:
    """C = fl32(alpha * AB) + fl32(beta * C), as `gemm` ends. With beta = 0, C is not read."""
    c = call.c
    result = product(*factors, Update(alpha, beta, lambda: _defined_part(call)))
    scale(result, alpha)
    if beta:
        scale(c, beta)
        c += in_layout_of(c, result)
    else:
        assign(c, result)


def _defined_part(call: Call) -> Matrix:
    """Return C, with NaN outside a rank update's triangle, so that no error counts there."""
    if call.routine.compute not in (_syrk, _syr2k):
        return call.c
    undefined = complex(np.nan, np.nan) if call.c.dtype.kind == "c" else np.nan
    return np.where(_in_triangle(len(call.c), call.flags.uplo), call.c, undefined)


def _op(x: Matrix, trans: str) -> Matrix:
    if trans == "N":
        return x
    return x.T.conj() if trans == "C" else x.T


def _shape_of_op(x: Matrix, trans: str) -> tuple[int, ...]:
    return x.shape if trans == "N" else x.shape[::-1]


def _mirror(call: Call) -> str:
    """The transposition that leaves the routine's symmetric or Hermitian matrix as it is."""
    return "C" if call.routine.is_hermitian else "T"


def _rank_factors(call: Call, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
    if call.flags.trans_a == "N":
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
