"""A short cut for small products, which take less time than `gemm`'s checks of their operands."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import product_shape
from sgemmcube._kernels import driver

from . import runtime
from .dispatch import are_dots, make_program
from .operands import FP32Array
from .options import Options
from .output import unwrapped
from .schedule import Shape

_FP32 = np.dtype(np.float32)
_LONGEST_STACK = 64  # beyond which tiny products are quicker with the lanes across the stack


class _Prepared(NamedTuple):
    program: driver.Program
    test: driver.HarmTest | None
    shape_of_c: tuple[int, ...]
    shape_of_result: tuple[int, ...]
    """Without the axes that vectors leave out."""


def multiply_small(a: object, b: object, options: Options) -> FP32Array | None:
    """Return the product of two plain FP32 arrays, if it is small and the policy accepts it."""
    if not (type(a) is np.ndarray and type(b) is np.ndarray and a.dtype is b.dtype is _FP32):
        return None
    prepared = _prepare(options, a.shape, b.shape)
    if prepared is None:
        return None
    program, test, shape_of_c, shape_of_result = prepared
    left, right = a if a.ndim > 1 else a[np.newaxis], b if b.ndim > 1 else b[:, np.newaxis]
    c = np.empty(shape_of_c, np.float32)
    if not program.multiply_if_harmless(runtime.kernel(), test, left, right, c):
        return None
    return c if left is a and right is b else unwrapped(c.reshape(shape_of_result))


@lru_cache(maxsize=256)
def _prepare(options: Options, a: tuple[int, ...], b: tuple[int, ...]) -> _Prepared | None:
    policy, arithmetic, execution = options
    if not (policy.multiplies_plainly and a and b and all(a + b)):
        return None
    *stack_of_a, m, k = a if len(a) > 1 else (1, *a)
    *stack_of_b, rows_of_b, n = b if len(b) > 1 else (*b, 1)
    stack = stack_of_a or stack_of_b
    if k != rows_of_b or stack_of_b not in (stack, []):
        return None
    shape = Shape(math.prod(stack), m, k, n)
    if shape.items > _LONGEST_STACK or shape.worthwhile_threads > 1 or are_dots(m, k, n, execution):
        return None
    program = make_program(arithmetic, execution, shape, 1, arithmetic.is_default)
    test = policy.quick_test(arithmetic, execution, k)
    return _Prepared(program, test, (*stack, m, n), product_shape(a, b))
