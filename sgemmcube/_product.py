"""One run of the driver: the arithmetic as a plan, the shape as a schedule."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _runtime
from ._arithmetic import FRACTAL, MODES, Arithmetic, Splitting, TensorCore, require_choice
from ._kernels import driver
from ._operands import FP32Array
from ._schedule import BOrder, Schedule, Shape, make_schedule
from ._threads import require_threads, startable_threads, usable_threads
from .ascend import Blocking
from .ascend._blocking import PIPELINES

T = TypeVar("T", bound=np.generic)

_PAPERS_BLOCKING = Blocking()
# The same bits. With fewer products to share the cost of packing, larger blocks must share it.
LARGER_BLOCKING = replace(_PAPERS_BLOCKING, bm=352, bn=288, device=None)


@dataclass(frozen=True, eq=False)  # hashed by identity, which is quick
class Execution:
    """A checked combination of `gemm`'s scheduling options."""

    blocking: Blocking
    may_keep_b: bool
    """Whether B may be split once for many block rows. A given blocking is run to the letter."""
    double_buffered: bool
    threads: int | None

    @classmethod
    def from_options(
        cls, arithmetic: Arithmetic, blocking: object, pipeline: object, threads: object
    ) -> Self:
        """Check the options, and fill in the default blocking."""
        may_keep_b = blocking is None
        if blocking is None:
            blocking = LARGER_BLOCKING if len(arithmetic.scheme.products) < 3 else _PAPERS_BLOCKING
        if not isinstance(blocking, Blocking):
            raise TypeError(f"blocking must be a sgemmcube.Blocking or None, not {blocking!r}")
        double_buffered = require_choice("pipeline", pipeline, PIPELINES) == "double"
        return cls(blocking, may_keep_b, double_buffered, require_threads(threads))


class Plan(NamedTuple):
    """An `Arithmetic`, in the driver's terms."""

    mode: int
    a_splitting: Splitting
    b_splitting: Splitting
    engine: tuple[int, int, bool]
    """Length, fraction bits (0 unless a tensor core), and whether it rounds toward zero."""
    products: tuple[tuple[int, int, float], ...]
    """Word of A, word of B and weight, in the order of computing."""


class Shifts(NamedTuple):
    """The powers of two by which "rescale" multiplies rows of A and columns of B while packing."""

    of_a: NDArray[np.int32]
    of_b: NDArray[np.int32]
    undo: bool
    """Whether C is scaled back."""


def multiply(
    a: FP32Array,
    b: FP32Array,
    c: FP32Array,
    arithmetic: Arithmetic,
    execution: Execution,
    shifts: Shifts | None = None,
    start_from_c: bool = False,
) -> bool:
    """Write the product of two non-empty stacks to `c`, and return whether all of it is finite.

    No range is checked here. A word that overflows leaves inf or NaN in every entry it touches.
    """
    stack, (m, n) = c.shape[:-2], c.shape[-2:]
    if stack:
        a, b = _spread(a, stack), _spread(b, stack)
        if shifts:
            shifts = Shifts(_spread(shifts.of_a, stack), _spread(shifts.of_b, stack), shifts.undo)
        elif arithmetic.is_the_papers and _are_tiny(m, a.shape[-1], n) and max(stack) >= 4:
            longest = stack.index(max(stack))
            lines = (np.moveaxis(x, longest, -1) for x in (a, b.mT, c))
            return driver.multiply_tiny(_runtime.kernel(), _make_plan(arithmetic, False), *lines)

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
    plan, schedule = _prepare(arithmetic, execution, transposed, shape, threads, unpacked_b)
    return driver.multiply(
        _runtime.kernel(), plan, schedule, execution.double_buffered, a, b, c, shifts, start_from_c
    )


def _are_tiny(m: int, k: int, n: int) -> bool:
    return max(m, k, n) <= FRACTAL and (m + n) * k <= FRACTAL**2 // 2


def _spread(x: NDArray[T], stack: tuple[int, ...]) -> NDArray[T]:
    return x if x.shape[:-2] == stack else np.broadcast_to(x, stack + x.shape[-2:])


@lru_cache(maxsize=256)
def _prepare(
    arithmetic: Arithmetic,
    execution: Execution,
    transposed: bool,
    shape: Shape,
    threads: int,
    unpacked_b: BOrder | None,
) -> tuple[Plan, Schedule]:
    termwise = arithmetic.mode == "termwise"
    schedule = make_schedule(
        shape, execution.blocking, threads, termwise, execution.may_keep_b, unpacked_b
    )
    return _make_plan(arithmetic, transposed), schedule


def _make_plan(arithmetic: Arithmetic, transposed: bool) -> Plan:
    weighted = zip(arithmetic.scheme.products, arithmetic.weights, strict=True)
    products = [(j, i, weight) if transposed else (i, j, weight) for (i, j), weight in weighted]
    if arithmetic.mode == "reordered":
        products.append(products.pop(0))
    of_a, of_b = arithmetic.splittings[:: -1 if transposed else 1]
    engine = arithmetic.engine
    steps: tuple[int, int, bool]
    if isinstance(engine, TensorCore):
        steps = engine.length, engine.fraction_bits, True
    else:
        steps = engine.length, 0, engine.toward_zero
    return Plan(MODES.index(arithmetic.mode), of_a, of_b, steps, tuple(products))
