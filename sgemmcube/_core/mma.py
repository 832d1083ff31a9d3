"""The matrix engine on its own."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    FP16,
    FRACTAL,
    Arithmetic,
    EngineLike,
    WordFormat,
    pieces,
    require_count,
    round_up,
)
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._kernels.records import Start

from .dispatch import multiply
from .execution import LARGER_BLOCKING, Execution
from .operands import FP32Array, Operands, as_fp32, as_real_array
from .options import listing_choices, remembered
from .output import allocate_result, unwrapped
from .rounding import as_words

_UNBROKEN = sys.maxsize // FRACTAL * FRACTAL


@listing_choices
def mma(
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike | None = None,
    *,
    engine: EngineLike = "cube",
    word_format: str = "fp16",
    drain: int | None = None,
    threads: int | None = None,
) -> FP32Array:
    """Run the matrix engine alone: one unbroken run of its steps over all of k, starting from `c`.

    Parameters
    ----------
    a, b
        Real arrays with shapes as for `numpy.matmul`, whose values the word format holds exactly.
        Inf and NaN follow IEEE's rules.
    c
        It is rounded to FP32, broadcasts to the result, and is not changed.
    engine
        An `Engine`, a `TensorCore`, or one of {engines}.
    word_format
        One of {word_formats}.
    drain
        Break the run every so many k. Each stretch starts from zero, and is added in FP32, to
        nearest, to a sum that starts from `c`.
    threads
        The most threads to use. None follows OpenMP's limit.

    Raises
    ------
    ValueError
        If the engine lacks the format, or the format a value: see `round_to`.
    """
    arithmetic, execution = _check_arithmetic(engine, word_format), _check_execution(drain, threads)
    word = arithmetic.scheme.word_format
    with DefaultFloatEnvironment():
        operands = Operands.pair(_read_words("a", a, word), _read_words("b", b, word))
        left, right, result = operands.a, operands.b, allocate_result(operands.shape)
        is_empty = not (left.size and right.size)
        if c is not None or is_empty:
            _fill(result, 0 if c is None else c)
        if not is_empty:
            if drain is not None:
                left = _in_whole_fractals(left, drain)
                right = _in_whole_fractals(right.mT, drain).mT
            from_c = Start.ACCUMULATOR_FROM_C if drain is None else Start.SUM_FROM_C
            start = Start.FROM_ZERO if c is None else from_c
            multiply(left, right, operands.as_matrices(result), arithmetic, execution, None, start)
    return unwrapped(result)


_check_arithmetic = remembered(Arithmetic.of_words)


@remembered
def _check_execution(drain: object, threads: object) -> Execution:
    depth = min(require_count("drain", drain) or _UNBROKEN, _UNBROKEN)
    blocking = replace(LARGER_BLOCKING, bk=round_up(depth))
    return Execution(
        blocking, may_keep_b=True, double_buffered=True, threads=require_count("threads", threads)
    )


def _read_words(name: str, value: ArrayLike, word: WordFormat) -> NDArray[Any]:
    """An FP16 array needs no check for its own format, and the kernel reads it where it lies."""
    x = as_real_array(name, value)
    return x if word is FP16 and x.dtype.type is np.float16 else as_words(name, x, word)


def _fill(result: FP32Array, c: ArrayLike) -> None:
    start = as_fp32("c", c, refuse_overflow=True)
    try:
        result[...] = start if start.shape == result.shape else np.broadcast_to(start, result.shape)
    except ValueError:
        raise ValueError(
            f"c has shape {start.shape}, but the product has shape {result.shape}"
        ) from None


def _in_whole_fractals(x: NDArray[Any], drain: int) -> NDArray[Any]:
    """Pad each stretch of the rows with zeros, since the kernel drains only between fractals."""
    k = x.shape[-1]
    if drain % FRACTAL == 0 or drain >= k:
        return x
    whole, rest = divmod(k, drain)
    lines = x.shape[:-1]
    padded = np.zeros((*lines, pieces(k, drain), round_up(drain)), x.dtype)
    padded[..., :whole, :drain] = x[..., : k - rest].reshape(*lines, whole, drain)
    padded[..., -1, :rest] = x[..., k - rest :]
    return padded.reshape(*lines, -1)[..., : whole * round_up(drain) + rest]
