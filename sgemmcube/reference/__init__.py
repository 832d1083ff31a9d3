"""The arithmetic in plain NumPy: slow, short, and written to be read beside the paper.

The kernels are held to these bits. Nothing falls back to this package, and it checks little.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    CUBE,
    FP16,
    ROUNDINGS,
    Arithmetic,
    Drain,
    EngineLike,
    Mode,
    RangePolicy,
    Rounding,
    SchemeName,
    SplitPolicy,
    WordFormatName,
    chunk_runs,
    find_engine,
    find_format,
    require_choice,
)
from sgemmcube._host.foreign import by_value
from sgemmcube.ascend import Blocking

from ._arrays import as_matrices, zeros
from ._engines import steps
from ._modes import product
from ._policies import checked_product, published_or_rescaled, refuse_overflow, rescaled_product
from ._splitting import rounded, words_of

__all__ = ["gemm", "mma", "round_to", "split"]

_PRODUCTS = {"auto": published_or_rescaled, "check": checked_product, "rescale": rescaled_product}
"""The policies that do more than run the formulas."""


@np.errstate(all="ignore")
def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: SplitPolicy = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Split FP32 values into two FP16 words, as `sgemmcube.split` does.

    Parameters
    ----------
    x : array_like
        Real values, of any shape.
    scale_exponent : int, default 12
        The paper's s_b.
    range_policy : {"check", "ignore", "saturate"}, default "check"
        What to do about overflow.

    Returns
    -------
    high : ndarray of float16
        The nearest FP16 numbers.
    low : ndarray of float16
        What they leave, times ``2**scale_exponent``.
    """
    if str(range_policy) in ("auto", "rescale"):
        raise ValueError(f'split cannot apply range_policy "{range_policy}"')
    splitting, _ = Arithmetic.from_options("termwise", scale_exponent, range_policy).splittings
    x = np.asarray(by_value(x), np.float32)
    high, low = words_of(x, splitting)
    if range_policy == "check":
        refuse_overflow("x", x, splitting)
        low = np.where(np.isfinite(x), low, 0)
    return np.asarray(high, np.float16), np.asarray(low, np.float16)


@np.errstate(all="ignore")
def round_to(
    x: ArrayLike, word_format: WordFormatName, rounding: Rounding = "nearest"
) -> NDArray[np.float32]:
    """Round values to a word format, as `sgemmcube.round_to` does under "ignore".

    Parameters
    ----------
    x : array_like
        Real values, of any shape.
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}
        The format to round to.
    rounding : {"nearest", "zero", "away"}, default "nearest"
        To nearest with ties to even, toward zero, or to nearest with ties away from zero.

    Returns
    -------
    ndarray of float32
        The words.
    """
    word = find_format(word_format)
    words = rounded(
        np.asarray(by_value(x), np.float64), word, require_choice("rounding", rounding, ROUNDINGS)
    )
    return np.where(np.isfinite(words) | word.has_inf, words, np.nan)[()]


@np.errstate(all="ignore")
def mma(
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike | None = None,
    *,
    engine: EngineLike = "cube",
    word_format: WordFormatName = "fp16",
    drain: Drain | None = None,
) -> NDArray[np.float32]:
    """Run the matrix engine alone, as `sgemmcube.mma` does.

    Parameters
    ----------
    a, b : array_like
        Words, with shapes as for `numpy.matmul`.
    c : array_like, optional
        What the accumulator starts from.
    engine : str or Engine, default "cube"
        The matrix unit.
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}, default "fp16"
        The format of the words.
    drain : int or sequence of int, optional
        Split k into chunks of this length, or of these lengths. Start the accumulator from zero in
        each, and add the results in FP32.

    Returns
    -------
    ndarray of float32
        The product.
    """
    word = find_format(word_format)
    step = find_engine(engine, word)
    a, b, shape = as_matrices(a, b)
    total = zero = zeros(a, b)
    if c is not None:
        total = (
            np.broadcast_to(np.asarray(by_value(c), np.float32), shape).reshape(zero.shape).copy()
        )
    if drain is not None:
        for part, chunk in chunk_runs(drain, a.shape[-1]):
            for first in part[::chunk]:
                k = slice(first, min(first + chunk, part.stop))
                total = total + steps(zero, a[..., k], b[..., k, :], step, word)
    elif a.shape[-1]:
        total = steps(total, a, b, step, word)
    return total.reshape(shape)[()]


@np.errstate(all="ignore")
def gemm(
    a: ArrayLike,
    b: ArrayLike,
    mode: Mode = "termwise",
    *,
    scale_exponent: int = 12,
    range_policy: RangePolicy | None = None,
    scheme: SchemeName = "fp16x3",
    engine: EngineLike = "cube",
    blocking: Blocking | None = None,
) -> NDArray[np.float32]:
    """Multiply two matrices to the bits of `sgemmcube.gemm`, which describes each option in full.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`.
    mode : {"termwise", "elementwise", "reordered"}, default "termwise"
        The order of the sums.
    scale_exponent : int, default 12
        The paper's s_b.
    range_policy : {"auto", "check", "ignore", "saturate", "rescale"}, optional
        What to do about entries outside the window.
    scheme : str, default "fp16x3"
        The format of the words, and the number of products.
    engine : str or Engine, default "cube"
        The matrix unit.
    blocking : Blocking, optional
        Block sizes; by default ``Blocking()``.

    Returns
    -------
    ndarray of float32
        The product.

    Examples
    --------
    >>> import numpy as np, sgemmcube
    >>> x = np.random.default_rng(0).standard_normal((20, 20))
    >>> sgemmcube.reference.gemm(x, x).tobytes() == sgemmcube.gemm(x, x).tobytes()
    True
    """
    arithmetic = Arithmetic.from_options(mode, scale_exponent, range_policy, scheme, engine)
    a, b, shape = as_matrices(a, b)
    multiply = _PRODUCTS.get(arithmetic.range_policy, product)
    c = multiply(a, b, arithmetic, blocking or Blocking())
    if arithmetic.range_policy in _PRODUCTS:
        signs_a, signs_b = (np.where(np.isfinite(x), np.sign(x), x) for x in (a, b))
        ieee = steps(zeros(a, b), signs_a, signs_b, CUBE, FP16)
        c = np.where(np.isfinite(ieee), c, ieee)
    return c.reshape(shape)[()]
