"""Somebody else's product, d = alpha * a @ b + beta * c, read from any device and judged."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import WORD_FORMATS, WordFormat, WordFormatName, product_shape
from sgemmcube._arithmetic.shapes import unravelled
from sgemmcube._host.foreign import dtype_name, on_cpu
from sgemmcube.analysis._accuracy import Accuracy, judge
from sgemmcube.analysis._arrays import Reals, as_matrices
from sgemmcube.analysis._baseline import Baseline
from sgemmcube.analysis._reference import FP64ReferenceProduct, ReferenceProduct

from .baselines import default_baselines, fp64_baselines
from .operands import as_fp32, as_real_array

FORMAT_OF_DTYPE: dict[str, WordFormat] = {
    "float16": WORD_FORMATS["fp16"],
    "bfloat16": WORD_FORMATS["bf16"],
    "float8_e4m3fn": WORD_FORMATS["e4m3"],
    "float8_e5m2": WORD_FORMATS["e5m2"],
    # These have no inf either, but their largest numbers are where a format with inf has them.
    "float8_e4m3fnuz": WordFormat("E4M3FNUZ", precision=4, min_exponent=-7, max_exponent=7),
    "float8_e5m2fnuz": WordFormat("E5M2FNUZ", precision=3, min_exponent=-15, max_exponent=15),
}


class ResultShapeError(ValueError):
    """The operands fit each other, but the result does not fit them."""


class GemmCall(NamedTuple):
    """The arrays of one call, in FP32 or FP64, with vectors seen as matrices."""

    a: Reals
    b: Reals
    d: Reals
    shape: tuple[int, ...]
    """Of the result, as the caller sees it."""
    c: Reals | None = None
    """None if there is none, or if `beta` is zero. It broadcasts to `d`."""
    alpha: float = 1.0
    beta: float = 1.0
    result_format: WordFormat | None = None
    """None unless the result is narrower than FP32."""
    stored_as: WordFormatName | None = None
    """The format of the operands' dtype, if that is narrower than FP32."""
    is_fp64: bool = False
    """Whether the result is held to FP64, as it is if it and an operand were stored in FP64, or
    all three as integers."""
    b_is_vector: bool = False

    @classmethod
    def read(
        cls,
        a: ArrayLike,
        b: ArrayLike,
        d: ArrayLike,
        c: ArrayLike | None = None,
        alpha: float = 1.0,
        beta: float = 1.0,
        *,
        may_lack_axes: bool = False,
    ) -> "GemmCall":
        """Bring the caller's arrays to the CPU, round nothing, and check that they fit.

        If `d` and `c` `may_lack_axes`, then those of length 1 do not count, as in a list of dots.
        """
        (x, of_a), (y, of_b), (result, of_d) = _read("a", a), _read("b", b), _read("d", d)
        b_is_vector = y.ndim == 1
        x, y, shape = as_matrices(x, y)
        addend = None if c is None else _read("c", c)[0]
        if may_lack_axes:
            result = _with_all_axes(result, shape)
            addend = None if addend is None else _with_all_axes(addend, shape)
        if result.shape != shape:
            is_transposed = result.ndim > 1 and result.mT.shape == shape
            hint = "; is it transposed?" if is_transposed else ""
            raise ResultShapeError(
                f"d has shape {result.shape}, but the product has shape {shape}{hint}"
            )
        result = result.reshape(product_shape(x.shape, y.shape))
        alpha, beta = _read_factor("alpha", alpha), _read_factor("beta", beta)
        addend = None if addend is None else _broadcast_addend(addend, shape).reshape(result.shape)
        are_integers = all(name.startswith(("int", "uint")) for name in (of_a, of_b, of_d))
        return cls(
            x,
            y,
            result,
            shape,
            addend if beta else None,
            alpha,
            beta,
            FORMAT_OF_DTYPE.get(of_d),
            stored_as=_word_format(of_a, of_b),
            is_fp64=are_integers or (of_d == "float64" and "float64" in (of_a, of_b)),
            b_is_vector=b_is_vector,
        )

    def judge(self, baselines: Iterable[Baseline] | None = None) -> Accuracy:
        """Hold `d` to the rule of accuracy, by default with the baselines of its operands."""
        if baselines is None:
            of_fp32 = default_baselines(self.a, self.b, self.stored_as)
            baselines = fp64_baselines() if self.is_fp64 else of_fp32
        return judge(self.reference(), self.d, baselines, self.result_format)

    def reference(self) -> ReferenceProduct:
        """Return the true value of `d`."""
        if self.is_fp64:
            return FP64ReferenceProduct(self.a, self.b, self.c, self.alpha, self.beta)
        _require_fp32_range(a=self.a, b=self.b)
        return ReferenceProduct(self.a, self.b, self.c, self.alpha, self.beta)

    def index_of(self, index: tuple[int, ...]) -> tuple[int, ...]:
        """Return the caller's index of an entry of `d`, which lacks the axes of vectors."""
        flat = np.ravel_multi_index(index, self.d.shape)
        return unravelled(flat, self.shape)


def _read(name: str, value: ArrayLike) -> tuple[Reals, str]:
    """Return an array in FP32, or in FP64 if that is too narrow, and the name of its own dtype."""
    if dtype_name(value).startswith("complex"):
        raise TypeError(f"{name} is complex; pass the real products that make up the complex one")
    array = as_real_array(name, on_cpu(value))
    wide_enough = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    return array.astype(wide_enough, copy=False), dtype_name(value) or array.dtype.name


def _word_format(of_a: str, of_b: str) -> WordFormatName | None:
    """Return the format of two dtypes. The engines take all FP8 formats alike, and mixed too."""
    if of_a.startswith("float8") and of_b.startswith("float8"):
        return "e5m2" if of_a == of_b == "float8_e5m2" else "e4m3"
    word = FORMAT_OF_DTYPE.get(of_a) if of_a == of_b else None
    return next((name for name, other in WORD_FORMATS.items() if other is word), None)


def _with_all_axes(x: Reals, shape: tuple[int, ...]) -> Reals:
    fits = x.squeeze().shape == tuple(size for size in shape if size != 1)
    return x.reshape(shape) if fits else x


def _broadcast_addend(addend: Reals, shape: tuple[int, ...]) -> Reals:
    try:
        return np.broadcast_to(addend, shape)
    except ValueError:
        raise ValueError(f"c has shape {addend.shape}, but the product has shape {shape}") from None


def _read_factor(name: str, value: float) -> float:
    array, _ = _read(name, value)
    if array.size != 1:
        raise TypeError(f"{name} must be one number, not an array of shape {array.shape}")
    if not math.isfinite(factor := array.item()):
        raise ValueError(f"{name} must be finite, not {factor}")
    return float(factor)


def _require_fp32_range(**operands: Reals) -> None:
    """The rule's scale takes squares, for which FP64 has room only within FP32's range."""
    for name, x in operands.items():
        if x.itemsize > 4:
            as_fp32(name, x, refuse_overflow=True)
