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
    EngineLike,
    find_engine,
    find_format,
    require_choice,
    require_count,
)
from sgemmcube._host.foreign import by_value
from sgemmcube.ascend import Blocking

from ._arrays import as_matrices, zeros
from ._engines import steps
from ._modes import product
from ._policies import check, refuse_overflow, rescaled_product
from ._splitting import rounded, words_of

__all__ = ["gemm", "mma", "round_to", "split"]


@np.errstate(all="ignore")
def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: str = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Return the high and low words, as `sgemmcube.split` does."""
    if range_policy == "rescale":
        raise ValueError('split cannot apply range_policy "rescale"')
    splitting, _ = Arithmetic.from_options("termwise", scale_exponent, range_policy).splittings
    x = np.asarray(by_value(x), np.float32)
    high, low = words_of(x, splitting)
    if range_policy == "check":
        refuse_overflow("x", x, splitting)
        low = np.where(np.isfinite(x), low, 0)
    return np.asarray(high, np.float16), np.asarray(low, np.float16)


@np.errstate(all="ignore")
def round_to(x: ArrayLike, word_format: str, rounding: str = "nearest") -> NDArray[np.float32]:
    """Return the words, as `sgemmcube.round_to` does under the range policy "ignore"."""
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
    word_format: str = "fp16",
    drain: int | None = None,
) -> NDArray[np.float32]:
    """Return the engine's steps from `c`, as `sgemmcube.mma` does."""
    word = find_format(word_format)
    step, drain = find_engine(engine, word), require_count("drain", drain)
    a, b, shape = as_matrices(a, b)
    total = zero = zeros(a, b)
    if c is not None:
        total = (
            np.broadcast_to(np.asarray(by_value(c), np.float32), shape).reshape(zero.shape).copy()
        )
    if drain:
        for first in range(0, a.shape[-1], drain):
            k = slice(first, first + drain)
            total = total + steps(zero, a[..., k], b[..., k, :], step, word)
    elif a.shape[-1]:
        total = steps(total, a, b, step, word)
    return total.reshape(shape)[()]


@np.errstate(all="ignore")
def gemm(
    a: ArrayLike,
    b: ArrayLike,
    mode: str = "termwise",
    *,
    scale_exponent: int = 12,
    range_policy: str = "check",
    scheme: str = "fp16x3",
    engine: EngineLike = "cube",
    blocking: Blocking | None = None,
) -> NDArray[np.float32]:
    """Return the product, as `sgemmcube.gemm` does."""
    arithmetic = Arithmetic.from_options(mode, scale_exponent, range_policy, scheme, engine)
    a, b, shape = as_matrices(a, b)
    if range_policy == "check" and 0 not in shape:
        check(a, b, *arithmetic.splittings)
    multiply = rescaled_product if range_policy == "rescale" else product
    c = multiply(a, b, arithmetic, blocking or Blocking())
    if range_policy in ("check", "rescale"):
        signs_a, signs_b = (np.where(np.isfinite(x), np.sign(x), x) for x in (a, b))
        ieee = steps(zeros(a, b), signs_a, signs_b, CUBE, FP16)
        c = np.where(np.isfinite(ieee), c, ieee)
    return c.reshape(shape)[()]
