"""The arithmetic in plain NumPy: slow, short, and written to be read beside the paper.

The kernels are held to these bits. Nothing falls back to this package, and it checks little.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Arithmetic, FloatEngine, TensorCore, find_engine
from sgemmcube.ascend import Blocking

from ._arrays import as_matrices, zeros
from ._engines import steps
from ._modes import product
from ._policies import check, refuse_overflow, rescaled_product
from ._splitting import words_of

__all__ = ["gemm", "mma", "split"]


@np.errstate(all="ignore")
def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: str = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Return the high and low words, as `sgemmcube.split` does."""
    if range_policy == "rescale":
        raise ValueError('split cannot apply range_policy "rescale"')
    splitting, _ = Arithmetic.from_options("termwise", scale_exponent, range_policy).splittings
    x = np.asarray(x, np.float32)
    high, low = words_of(x, splitting)
    if range_policy == "check":
        refuse_overflow("x", x, splitting)
        low = np.where(np.isfinite(x), low, 0)
    return np.asarray(high, np.float16), np.asarray(low, np.float16)


@np.errstate(all="ignore")
def mma(
    a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None, *, engine: str | TensorCore = "cube"
) -> NDArray[np.float32]:
    """Return one unbroken run of the engine's steps from `c`, as `sgemmcube.mma` does."""
    a, b, shape = as_matrices(a, b)
    acc = zeros(a, b)
    if c is not None:
        start = np.broadcast_to(np.asarray(c, np.float32), shape).reshape(acc.shape)
        acc = acc + start if a.shape[-1] else start.copy()
    return steps(acc, a, b, find_engine(engine)).reshape(shape)[()]


@np.errstate(all="ignore")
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
        ieee = steps(zeros(a, b), signs_a, signs_b, FloatEngine(1))
        c = np.where(np.isfinite(ieee), c, ieee)
    return c.reshape(shape)[()]
