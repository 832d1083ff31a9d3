"""What every method does before and after its arithmetic: arrays, shapes, inf and NaN, warnings."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Message, RangeWarning, require_integer
from sgemmcube._arithmetic.underflow import describe_wholly_below
from sgemmcube._core.operands import FP32Array, Operands, as_fp32
from sgemmcube._core.output import unwrapped
from sgemmcube._core.scans import column_statistics
from sgemmcube._kernels.host import DefaultFloatEnvironment

FloatArray = NDArray[np.floating[Any]]

_WARNS = ContextVar("warns", default=True)


class Factor:
    """One operand, as a stack of matrices, with what each row of A or column of B holds.

    `given` has the caller's shape, for messages. `k_axis` is -1 for A, and -2 for B.
    """

    def __init__(self, name: str, given: FP32Array, matrices: FP32Array, k_axis: int) -> None:
        self.name, self.given, self.matrices, self.k_axis = name, given, matrices, k_axis
        if matrices.size:
            found = column_statistics(matrices.swapaxes(k_axis, -2))
            largest = found.largest.swapaxes(k_axis, -2)
            not_finite = found.not_finite.swapaxes(k_axis, -2)
        else:
            largest = matrices.max(k_axis, keepdims=True, initial=0)
            not_finite = np.zeros(largest.shape, np.bool)
        self.largest: FP32Array = largest
        """The greatest finite magnitude along k."""
        self.not_finite: NDArray[np.bool] = not_finite
        """Whether there is an inf or a NaN along k."""

    def finite(self) -> FP32Array:
        """Return the matrices with zeros for inf and NaN, which no scale could hold."""
        x = self.matrices
        return np.where(np.isfinite(x), x, 0) if self.not_finite.any() else x

    def warn_if_wholly_below(
        self, limit: float | FloatArray, consequence: str, fix: Sequence[str] = ()
    ) -> None:
        """Warn if a finite, non-zero row of A or column of B lies wholly below `limit`."""
        underflowing = (self.largest > 0) & (self.largest < limit) & ~self.not_finite
        if not (underflowing.any() and _WARNS.get()):
            return
        place = np.argwhere(underflowing.squeeze(self.k_axis))[0].tolist()
        finding = describe_wholly_below(self.name, self.given.ndim, place, self.k_axis, consequence)
        _warn_the_caller(Message(finding, fix=fix))


class Factors:
    """The operands A and B, in FP32, with shapes that can be multiplied."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        operands = Operands.pair(
            as_fp32("a", a, refuse_overflow=True), as_fp32("b", b, refuse_overflow=True)
        )
        self.a = Factor("a", operands.given_a, operands.a, k_axis=-1)
        self.b = Factor("b", operands.given_b, operands.b, k_axis=-2)
        self.m, self.k, self.n = *operands.a.shape[-2:], operands.b.shape[-1]
        self._shape = operands.shape

    def __iter__(self) -> Iterator[Factor]:
        return iter((self.a, self.b))

    def result(self, c: FloatArray, *, keep_infinities: bool = False) -> FP32Array:
        """Round the product to FP32, in the caller's shape, with NaN where it met inf or NaN."""
        if not keep_infinities and (self.a.not_finite.any() or self.b.not_finite.any()):
            c = np.where(self.a.not_finite | self.b.not_finite, np.nan, c)
        return unwrapped(np.asarray(c, np.float32, order="C").reshape(self._shape))


@contextmanager
def default_arithmetic() -> Iterator[None]:
    """Make NumPy round to nearest, keep subnormals and not warn, whatever the caller has set."""
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        yield


@contextmanager
def read_factors(a: ArrayLike, b: ArrayLike) -> Iterator[Factors]:
    """Convert the operands as `gemm` does, and run the block under `default_arithmetic`."""
    with default_arithmetic():
        yield Factors(a, b)


@contextmanager
def without_range_warnings() -> Iterator[None]:
    """Silence the methods in this thread alone, which `warnings.catch_warnings` cannot do."""
    token = _WARNS.set(False)
    try:
        yield
    finally:
        _WARNS.reset(token)


def exponent(x: FloatArray) -> NDArray[np.intc]:
    """Return ⌊log₂|x|⌋. Zero, which any scale suits, gives -1."""
    exponents: NDArray[np.intc] = np.frexp(x)[1]
    return exponents - 1


def require_from_1_to(most: int, name: str, value: object) -> int:
    """Check an option that counts words, slices or the like, and return it as an int."""
    count = require_integer(name, value)
    if not 1 <= count <= most:
        raise ValueError(f"{name} must be from 1 to {most}, not {count}")
    return count


def require_depth(name: str, value: object, unit: int = 1) -> int:
    """Check an option that is a length along k, and return it as an int."""
    depth = require_integer(name, value)
    if depth < 1 or depth % unit:
        wanted = "at least 1" if unit == 1 else f"a positive multiple of {unit}"
        raise ValueError(f"{name} must be {wanted}, not {depth}")
    return depth


def _warn_the_caller(message: str) -> None:
    """Methods call each other, so the caller is the first frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sgemmcube.methods."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RangeWarning, stacklevel=level)
