"""What every method does before and after its arithmetic: arrays, shapes, inf and NaN, warnings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Message, RangeError, issue_range_warning
from sgemmcube._arithmetic.underflow import describe_wholly_below
from sgemmcube._core import runtime
from sgemmcube._core.operands import Operands, as_fp32, as_real_array, first_marked
from sgemmcube._core.output import unwrapped
from sgemmcube._core.policies.narrowing import read_in_range
from sgemmcube._core.scans import column_statistics
from sgemmcube._kernels.host import DefaultFloatEnvironment

FloatArray = NDArray[np.floating[Any]]
FP64Array = NDArray[np.float64]
FloatType = type[np.float32] | type[np.float64]


class Factor:
    """One operand, as a stack of matrices, with what each row of A or column of B holds.

    `given` has the caller's shape, for messages. `k_axis` is -1 for A, and -2 for B.
    """

    def __init__(self, name: str, given: NDArray[Any], matrices: NDArray[Any], k_axis: int) -> None:
        self.name, self.given, self.matrices, self.k_axis = name, given, matrices, k_axis
        largest: FloatArray
        if matrices.size and matrices.dtype.type is np.float32:
            found = column_statistics(matrices.swapaxes(k_axis, -2))
            largest = found.largest.swapaxes(k_axis, -2)
            not_finite = found.not_finite.swapaxes(k_axis, -2)
        else:
            largest = largest_magnitudes(matrices, k_axis)
            not_finite = ~np.isfinite(largest)
            if np.count_nonzero(not_finite):
                largest = largest_magnitudes(np.where(np.isfinite(matrices), matrices, 0), k_axis)
        self.largest: FloatArray = largest
        """The greatest finite magnitude along k."""
        self.not_finite: NDArray[np.bool] = not_finite
        """Whether there is an inf or a NaN along k."""
        self.is_finite = not np.count_nonzero(not_finite)

    def smallest(self) -> float:
        """Return the least non-zero magnitude of all; inf if there is none."""
        x = self.matrices
        return float(column_statistics(x).smallest.min()) if x.size else np.inf

    def finite(self) -> NDArray[Any]:
        """Return the matrices with zeros for inf and NaN, which no scale could hold."""
        x = self.matrices
        return x if self.is_finite else np.where(np.isfinite(x), x, 0)

    def warn_if_wholly_below(
        self, limit: float | FloatArray, consequence: str, fix: Sequence[str] = ()
    ) -> None:
        """Warn if a finite, non-zero row of A or column of B lies wholly below `limit`."""
        underflowing = (self.largest > 0) & (self.largest < limit) & ~self.not_finite
        if not underflowing.any():
            return
        place = np.argwhere(underflowing.squeeze(self.k_axis))[0].tolist()
        finding = describe_wholly_below(self.name, self.given.ndim, place, self.k_axis, consequence)
        issue_range_warning(Message(finding, fix=fix))


def largest_magnitudes(x: NDArray[Any], axis: int) -> FP64Array:
    """Return `np.abs(x).max(axis, keepdims=True, initial=0)`, for axis -1 or -2, but faster."""
    lines = np.asarray(x, np.float64).swapaxes(axis, -1)
    largest = np.empty((*lines.shape[:-1], 1))
    runtime.int8_kernel().largest_magnitudes(lines, largest)
    return largest.swapaxes(axis, -1)


class Factors:
    """The operands A and B, in FP32 or FP64, with shapes that can be multiplied."""

    def __init__(self, a: ArrayLike, b: ArrayLike, dtype: FloatType) -> None:
        if dtype is np.float32:
            operands = read_in_range(a, b)
        else:
            operands = Operands.pair(as_floats("a", a, dtype), as_floats("b", b, dtype))
        self.dtype = dtype
        self.a = Factor("a", operands.given_a, operands.a, k_axis=-1)
        self.b = Factor("b", operands.given_b, operands.b, k_axis=-2)
        self.m, self.k, self.n = *operands.a.shape[-2:], operands.b.shape[-1]
        self.stack = operands.shape[: max(operands.a.ndim, operands.b.ndim) - 2]
        """The leading axes of the product."""
        self._shape = operands.shape

    def __iter__(self) -> Iterator[Factor]:
        return iter((self.a, self.b))

    def result(self, c: FloatArray, *, keep_infinities: bool = False) -> NDArray[Any]:
        """Round the product to `dtype`, in the caller's shape, with NaN where it met inf or NaN."""
        if not keep_infinities and not (self.a.is_finite and self.b.is_finite):
            c = np.where(self.a.not_finite | self.b.not_finite, np.nan, c)
        return unwrapped(np.asarray(c, self.dtype, order="C").reshape(self._shape))


def as_floats(name: str, value: ArrayLike, dtype: FloatType) -> NDArray[Any]:
    """Convert a real array to FP32 or FP64, and refuse an entry that would overflow."""
    if dtype is np.float32:
        return as_fp32(name, value, refuse_overflow=True)
    given = as_real_array(name, value)
    x = np.asarray(given, np.float64)
    if given.itemsize > x.itemsize and (overflowed := np.isinf(x) & np.isfinite(given)).any():
        finding = f"{first_marked(name, given, overflowed)} is too large for FP64"
        raise RangeError(Message(finding, fix=["scale the data down first"]))
    return x


@contextmanager
def default_arithmetic() -> Iterator[None]:
    """Make NumPy round to nearest, keep subnormals and not warn, whatever the caller has set."""
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        yield


@contextmanager
def read_factors(a: ArrayLike, b: ArrayLike, dtype: FloatType = np.float32) -> Iterator[Factors]:
    """Convert the operands as `gemm` does, and run the block under `default_arithmetic`."""
    with default_arithmetic():
        yield Factors(a, b, dtype)


def exponent(x: FloatArray) -> NDArray[np.intc]:
    """Return ⌊log₂|x|⌋. Zero, which any scale suits, gives -1."""
    exponents: NDArray[np.intc] = np.frexp(x)[1]
    return exponents - 1
