"""Runs of the driver: the arithmetic as a plan, the shape as a schedule."""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL, Arithmetic
from sgemmcube._kernels import driver
from sgemmcube._kernels.records import Outcome, Schedule, Shifts, Start

from . import runtime
from .execution import Execution
from .operands import FP32Array
from .plan import make_plan
from .schedule import Shape, choose_route, make_schedule
from .threads import startable_threads, usable_threads

T = TypeVar("T", bound=np.generic)

_DEEPEST_TINY = 64  # which bounds the time between two looks for Ctrl-C


def multiply(
    a: FP32Array,
    b: FP32Array,
    c: FP32Array,
    arithmetic: Arithmetic,
    execution: Execution,
    shifts: Shifts | None = None,
    start: Start = Start.FROM_ZERO,
) -> Outcome:
    """Write the product of two non-empty stacks to `c`.

    The operands of `mma` may be FP16, which the kernel widens as it reads.
    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    stack, (m, n), k = c.shape[:-2], c.shape[-2:], a.shape[-1]
    if stack:
        a, b = spread(a, stack), spread(b, stack)
        if shifts:
            shifts = Shifts(spread(shifts.of_a, stack), spread(shifts.of_b, stack), shifts.undo)
    may_go_unpacked = arithmetic.is_default and shifts is None
    is_long_stack = max(stack, default=0) >= 4
    if may_go_unpacked and is_long_stack and _are_tiny(m, k, n, execution):
        lines = _with_longest_stack_last(a, b.mT, c)
        return driver.multiply_tiny(runtime.kernel(), make_plan(arithmetic, False), *lines)
    if may_go_unpacked and are_dots(m, k, n, execution, is_long_stack):
        sizes = execution.blocking.bk, min(execution.blocking.n_fused or k, k)
        vectors = a, b.mT, c
        lines = _with_longest_stack_last(*vectors) if stack else [x.mT for x in vectors]
        return driver.multiply_dots(runtime.kernel(), make_plan(arithmetic, False), *sizes, *lines)

    shape = Shape(math.prod(stack), m, k, n)
    threads = shape.worthwhile_threads
    if threads > 1:
        threads = startable_threads(min(threads, usable_threads(execution.threads)))
    program = make_program(arithmetic, execution, shape, threads, may_go_unpacked)
    return program.multiply(runtime.kernel(), a, b, c, shifts, start)


def _with_longest_stack_last(*stacks: FP32Array) -> list[FP32Array]:
    lengths, axes = stacks[0].shape[:-2], list(range(stacks[0].ndim))
    axes.append(axes.pop(lengths.index(max(lengths))))
    return [x.transpose(axes) for x in stacks]


def are_dots(m: int, k: int, n: int, execution: Execution, many: bool = False) -> bool:
    """Say whether there are blocks enough to fill some lanes, and short enough for Ctrl-C."""
    return m == n == 1 and execution.blocking.bk <= min(k if many else k // 4, 2**16)


def _are_tiny(m: int, k: int, n: int, execution: Execution) -> bool:
    """Say whether each is one block, whose steps' words would fill at most half a fractal."""
    fits = max(m, n) <= FRACTAL and m * n <= driver.MOST_TINY_ENTRIES
    is_one_block = k <= min(execution.blocking.bk, _DEEPEST_TINY)
    return fits and is_one_block and (m + n) * min(k, FRACTAL) <= FRACTAL**2 // 2


def spread(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    """Broadcast matrices over a stack."""
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=256)
def make_program(
    arithmetic: Arithmetic, execution: Execution, shape: Shape, threads: int, may_go_unpacked: bool
) -> driver.Program:
    """Return all that the driver can know of a product before it sees the operands."""
    termwise, terms = arithmetic.mode == "termwise", len(arithmetic.scheme.products)
    schedule, transposed = _schedule(execution, shape, threads, termwise, terms, may_go_unpacked)
    return driver.Program(make_plan(arithmetic, transposed), schedule, execution.double_buffered)


@lru_cache(maxsize=256)  # for the probe, which runs thousands of engines on one shape
def _schedule(
    execution: Execution,
    shape: Shape,
    threads: int,
    termwise: bool,
    terms: int,
    may_go_unpacked: bool,
) -> tuple[Schedule, bool]:
    route, transposed = choose_route(shape, may_go_unpacked)
    if transposed:
        shape = shape._replace(m=shape.n, n=shape.m)
    blocking, may_keep_b = execution.blocking, execution.may_keep_b
    return make_schedule(shape, blocking, threads, termwise, may_keep_b, route, terms), transposed
