"""The matrix engine on its own."""

import sys
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FRACTAL, TensorCore
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .dispatch import multiply
from .execution import LARGER_BLOCKING
from .operands import FP32Array, as_fp16, as_fp32
from .options import check_options
from .output import allocate_result, unwrapped

_ONE_UNBROKEN_BLOCK = replace(LARGER_BLOCKING, bk=sys.maxsize // FRACTAL * FRACTAL)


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
        policy, arithmetic, execution = check_options(
            "elementwise", 0, "ignore", "fp16x1", engine, _ONE_UNBROKEN_BLOCK, "double", threads
        )
        operands = policy.read(as_fp16("a", a), as_fp16("b", b))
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
    return unwrapped(result)
