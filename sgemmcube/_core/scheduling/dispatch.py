"""Running the driver, with a plan made from the arithmetic and a schedule made from the shape."""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Arithmetic
from sgemmcube._core import runtime
from sgemmcube._core.operands import FP32Array
from sgemmcube._kernels.constants import Route, Start
from sgemmcube._kernels.driver import Program
from sgemmcube._kernels.records import Operand, OperandCounts, Outcome, Schedule, Shifts

from .execution import Execution
from .plan import make_plan
from .routes import SINGLE_THREADED, Shape, choose_route
from .schedule import make_schedule, shape_to_schedule, worthwhile_threads
from .threads import startable_threads, usable_threads

T = TypeVar("T", bound=np.generic)


def multiply(
    a: Operand,
    b: Operand,
    c: FP32Array,
    arithmetic: Arithmetic,
    execution: Execution,
    shifts: Shifts | None = None,
    start: Start = Start.FROM_ZERO,
    counts: OperandCounts | None = None,
) -> Outcome:
    """Write the product of two non-empty stacks to `c`.

    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    if stack := c.shape[:-2]:
        a, b = over_stack(a, stack), over_stack(b, stack)
        if shifts:
            shifts = Shifts(over_stack(shifts.of_a, stack), over_stack(shifts.of_b, stack))
    program = _program_for(c, a.shape[-1], arithmetic, execution, shifted=shifts is not None)
    return program.multiply(runtime.kernel(), a, b, c, shifts, start, counts)


def multiply_in_one_band(
    a: FP32Array,
    b: FP32Array,
    c: FP32Array,
    arithmetic: Arithmetic,
    execution: Execution,
    counts: OperandCounts | None,
) -> bool:
    """Multiply under "rescale", if one shift is enough for each row and column. Say if it was."""
    a, b = over_stack(a, c.shape[:-2]), over_stack(b, c.shape[:-2])
    program = _program_for(c, a.shape[-1], arithmetic, execution, shifted=True)
    return program.multiply_in_one_band(runtime.kernel(), a, b, c, counts)


def _program_for(
    c: FP32Array, k: int, arithmetic: Arithmetic, execution: Execution, shifted: bool
) -> Program:
    shape = Shape(c.shape[:-2], c.shape[-2], k, c.shape[-1])
    bk, by_columns = execution.blocking.bk, is_column_major(c)
    route, transposed = choose_route(shape, bk, arithmetic.is_default, shifted, by_columns)
    threads = 1 if route in SINGLE_THREADED else worthwhile_threads(shape)
    if threads > 1:
        threads = startable_threads(min(threads, usable_threads(execution.threads)))
    scheduled = shape_to_schedule(shape, route)
    return make_program(arithmetic, execution, scheduled, route, transposed, threads)


def is_column_major(c: FP32Array) -> bool:
    """Say whether `c` is one matrix, of several rows and columns, in Fortran's order."""
    return c.ndim == 2 and c.flags.fnc


def over_stack(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    """Broadcast matrices over a stack."""
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=1024)
def make_program(
    arithmetic: Arithmetic,
    execution: Execution,
    shape: Shape,
    route: Route,
    transposed: bool,
    threads: int,
) -> Program:
    """Return all that the driver can know of a product before it sees the operands."""
    if transposed:
        shape = shape._replace(m=shape.n, n=shape.m)
    termwise, terms = arithmetic.mode == "termwise", len(arithmetic.scheme.products)
    schedule = _schedule(execution, shape, route, threads, termwise, terms)
    return Program(make_plan(arithmetic, transposed), schedule, execution.double_buffered)


@lru_cache(maxsize=256)  # for the probe, which runs thousands of engines on one shape
def _schedule(
    execution: Execution, shape: Shape, route: Route, threads: int, termwise: bool, terms: int
) -> Schedule:
    blocking, may_keep_b = execution.blocking, execution.may_keep_b
    return make_schedule(shape, blocking, threads, termwise, may_keep_b, route, terms)
