"""The public products. Each checks its arguments, then hands the steps to the modules below."""

import sys
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arithmetic import FRACTAL, Arithmetic, RangeWarning, Splitting, TensorCore, require_choice
from ._kernels.host import DefaultFloatEnvironment
from ._operands import (
    FP32Array,
    Operands,
    allocate_result,
    as_fp16,
    as_fp32,
    as_fp32_scalar,
    require_out,
)
from ._product import LARGER_BLOCKING, Execution, multiply
from ._range import describe_faint_line, is_ordinary, refuse_overflow, restore_special_values
from ._rescale import multiply_rescaled
from ._words import split_words
from .ascend import Blocking

_GUARDED = ("check", "rescale")
_ONE_UNBROKEN_BLOCK = replace(LARGER_BLOCKING, bk=sys.maxsize // FRACTAL * FRACTAL)


def gemm(
    a: ArrayLike,
    b: ArrayLike,
    mode: str = "termwise",
    *,
    scale_exponent: int = 12,
    range_policy: str = "check",
    scheme: str = "fp16x3",
    engine: str | TensorCore = "cube",
    blocking: Blocking | None = None,
    pipeline: str = "double",
    threads: int | None = None,
    alpha: float = 1.0,
    beta: float = 0.0,
    out: FP32Array | None = None,
) -> FP32Array:
    """Multiply two matrices to FP32 accuracy, with products of FP16 words alone.

    Parameters
    ----------
    a, b
        Real arrays with shapes as for `numpy.matmul`. Other dtypes are rounded to FP32 first.
    mode
        The order of the sums: "termwise", "elementwise" or "reordered".
    scale_exponent
        The paper's s_b, from -18 to 40: low words are scaled by `2**scale_exponent`.
    range_policy
        What happens outside the window, which is [2**-14, 2**15) by default. "check" raises or
        warns, "rescale" handles any FP32 input, "saturate" converts as the 910A does, and
        "ignore" runs the formulas as they stand. Under the first two, inf and NaN give IEEE's
        answer in the entries that they touch.
    scheme
        The words and products: "fp16x3", "fp16x1", "fp16x2", "fp16x4", "fp16x3-rz", "bf16x3" or
        "bf16x6".
    engine
        The matrix unit: "cube", "cube-rz", "sequential", "v100", "a100", "h100" or a `TensorCore`.
    blocking
        Block sizes; by default the paper's best. The result depends on `bk` and `n_fused`, which
        follows from all three sizes unless it is given.
    pipeline
        "double" packs the next block of B while the current one is multiplied; "single" does not.
    threads
        The most threads to use. None follows OpenMP's limit.
    alpha, beta, out
        The result is `fl32(alpha * C) + fl32(beta * out)`. `out` is a float32 array, which may
        overlap an operand. With `beta=0` it is optional, and never read.

    Returns
    -------
    `out`, or else a new float32 array; for two vectors, a float32 scalar.

    Raises
    ------
    RangeError
        Under "check", if a finite entry overflows a word. No error leaves `out` changed.

    Warns
    -----
    RangeWarning
        Under "check", if a non-zero row of `a` or column of `b` lies wholly below the window.
    """
    with DefaultFloatEnvironment():
        arithmetic, execution = _read_options(
            mode, scale_exponent, range_policy, scheme, engine, blocking, pipeline, threads
        )
        operands = _read_operands(a, b, arithmetic)
        factor, weight = as_fp32_scalar("alpha", alpha), as_fp32_scalar("beta", beta)
        target = None if out is None else require_out(out, operands.shape)
        if weight and target is None:
            raise ValueError(f"beta={beta} scales out, but no out was given")

        warning = _faint_line(operands, arithmetic)
        if target is None or weight or warning or not _can_fill(target, operands, arithmetic):
            c = allocate_result(operands.shape)
        else:
            c = target
        _compute(operands, c, arithmetic, execution)
        if warning:
            warnings.warn(warning, RangeWarning, stacklevel=2)

        if factor != 1 or weight:
            with np.errstate(all="ignore"):
                c *= factor
                if weight and target is not None:
                    c += weight * target
        if target is not None and target is not c:
            target[...] = c
    return _unwrapped(c) if out is None else out


def hgemm(
    a: ArrayLike,
    b: ArrayLike,
    *,
    dtype: DTypeLike = np.float16,
    range_policy: str = "check",
    engine: str | TensorCore = "cube",
    blocking: Blocking | None = None,
    pipeline: str = "double",
    threads: int | None = None,
) -> NDArray[np.floating[Any]]:
    """Multiply in plain FP16, the paper's baseline: termwise's sum of high words' products.

    That FP32 sum is rounded to `dtype`, float16 or float32. Under "check", a result that
    overflows FP16 becomes inf with a `RangeWarning`. The other arguments are those of `gemm`.
    """
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    require_choice("dtype", name, ("float16", "float32"))
    with DefaultFloatEnvironment():
        arithmetic, execution = _read_options(
            "termwise", 0, range_policy, "fp16x1", engine, blocking, pipeline, threads
        )
        operands = _read_operands(a, b, arithmetic)
        problems = [_faint_line(operands, arithmetic)]
        c = allocate_result(operands.shape)
        _compute(operands, c, arithmetic, execution)

        result: NDArray[Any] = c
        if name == "float16":
            result = split_words(c, Splitting(words=1))[0].view(np.float16)
            if range_policy == "check" and _overflowed(c, result):
                problems.append("the result overflows FP16; pass dtype=numpy.float32")
    if any(problems):
        warnings.warn("; also, ".join(filter(None, problems)), RangeWarning, stacklevel=2)
    return _unwrapped(result)


def mma(
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike | None = None,
    *,
    engine: str | TensorCore = "cube",
    threads: int | None = None,
) -> FP32Array:
    """Run the matrix engine alone: one unbroken run of its steps over all of k, starting from `c`.

    `a` and `b` are float16, with shapes as for `numpy.matmul`. `c` is float32, broadcasts to the
    result, and is not changed. Inf and NaN follow IEEE's rules.
    """
    with DefaultFloatEnvironment():
        arithmetic, execution = _read_options(
            "elementwise", 0, "ignore", "fp16x1", engine, _ONE_UNBROKEN_BLOCK, "double", threads
        )
        operands = _read_operands(as_fp16("a", a), as_fp16("b", b), arithmetic)
        result = allocate_result(operands.shape)
        start = as_fp32("c", 0 if c is None else c, refuse_overflow=True)
        try:
            result[...] = np.broadcast_to(start, result.shape)
        except ValueError:
            raise ValueError(
                f"c has shape {start.shape}, but the product has shape {result.shape}"
            ) from None
        if result.size and operands.a.size:
            matrices = operands.as_matrices(result)
            multiply(operands.a, operands.b, matrices, arithmetic, execution, None, c is not None)
    return _unwrapped(result)


def _read_options(*options: object) -> tuple[Arithmetic, Execution]:
    try:
        return _checked_options(*options)
    except TypeError:
        pass  # an option may be unhashable: let its own check name it
    return _checked_options.__wrapped__(*options)


@lru_cache(maxsize=256, typed=True)  # checking takes as long as a small product
def _checked_options(*options: object) -> tuple[Arithmetic, Execution]:
    arithmetic = Arithmetic.from_options(*options[:5])
    return arithmetic, Execution.from_options(arithmetic, *options[5:])


def _read_operands(a: ArrayLike, b: ArrayLike, arithmetic: Arithmetic) -> Operands:
    guarded = arithmetic.range_policy in _GUARDED
    return Operands.pair(as_fp32("a", a, guarded), as_fp32("b", b, guarded))


def _faint_line(operands: Operands, arithmetic: Arithmetic) -> str | None:
    if arithmetic.range_policy == "check" and 0 not in operands.shape:
        return describe_faint_line(operands, arithmetic)
    return None


def _can_fill(out: FP32Array, operands: Operands, arithmetic: Arithmetic) -> bool:
    """Say whether the kernel may write straight to `out`, with no error to come after it has."""
    _, _, a, b, _ = operands
    return (
        4 * out.size >= a.size + b.size > 0  # or a copy of the result is cheaper than the scan
        and out.flags.forc
        and out.flags.aligned
        and out.dtype.isnative
        and not (np.may_share_memory(out, a) or np.may_share_memory(out, b))
        and (arithmetic.range_policy not in _GUARDED or is_ordinary(operands, arithmetic))
    )


def _compute(
    operands: Operands, result: FP32Array, arithmetic: Arithmetic, execution: Execution
) -> None:
    """Fill `result` with the product, under the arithmetic's range policy."""
    a, b, c = operands.a, operands.b, operands.as_matrices(result)
    if not (c.size and a.size):
        c[...] = 0
    elif arithmetic.range_policy == "rescale":
        multiply_rescaled(a, b, c, arithmetic, execution)
    elif not multiply(a, b, c, arithmetic, execution) and arithmetic.range_policy == "check":
        refuse_overflow("a", operands.given_a, arithmetic.splittings[0])
        refuse_overflow("b", operands.given_b, arithmetic.splittings[1])
        restore_special_values(a, b, c, execution)


def _overflowed(c: FP32Array, rounded: NDArray[np.float16]) -> bool:
    # The bits of inf are the greatest but NaN's: as signed if positive, as unsigned if negative.
    positive, negative = (rounded.view(bits).max(initial=0) for bits in (np.int16, np.uint16))
    if positive < 0x7C00 and negative < 0xFC00:
        return False
    return bool((np.isinf(rounded) & np.isfinite(c)).any())


def _unwrapped(result: NDArray[Any]) -> NDArray[Any]:
    """Turn the product of two vectors into a scalar, as `numpy.matmul` does."""
    return result if result.ndim else result[()]
