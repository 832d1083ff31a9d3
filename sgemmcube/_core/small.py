"""A short cut for small products, which take less time than `gemm`'s checks of their operands."""

from functools import lru_cache

import numpy as np

from sgemmcube._kernels import driver

from . import runtime
from .dispatch import is_better_transposed, is_long_dot, make_program
from .operands import FP32Array
from .options import Options
from .schedule import Shape

_FP32 = np.dtype(np.float32)


def multiply_small(a: object, b: object, options: Options) -> FP32Array | None:
    """Return the product of two plain FP32 matrices, if it is small and the policy accepts it."""
    if not (type(a) is np.ndarray and type(b) is np.ndarray and a.dtype is b.dtype is _FP32):
        return None
    prepared = _prepare(options, a.shape, b.shape)
    if prepared is None:
        return None
    program, shape, transposed = prepared
    c = np.empty(shape, _FP32)
    if transposed:
        finite, of_b, of_a = program.multiply(runtime.kernel(), b.T, a.T, c.T)
    else:
        finite, of_a, of_b = program.multiply(runtime.kernel(), a, b, c)
    policy, arithmetic, execution = options
    return c if policy.accepts(a, b, c, (finite, of_a, of_b), arithmetic, execution) else None


@lru_cache(maxsize=256)
def _prepare(
    options: Options, a: tuple[int, ...], b: tuple[int, ...]
) -> tuple[driver.Program, tuple[int, int], bool] | None:
    policy, arithmetic, execution = options
    if not (policy.multiplies_plainly and len(a) == len(b) == 2 and a[1] == b[0] and all(a + b)):
        return None
    (m, k), n = a, b[1]
    transposed = is_better_transposed(m, n)
    shape = Shape(1, n, k, m) if transposed else Shape(1, m, k, n)
    if shape.worthwhile_threads > 1 or is_long_dot(m, k, n, execution):
        return None
    unpacked = arithmetic.is_the_papers and shape.m == 1
    program = make_program(arithmetic, execution, transposed, shape, 1, "by rows" if unpacked else None)
    return program, (m, n), transposed
