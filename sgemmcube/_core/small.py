"""A short cut for small products, which take less time than `gemm`'s checks of their operands."""

from functools import lru_cache

import numpy as np

from sgemmcube._kernels import driver

from . import runtime
from .dispatch import is_long_dot, make_program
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
    program, test, shape = prepared
    c = np.empty(shape, np.float32)
    return c if program.multiply_if_harmless(runtime.kernel(), test, a, b, c) else None


@lru_cache(maxsize=256)
def _prepare(
    options: Options, a: tuple[int, ...], b: tuple[int, ...]
) -> tuple[driver.Program, driver.HarmTest | None, tuple[int, int]] | None:
    policy, arithmetic, execution = options
    if not (policy.multiplies_plainly and len(a) == len(b) == 2 and a[1] == b[0] and all(a + b)):
        return None
    _, m, k, n = shape = Shape(1, a[0], b[0], b[1])
    if shape.worthwhile_threads > 1 or is_long_dot(m, k, n, execution):
        return None
    program = make_program(arithmetic, execution, shape, 1, arithmetic.is_the_papers)
    return program, policy.quick_test(arithmetic, execution, k), (m, n)
