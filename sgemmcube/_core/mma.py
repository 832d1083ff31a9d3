"""The matrix engine on its own."""

import sys
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import (
    FP16,
    FRACTAL,
    Arithmetic,
    Drain,
    EngineLike,
    WordFormat,
    WordFormatName,
    chunk_runs,
    pieces,
    require_count,
    round_up,
)
from sgemmcube._kernels.constants import Start
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._kernels.records import Operand

from .operands import FP32Array, Operands, as_fp32, as_real_array
from .options import cached_check
from .output import allocate_result, unwrapped
from .rounding import as_words
from .scheduling.dispatch import multiply
from .scheduling.execution import LARGER_BLOCKING, Execution

_UNBROKEN = sys.maxsize // FRACTAL * FRACTAL


def mma(
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike | None = None,
    *,
    engine: EngineLike = "cube",
    word_format: WordFormatName = "fp16",
    drain: Drain | None = None,
    threads: int | None = None,
) -> FP32Array:
    """Run the matrix engine alone: one unbroken run of its steps over all of k, starting from `c`.

    Parameters
    ----------
    a, b : array_like
        Real arrays, those of `ml_dtypes` included, with shapes as for `numpy.matmul`. The word
        format must hold their values exactly. Inf and NaN follow IEEE's rules.
    c : array_like, optional
        What the accumulator starts from. It is rounded to FP32, broadcasts to the result, and is
        not changed.
    engine : str or Engine, default "cube"
        The matrix unit. The models of the Cube are "cube", "cube-rz", "cube-tree", "cube-fused"
        and "910b"; those of CPUs are "sequential", a plain running sum, and "avx512-bf16"; and the
        GPUs are "v100", "a100", "ada", "h100", "b200", "mi100", "mi200" and "mi300x".
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}, default "fp16"
        The format of the engine's operands.
    drain : int or sequence of int, optional
        Split k into chunks of this length, or of these lengths, which must add up to k. The engine
        starts each chunk from zero, and the results are added in FP32, to nearest, to a sum that
        starts from `c`.
    threads : int, optional
        The most threads to use. The default follows OpenMP's limit.

    Returns
    -------
    ndarray of float32
        A new array; for two vectors, a scalar.

    Raises
    ------
    ValueError
        If the engine lacks the word format, or the format does not hold an entry. The first such
        entry is named. Also if the lengths in `drain` do not add up to k.

    See Also
    --------
    round_to : Round values to a word format first.

    Examples
    --------
    >>> from sgemmcube import mma, round_to
    >>> words = round_to([0.1, 17, 300], "e4m3")
    >>> float(mma(words, words, engine="h100", word_format="e4m3"))
    83200.0

    On FP32 words, "sequential" is a chain of fused multiply-adds, as in a CPU's SGEMM. Here it
    loses the two ones, unless they have a chunk of their own:

    >>> a, b = [2**24, 1, 1], [1, 1, 1]
    >>> for drain in (None, [1, 2]):
    ...     print(int(mma(a, b, engine="sequential", word_format="fp32", drain=drain)) - 2**24)
    0
    2
    """
    arithmetic, threads = _check_arithmetic(engine, word_format), require_count("threads", threads)
    word = arithmetic.scheme.word_format
    with DefaultFloatEnvironment():
        operands = Operands.pair(_read_words("a", a, word), _read_words("b", b, word))
        return _run(operands, c, arithmetic, drain, threads)


def mma_unchecked(
    a: FP32Array,
    b: FP32Array,
    c: FP32Array | None,
    engine: EngineLike,
    word_format: WordFormatName,
    drain: Drain | None,
) -> FP32Array:
    """Run `mma` on words that come from `round_to`, without the pass that checks their format."""
    arithmetic = _check_arithmetic(engine, word_format)
    with DefaultFloatEnvironment():
        return _run(Operands.pair(a, b), c, arithmetic, drain, None)


def _run(
    operands: Operands[np.float32 | np.float16],
    c: ArrayLike | None,
    arithmetic: Arithmetic,
    drain: Drain | None,
    threads: int | None,
) -> FP32Array:
    a, b, result = operands.a, operands.b, allocate_result(operands.shape)
    runs = None if drain is None else chunk_runs(drain, a.shape[-1])
    is_empty = not (a.size and b.size)
    if c is not None or is_empty:
        _fill(result, 0 if c is None else c)
    if is_empty:
        return unwrapped(result)

    total = operands.as_matrices(result)
    if runs is None:
        start = Start.FROM_ZERO if c is None else Start.ACCUMULATOR_FROM_C
        multiply(a, b, total, arithmetic, _execution(_UNBROKEN, threads), None, start)
    for part, chunk in runs or ():  # the kernel takes chunks of one length at a time
        k = slice(part.start, part.stop)
        left = _in_whole_fractals(a[..., k], chunk)
        right = _in_whole_fractals(b[..., k, :].mT, chunk).mT
        start = Start.FROM_ZERO if c is None and part.start == 0 else Start.SUM_FROM_C
        multiply(left, right, total, arithmetic, _execution(chunk, threads), None, start)
    return unwrapped(result)


_check_arithmetic = cached_check(Arithmetic.of_words)


@lru_cache(maxsize=256)
def _execution(chunk: int, threads: int | None) -> Execution:
    blocking = replace(LARGER_BLOCKING, bk=round_up(min(chunk, _UNBROKEN)))
    return Execution(blocking, may_keep_b=True, double_buffered=True, threads=threads)


def _read_words(name: str, value: ArrayLike, word: WordFormat) -> Operand:
    """Return words in FP32; or an FP16 array as it is, since the kernel widens it as it reads."""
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


def _in_whole_fractals(x: Operand, drain: int) -> Operand:
    """Pad each chunk of the rows with zeros, since the kernel drains only between fractals."""
    k = x.shape[-1]
    if drain % FRACTAL == 0 or drain >= k:
        return x
    whole, rest = divmod(k, drain)
    rows = x.shape[:-1]
    padded = np.zeros((*rows, pieces(k, drain), round_up(drain)), x.dtype)
    padded[..., :whole, :drain] = x[..., : k - rest].reshape(*rows, whole, drain)
    padded[..., -1, :rest] = x[..., k - rest :]
    return padded.reshape(*rows, -1)[..., : whole * round_up(drain) + rest]
