"""The paper's product, and its FP16 baseline."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sgemmcube._arithmetic import (
    EngineLike,
    Message,
    Mode,
    RangePolicy,
    SchemeName,
    Splitting,
    issue_range_warning,
    require_choice,
)
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.ascend import Blocking
from sgemmcube.ascend._blocking import Pipeline

from .conversions import split_words
from .operands import FP32Array
from .options import check_options
from .output import Output, allocate_result, unwrapped
from .shortcut import multiply_small

# The shortcut compares alpha and beta as they are. Other types are checked on the usual way.
_SCALAR_TYPES = frozenset({float, int, np.float32, np.float64})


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
    pipeline: Pipeline = "double",
    threads: int | None = None,
    alpha: float = 1.0,
    beta: float = 0.0,
    out: FP32Array | None = None,
) -> FP32Array:
    """Multiply two matrices to FP32 accuracy, with products of FP16 words alone.

    Each entry is split into a high and a low word, and three of the four products of words are
    summed in FP32, as in [1]_. The bits of the result never depend on the CPU, the threads or the
    operands' layout in memory.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`: vectors, stacks, broadcasting and empty axes
        all work. Other dtypes are rounded to FP32 first.
    mode : {"termwise", "elementwise", "reordered"}, default "termwise"
        The order of the sums. "termwise" sums each product of words apart, and joins them at the
        end. "elementwise" keeps one running sum. "reordered" does too, but adds up each block's
        small products first.
    scale_exponent : int, default 12
        The paper's s_b, from -18 to 40: low words are scaled by ``2**scale_exponent``. It sets the
        window, the magnitudes that FP16 words hold to full accuracy: [2**-14, 2**15) by default.
    range_policy : {"auto", "check", "ignore", "saturate", "rescale"}, optional
        What to do about entries outside the window. "check", "ignore" and "saturate" give the
        paper's bits: "check" raises or warns, "ignore" lets a word overflow to inf, and "saturate"
        converts as the 910A does, with ±65504 for overflow and inf, and 0 for NaN. "rescale" goes
        beyond the paper: it shifts each row and column into the window, and so takes any FP32
        input. "auto" gives the paper's bits if they are accurate, and else those of "rescale",
        with a warning. The default is "auto", or "check" with another `scheme` or
        `scale_exponent`. Only "check" and "ignore" take other words than FP16. Except under
        "ignore" and "saturate", inf and NaN give IEEE's answer in the entries that they touch.
    scheme : str, default "fp16x3"
        The format of the words, and the number of products: "fp16x3", "fp16x1", "fp16x2", "fp16x4",
        "fp16x3-rz" (with words truncated toward zero), "bf16x1", "bf16x3", "bf16x6", "bf16x9",
        "tf32x1" or "tf32x3".
    engine : str or Engine, default "cube"
        The matrix unit. The models of the Cube are "cube", "cube-rz", "cube-tree", "cube-fused"
        and "910b"; those of CPUs are "sequential", a plain running sum, and "avx512-bf16"; and the
        GPUs are "v100", "a100", "ada", "h100", "b200", "mi100", "mi200" and "mi300x".
    blocking : Blocking, optional
        Block sizes. The default gives the bits of ``Blocking()``, the paper's best. The bits depend
        on `bk` and `n_fused`, and `n_fused` follows from all three sizes unless it is given.
    pipeline : {"double", "single"}, default "double"
        "double" packs the next block of B while the current one is multiplied; "single" loads, and
        then computes. The bits are the same.
    threads : int, optional
        The most threads to use. The default follows OpenMP's limit, so `threadpoolctl` works.
    alpha, beta : float, default 1.0 and 0.0
        The result is ``fl32(alpha * C) + fl32(beta * out)``, with both factors rounded to FP32.
        Unlike the reference BLAS, ``alpha=0`` still propagates NaN.
    out : ndarray of float32, optional
        A writable array of the result's shape, which may overlap an operand. It is needed, and
        read, only if `beta` is not 0. An error leaves it unchanged.

    Returns
    -------
    ndarray of float32
        `out` if it was given, or else a new array; for two vectors, a scalar.

    Raises
    ------
    RangeError
        Under "check", if a finite entry overflows a word, or a sum overflows FP32. Under "auto",
        "check" and "rescale", if a wider float is too large for FP32, or so small that rounding it
        costs an entry of the result its accuracy.
    TypeError
        If an operand is complex, masked, sparse or not numeric.
    ValueError
        If the shapes do not fit, or the options have no defined meaning together.

    Warns
    -----
    RangeWarning
        Under "auto", if the product was rescaled. Under "check", if a non-zero row of `a` or column
        of `b` lies wholly below the window, or if entries below it may have cost an entry of the
        result its accuracy.

    See Also
    --------
    hgemm : The plain FP16 product.
    sgemmcube.analysis.advise : Tell whether given data suit the window.

    References
    ----------
    .. [1] Xue et al., "SGEMM-cube", arXiv 2507.23387. https://arxiv.org/abs/2507.23387

    Examples
    --------
    The low word keeps a bit that FP16 alone would lose:

    >>> from sgemmcube import gemm
    >>> float(gemm([1 + 2**-20, -1], [1, 1])) == 2**-20
    True

    Entries far outside the window are rescaled. Asking for that saves time, and a warning:

    >>> gemm([[1e20, 1e-20]], [[1, 0], [0, 1]], range_policy="rescale")
    array([[1.e+20, 1.e-20]], dtype=float32)
    """
    options = check_options(
        mode, scale_exponent, range_policy, scheme, engine, blocking, pipeline, threads
    )
    are_scalars = type(alpha) in _SCALAR_TYPES and type(beta) in _SCALAR_TYPES
    wants_c_alone = out is None and are_scalars and alpha == 1 and beta == 0
    if wants_c_alone and (c := multiply_small(a, b, options)) is not None:
        return c

    policy, arithmetic, execution = options
    with DefaultFloatEnvironment():
        operands = policy.read(a, b)
        output = Output.read(alpha, beta, out, operands.shape)

        # An error or a warning must leave `out` as it was, so C usually goes to a new array.
        c = output.direct_target(operands)
        if c is None or not policy.can_write_in_place(operands, arithmetic, execution):
            c = allocate_result(operands.shape)
        problem = policy.compute(operands, c, arithmetic, execution)
        if policy.checks_range:
            output.refuse_underflow(c)
        if problem:
            issue_range_warning(problem)

        output.finish(c)
    return unwrapped(c) if out is None else out


def hgemm(
    a: ArrayLike,
    b: ArrayLike,
    *,
    dtype: DTypeLike = np.float16,
    range_policy: RangePolicy = "check",
    engine: EngineLike = "cube",
    blocking: Blocking | None = None,
    pipeline: Pipeline = "double",
    threads: int | None = None,
) -> NDArray[np.floating[Any]]:
    """Multiply in plain FP16, the paper's baseline.

    The operands are rounded to FP16, and their products summed in FP32, in termwise's order.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`.
    dtype : numpy.float16 or numpy.float32, default numpy.float16
        The result's type. `numpy.float32` skips the last rounding. A result too large for FP16
        becomes inf under every range policy.
    range_policy : {"check", "auto", "ignore", "saturate", "rescale"}, default "check"
        As for `gemm`. The window is [2**-14, 65520).
    engine : str or Engine, default "cube"
        The matrix unit, as for `gemm`.
    blocking : Blocking, optional
        Block sizes, as for `gemm`.
    pipeline : {"double", "single"}, default "double"
        As for `gemm`. The bits are the same.
    threads : int, optional
        The most threads to use. The default follows OpenMP's limit.

    Returns
    -------
    ndarray of `dtype`
        A new array; for two vectors, a scalar.

    Raises
    ------
    RangeError
        Under "check", if a finite entry of an operand overflows FP16.

    Warns
    -----
    RangeWarning
        Under "check" and "auto", where `gemm` would warn, and if the result overflows FP16.

    Examples
    --------
    >>> from sgemmcube import hgemm
    >>> hgemm([[1 + 2**-20, 2], [3, 4]], [1, 0])
    array([1., 3.], dtype=float16)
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
            problems.append(policy.check_rounding(c, result))
    if any(problems):
        issue_range_warning(reduce(Message.also, filter(None, problems)))
    return unwrapped(result)
