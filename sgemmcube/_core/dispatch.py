"""Runs of the driver: the arithmetic as a plan, the shape as a schedule."""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL, Arithmetic
from sgemmcube._kernels import driver
from sgemmcube._kernels.records import Schedule, Shifts, Span, Start

from . import runtime
from .execution import Execution
from .operands import FP32Array
from .plan import make_plan
from .schedule import BOrder, Shape, make_schedule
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
) -> tuple[bool, Span, Span]:
    """Write the product of two non-empty stacks to `c`.

    Return whether all of it is finite, and the spans of A and B.
    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    stack, (m, n) = c.shape[:-2], c.shape[-2:]
    if stack:
        a, b = spread(a, stack), spread(b, stack)
        if shifts:
            shifts = Shifts(spread(shifts.of_a, stack), spread(shifts.of_b, stack), shifts.undo)
        elif arithmetic.is_the_papers and _are_tiny(m, a.shape[-1], n) and max(stack) >= 4:
            longest = stack.index(max(stack))
            lines = (np.moveaxis(x, longest, -1) for x in (a, b.mT, c))
            return driver.multiply_tiny(runtime.kernel(), make_plan(arithmetic, False), *lines)

    # Vectors run along the rows of C. Where those are short, compute its transpose.
    transposed = n < m and n < FRACTAL
    if transposed:
        a, b, c = b.mT, a.mT, c.mT
        if shifts:
            shifts = Shifts(shifts.of_b.mT, shifts.of_a.mT, shifts.undo)

    shape = Shape(math.prod(stack), a.shape[-2], a.shape[-1], b.shape[-1])
    threads = shape.worthwhile_threads
    if threads > 1:
        threads = startable_threads(min(threads, usable_threads(execution.threads)))
    unpacked_b: BOrder | None = None
    if shape.m == 1 and shifts is None and arithmetic.is_the_papers:
        unpacked_b = "by rows" if abs(b.strides[-1]) <= abs(b.strides[-2]) else "by columns"
    plan = make_plan(arithmetic, transposed)
    schedule = _schedule(execution, shape, threads, arithmetic.mode == "termwise", unpacked_b)
    finite, of_a, of_b = driver.multiply(
        runtime.kernel(), plan, schedule, execution.double_buffered, a, b, c, shifts, start
    )
    return (finite, of_b, of_a) if transposed else (finite, of_a, of_b)


def _are_tiny(m: int, k: int, n: int) -> bool:
    return max(m, k, n) <= FRACTAL and (m + n) * k <= FRACTAL**2 // 2


def spread(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    """Broadcast matrices over a stack."""
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=256)
def _schedule(
    execution: Execution, shape: Shape, threads: int, termwise: bool, unpacked_b: BOrder | None
) -> Schedule:
    return make_schedule(
        shape, execution.blocking, threads, termwise, execution.may_keep_b, unpacked_b
    )
