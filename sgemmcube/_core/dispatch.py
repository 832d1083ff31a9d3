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
from .schedule import Shape, Unpacked, make_schedule
from .threads import startable_threads, usable_threads

T = TypeVar("T", bound=np.generic)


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

    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    stack, (m, n), k = c.shape[:-2], c.shape[-2:], a.shape[-1]
    if stack:
        a, b = spread(a, stack), spread(b, stack)
        if shifts:
            shifts = Shifts(spread(shifts.of_a, stack), spread(shifts.of_b, stack), shifts.undo)
    unpacked = arithmetic.is_the_papers and shifts is None
    if unpacked and stack and _are_tiny(m, k, n) and max(stack) >= 4:
        longest = stack.index(max(stack))
        lines = (np.moveaxis(x, longest, -1) for x in (a, b.mT, c))
        return driver.multiply_tiny(runtime.kernel(), make_plan(arithmetic, False), *lines)
    if unpacked and is_long_dot(m, k, n, execution):
        sizes = execution.blocking.bk, min(execution.blocking.n_fused or k, k)
        return driver.multiply_dots(runtime.kernel(), make_plan(arithmetic, False), *sizes, a, b, c)

    if transposed := is_better_transposed(m, n):
        a, b, c = b.mT, a.mT, c.mT
        if shifts:
            shifts = Shifts(shifts.of_b.mT, shifts.of_a.mT, shifts.undo)
    shape = Shape(math.prod(stack), a.shape[-2], k, b.shape[-1])
    threads = shape.worthwhile_threads
    if threads > 1:
        threads = startable_threads(min(threads, usable_threads(execution.threads)))
    path = unpacked_path(shape) if unpacked else None
    program = make_program(arithmetic, execution, transposed, shape, threads, path)
    finite, of_a, of_b = program.multiply(runtime.kernel(), a, b, c, shifts, start)
    return (finite, of_b, of_a) if transposed else (finite, of_a, of_b)


def is_better_transposed(m: int, n: int) -> bool:
    """Vectors run along the rows of C. Where those are short, its transpose is computed."""
    return n < FRACTAL < m


def unpacked_path(shape: Shape) -> Unpacked | None:
    """Name the path for the paper's own arithmetic, if its words are used too seldom to pack."""
    if max(shape.m, shape.k, shape.n) <= FRACTAL:
        return "one fractal"
    return "single row" if shape.m == 1 else None


def is_long_dot(m: int, k: int, n: int, execution: Execution) -> bool:
    """Say whether there are blocks enough to fill some lanes, and short enough for Ctrl-C."""
    return m == n == 1 and execution.blocking.bk <= min(k // 4, 2**16)


def _are_tiny(m: int, k: int, n: int) -> bool:
    return max(m, k, n) <= FRACTAL and (m + n) * k <= FRACTAL**2 // 2


def spread(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    """Broadcast matrices over a stack."""
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=256)
def make_program(
    arithmetic: Arithmetic,
    execution: Execution,
    transposed: bool,
    shape: Shape,
    threads: int,
    unpacked: Unpacked | None,
) -> driver.Program:
    """Return all that the driver can know of a product before it sees the operands."""
    schedule = _schedule(execution, shape, threads, arithmetic.mode == "termwise", unpacked)
    return driver.Program(make_plan(arithmetic, transposed), schedule, execution.double_buffered)


@lru_cache(maxsize=256)  # for the probe, which runs thousands of engines on one shape
def _schedule(
    execution: Execution, shape: Shape, threads: int, termwise: bool, unpacked: Unpacked | None
) -> Schedule:
    return make_schedule(
        shape, execution.blocking, threads, termwise, execution.may_keep_b, unpacked
    )
