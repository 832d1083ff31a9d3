"""The paper's product, and its FP16 baseline."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sgemmcube._arithmetic import EngineLike, RangeWarning, Splitting, require_choice
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.ascend import Blocking

from .conversions import split_words
from .operands import FP32Array
from .options import check_options, listing_choices
from .output import Output, allocate_result, unwrapped
from .small import multiply_small


@listing_choices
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
        The order of the sums: {modes}.
    scale_exponent
        The paper's s_b, {scale_exponents}: low words are scaled by `2**scale_exponent`.
    range_policy
        What happens outside the window, which is [2**-14, 2**15) by default: {policies}.
        The default raises or warns, and "rescale" handles any FP32 input. Under those two, inf
        and NaN give IEEE's answer in the entries that they touch.
    scheme
        The words and products: {schemes}.
    engine
        The matrix unit: an `Engine`, a `TensorCore`, or one of {engines}.
    blocking
        Block sizes; by default the paper's best. The result depends on `bk` and `n_fused`, which
        follows from all three sizes unless it is given.
    pipeline
        "double" packs the next block of B while the current one is multiplied; "single" does not.
    threads
        The most threads to use. None follows OpenMP's limit.
    alpha, beta, out
        The result is `fl32(alpha * C) + fl32(beta * out)`. `out` is a float32 array, which may
        overlap an operand. With `beta=0` it is optional, and never read. Unlike the reference
        BLAS, `alpha=0` still propagates NaN.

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
        Under "check", if a non-zero row of `a` or column of `b` lies wholly below the window, or
        if entries below it may have cost an entry of the result its accuracy.
    """
    policy, arithmetic, execution = options = check_options(
        mode, scale_exponent, range_policy, scheme, engine, blocking, pipeline, threads
    )
    is_bare = out is None and type(alpha) is type(beta) is float and (alpha, beta) == (1, 0)
    if is_bare and (c := multiply_small(a, b, options)) is not None:
        return c

    with DefaultFloatEnvironment():
        operands = policy.read(a, b)
        output = Output.read(alpha, beta, out, operands.shape)

        # An error or a warning must leave `out` as it was, so C usually waits elsewhere.
        c = output.direct_target(operands)
        if c is None or not policy.is_uneventful(operands, arithmetic, execution):
            c = allocate_result(operands.shape)
        if problem := policy.compute(operands, c, arithmetic, execution):
            warnings.warn(problem, RangeWarning, stacklevel=2)

        output.finish(c)
    return unwrapped(c) if out is None else out


def hgemm(
    a: ArrayLike,
    b: ArrayLike,
    *,
    dtype: DTypeLike = np.float16,
    range_policy: str = "check",
    engine: EngineLike = "cube",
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
    policy, arithmetic, execution = check_options(
        "termwise", 0, range_policy, "fp16x1", engine, blocking, pipeline, threads
    )
    with DefaultFloatEnvironment():
        operands = policy.read(a, b)
        c = allocate_result(operands.shape)
        problems = [policy.compute(operands, c, arithmetic, execution)]

        result: NDArray[Any] = c
        if name == "float16":
            result = split_words(c, Splitting(words=1))[0].view(np.float16)
            problems.append(policy.review_rounding(c, result))
    if any(problems):
        warnings.warn("; also, ".join(filter(None, problems)), RangeWarning, stacklevel=2)
    return unwrapped(result)
