"""A shortcut for small products, which take less time than `gemm`'s checks of their operands.

It skips only work in Python: the route, and so the bits, are those of the usual way.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sgemmcube._arithmetic import FRACTAL, product_shape
from sgemmcube._kernels.driver import Program
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._kernels.passes.underflow import LossSearch
from sgemmcube._kernels.records import OperandCounts

from . import runtime
from .operands import FP32Array
from .options import Options
from .output import unwrapped
from .scheduling.dispatch import is_column_major, make_program
from .scheduling.routes import Shape, choose_route
from .scheduling.schedule import shape_to_schedule, worthwhile_threads

_FP32 = np.dtype(np.float32)
# A product that the policy does not accept at once is computed again, which long stacks often risk.
_LONGEST_STACK = 64
_WORK_FOR_A_GUESS = 2**22  # multiply-adds


@dataclass(frozen=True, slots=True)  # read more quickly than a named tuple
class _SmallProduct:
    program: Program
    shifts_operands: bool
    is_worth_a_guess: bool
    """Whether asking the policy to foresee a failure costs next to nothing beside the product."""
    search: LossSearch | None
    shape_of_c: tuple[int, ...]
    shape_of_result: tuple[int, ...]
    """Without the axes that vectors leave out."""


def multiply_small(
    a: object,
    b: object,
    options: Options,
    c: FP32Array | None = None,
    counts: OperandCounts | None = None,
) -> FP32Array | None:
    """Return the product of two plain FP32 arrays, if it is small and the policy accepts it.

    If `c` is given, it is a contiguous stack or a column-major matrix, and may be overwritten in
    either case.
    """
    if not (type(a) is np.ndarray and type(b) is np.ndarray and a.dtype == b.dtype == _FP32):
        return None
    prepared = _prepare(options, a.shape, b.shape, c is not None and is_column_major(c))
    if prepared is None:
        return None
    if prepared.is_worth_a_guess and options.policy.expects_failure(a, b, options.arithmetic):
        return None
    program, search = prepared.program, prepared.search
    left, right = a if a.ndim > 1 else a[np.newaxis], b if b.ndim > 1 else b[:, np.newaxis]
    if c is None:
        c = np.empty(prepared.shape_of_c, np.float32)
    if prepared.shifts_operands:
        is_done = program.multiply_in_one_band(runtime.kernel(), left, right, c, counts)
    else:
        is_done = program.multiply_and_check(runtime.kernel(), search, left, right, c, counts)
    if not is_done:
        return None
    return c if left is a and right is b else unwrapped(c.reshape(prepared.shape_of_result))


@lru_cache(maxsize=1024)
def _prepare(
    options: Options, a: tuple[int, ...], b: tuple[int, ...], by_columns: bool
) -> _SmallProduct | None:
    policy, arithmetic, execution = options
    if not (a and b and all(a + b)) or (policy.checks_range and arithmetic.hides_overflow):
        return None
    *stack_of_a, m, k = a if len(a) > 1 else (1, *a)
    *stack_of_b, rows_of_b, n = b if len(b) > 1 else (*b, 1)
    stack = stack_of_a or stack_of_b
    if k != rows_of_b or stack_of_b not in (stack, []):
        return None
    shape = Shape(tuple(stack), m, k, n)
    if shape.items > _LONGEST_STACK or worthwhile_threads(shape) > 1:
        return None
    shifted, bk = policy.shifts_operands, execution.blocking.bk
    route, transposed = choose_route(shape, bk, arithmetic.is_default, shifted, by_columns)
    scheduled = shape_to_schedule(shape, route)
    with DefaultFloatEnvironment():  # in another rounding mode, even `2.0**n` may be inexact
        program = make_program(arithmetic, execution, scheduled, route, transposed, 1)
        search = policy.shortcut_search(arithmetic, execution, k)
    is_worth_a_guess = shape.items * max(m, FRACTAL) * k * n >= _WORK_FOR_A_GUESS
    return _SmallProduct(
        program, shifted, is_worth_a_guess, search, (*stack, m, n), product_shape(a, b)
    )
