"""The callers' arrays, of any kind, turned into FP32 views with the shapes of `numpy.matmul`."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Message, RangeError, product_shape, subscripted
from sgemmcube._arithmetic.errors import Part
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube._host.foreign import by_value, is_sparse
from sgemmcube._kernels.records import OperandCounts

FP32Array = NDArray[np.float32]

if TYPE_CHECKING:  # `typing` itself has defaults only from Python 3.13
    from typing_extensions import TypeVar

    Entry = TypeVar("Entry", bound=np.floating[Any], default=np.float32)
else:
    from typing import TypeVar

    Entry = TypeVar("Entry")


def as_real_array(name: str, value: ArrayLike) -> NDArray[Any]:
    """View `value` as a plain array, refusing whatever that would silently change."""
    array = value if type(value) is np.ndarray else from_array_like(name, value)
    # Extension types such as bfloat16 have no kind of their own, but cast safely.
    if array.dtype.kind in "fiub" or np.can_cast(array.dtype, np.float64):
        return array
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex ({array.dtype}); use sgemmcube.methods.complex_product")
    raise TypeError(f"{name} has dtype {array.dtype}, not a real numeric one; convert it to floats")


def from_array_like(name: str, value: Any) -> NDArray[Any]:  # noqa: ANN401
    """View anything but a plain array as one, of whatever dtype."""
    if holds_mask(value):
        raise TypeError(f"{name} is a masked array, whose mask would be lost; use .filled(value)")
    if is_sparse(value):
        raise TypeError(f"{name} is sparse; make it dense first, as with .toarray() or .to_dense()")
    try:
        if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
            return np.from_dlpack(value)
        return np.asarray(by_value(value))
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    except (TypeError, RuntimeError, BufferError) as error:
        raise TypeError(f"{name} cannot be read as an array on the CPU: {error}") from error


def holds_mask(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and not np.isscalar(value[0]) and any(map(holds_mask, value))
    return isinstance(value, np.ndarray) and hasattr(value, "mask")


def as_fp32(name: str, value: ArrayLike, refuse_overflow: bool) -> FP32Array:
    """Return FP32 input as it lies in memory, and a rounded copy of any other real input."""
    return round_to_fp32(name, as_real_array(name, value), refuse_overflow)[0]


def round_to_fp32(
    name: str, array: NDArray[Any], refuse_overflow: bool, other_fix: tuple[Part, ...] = ()
) -> tuple[FP32Array, bool]:
    """Return the array in FP32, and whether an entry lost bits to underflow."""
    if array.dtype.type is np.float32:
        return array, False
    source, underflows = without_repeats(array), []
    with np.errstate(all="ignore", under="call", call=lambda kind, _: underflows.append(kind)):
        rounded = source.astype(np.float32)
    if refuse_overflow and source.itemsize > 4 and np.isinf(rounded).any():
        overflowed = np.isinf(rounded) & np.isfinite(source)
        if overflowed.any():
            finding = f"{first_marked(name, source, overflowed)} is too large for FP32"
            raise RangeError(Message(finding, fix=["scale the data down first", *other_fix]))
    return rounded if source is array else np.broadcast_to(rounded, array.shape), bool(underflows)


def as_fp16(name: str, value: ArrayLike) -> NDArray[np.float16]:
    """Return FP16 words. Nothing wider is taken, since rounding it would be a silent change."""
    array = as_real_array(name, value)
    if array.dtype.type is not np.float16:
        given = getattr(value, "dtype", array.dtype)
        raise TypeError(f"{name} must be float16, not {given}; round it with astype or split")
    return array


def first_marked(name: str, x: NDArray[Any], marked: NDArray[np.bool]) -> str:
    """Name the first marked entry of `x`, with its value, for an error."""
    index = np.unravel_index(marked.argmax(), x.shape)
    return f"{subscripted(name, index)} = {x[index]!s}"


class Operands(NamedTuple, Generic[Entry]):
    """Two arrays that can be multiplied, with vectors seen as a row of A and a column of B.

    Their entries are FP32, except that `mma`'s may be FP16.
    """

    given_a: NDArray[Entry]
    given_b: NDArray[Entry]
    a: NDArray[Entry]
    b: NDArray[Entry]
    shape: tuple[int, ...]
    """Of the result, as the caller sees it."""
    counts: OperandCounts | None = None
    """If given, the product that splits the operands as they are fills these in."""

    @classmethod
    def pair(cls, given_a: NDArray[Entry], given_b: NDArray[Entry]) -> "Operands[Entry]":
        """Check that the shapes fit, by the rules of `numpy.matmul`."""
        shape = product_shape(given_a.shape, given_b.shape)
        a = given_a if given_a.ndim > 1 else given_a[np.newaxis]
        b = given_b if given_b.ndim > 1 else given_b[:, np.newaxis]
        return cls(given_a, given_b, a, b, shape)

    def as_matrices(self, result: FP32Array) -> FP32Array:
        """View a result with the axes that vectors left out."""
        if self.given_b.ndim == 1:
            result = result[..., np.newaxis]
        return result[..., np.newaxis, :] if self.given_a.ndim == 1 else result
