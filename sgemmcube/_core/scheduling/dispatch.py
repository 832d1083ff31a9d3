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
from sgemmcube._kernels.records import Operand, Outcome, Schedule, Shifts

from .execution import Execution
from .plan import make_plan
from .routes import SINGLE_THREADED, Shape, choose_route
from .schedule import make_schedule, worthwhile_threads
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
) -> Outcome:
    """Write the product of two non-empty stacks to `c`.

    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    stack, (m, n), k = c.shape[:-2], c.shape[-2:], a.shape[-1]
    if stack:
        a, b = over_stack(a, stack), over_stack(b, stack)
        if shifts:
            of_a, of_b = over_stack(shifts.of_a, stack), over_stack(shifts.of_b, stack)
            shifts = Shifts(of_a, of_b, shifts.undo)
    shape = Shape(stack, m, k, n)
    may_go_unpacked = arithmetic.is_default and shifts is None
    route, transposed = choose_route(shape, execution.blocking.bk, may_go_unpacked)
    threads = 1 if route in SINGLE_THREADED else worthwhile_threads(shape)
    if threads > 1:
        threads = startable_threads(min(threads, usable_threads(execution.threads)))
    program = make_program(arithmetic, execution, shape, route, transposed, threads)
    return program.multiply(runtime.kernel(), a, b, c, shifts, start)


def over_stack(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    """Broadcast matrices over a stack."""
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=256)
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
