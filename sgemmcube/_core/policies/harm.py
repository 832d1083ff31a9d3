"""Finding an entry of C that the operands' entries below the window harm.

`_arithmetic/exposure.py` defines harm: an excess greater than |A||B|. Both would take a product to
compute, so each entry is cleared by the cheapest means that will do:

1. The operands' spans bound every excess. |C| bounds |A||B| from below, and so do its first terms.
2. The same, with a bound for each entry, from a scan of the rows of A and the columns of B.
3. A product of magnitudes and exposures, at two thirds of the cost of the product itself.
"""

import math
from functools import lru_cache

import numpy as np

from sgemmcube._arithmetic import BF16, CUBE, FP16, Arithmetic, Scheme, Splitting, product_shape
from sgemmcube._arithmetic.exposure import NEGLIGIBLE_EXCESS, reach
from sgemmcube._core import runtime
from sgemmcube._core.dispatch import multiply, spread
from sgemmcube._core.execution import Execution
from sgemmcube._core.operands import FP32Array, Operands, without_repeats
from sgemmcube._core.scans import Census, column_census, in_slabs
from sgemmcube._kernels import driver
from sgemmcube._kernels.records import Search, Span
from sgemmcube.analysis._sharp_bound import excess_allowance

# The second search gives up once its steps, a term each, have taken a fraction of a product's time.
_MULTIPLY_ADDS_PER_STEP, _STEPS_PER_PRODUCT, _STEPS_PER_CALL = 256, 64, 4096


@lru_cache(maxsize=256)
def make_test(arithmetic: Arithmetic, execution: Execution, k: int) -> driver.HarmTest:
    """Return the test. Words with FP32's exponents are tested only for a wholly small line."""
    of_a, of_b = arithmetic.splittings
    return driver.HarmTest(
        runtime.kernel(),
        (of_a.window.floor, of_b.window.floor),
        (reach(of_a), reach(of_b)) if of_a.word_format is FP16 else None,
        excess_allowance(k, execution.blocking),
        k * NEGLIGIBLE_EXCESS,
    )


def search_by_spans(
    operands: Operands,
    c: FP32Array,
    spans: list[Span],
    arithmetic: Arithmetic,
    execution: Execution,
) -> int:
    """The first search, which settles nearly every product."""
    a, b = spread(operands.a, c.shape[:-2]), spread(operands.b, c.shape[:-2])
    return make_test(arithmetic, execution, a.shape[-1]).search_by_spans(
        a, b, _if_contiguous(c), *spans
    )


def _if_contiguous(c: FP32Array) -> FP32Array | None:
    return c if c.flags.c_contiguous else None


def scan_lines(operands: Operands, arithmetic: Arithmetic) -> tuple[Census, Census]:
    """Return what the rows of A, and the columns of B, hold."""
    of_a, of_b = (
        column_census(_without_repeated_lines(lines), splitting.window.floor)
        for lines, splitting in zip((operands.a.mT, operands.b), arithmetic.splittings, strict=True)
    )
    return of_a, of_b


class Inquiry:
    """The question of harm, put to one product."""

    def __init__(self, operands: Operands, arithmetic: Arithmetic, execution: Execution) -> None:
        a, b = operands.a, operands.b
        self.shape = product_shape(a.shape, b.shape)
        self.operands, self.arithmetic, self.execution = operands, arithmetic, execution
        self.a, self.b = spread(a, self.shape[:-2]), spread(b, self.shape[:-2])
        self.test = make_test(arithmetic, execution, a.shape[-1])

    def find_harm(self, c: FP32Array, found: int) -> tuple[int, ...] | None:
        """Go on from what `search_by_spans` found, to the place of any harmed entry."""
        if found == Search.GAVE_UP:
            found = self._search_by_lines(
                _if_contiguous(c), *scan_lines(self.operands, self.arithmetic)
            )
        if found == Search.GAVE_UP:
            return self._search_by_product()
        return None if found < 0 else tuple(map(int, np.unravel_index(found, self.shape)))

    def is_cleared_beforehand(self, of_a: Census, of_b: Census) -> bool:
        """Say whether a search without C, and without a further product, rules out all harm."""
        is_fp16 = self.arithmetic.scheme.word_format is FP16
        return not is_fp16 or self._search_by_lines(None, of_a, of_b) in (
            Search.CLEARED,
            Search.OUTWEIGHED,
        )

    def _search_by_lines(self, c: FP32Array | None, of_a: Census, of_b: Census) -> int:
        *stack, m, n = self.shape
        a_lines, b_lines = (
            _bounds_on_lines(x, splitting.window.floor)
            for x, splitting in zip((of_a, of_b), self.arithmetic.splittings, strict=True)
        )
        (a_excess, a_size), (b_excess, b_size) = (
            x.reshape(-1, 2, x.shape[-1]).max(axis=(0, 2)).tolist() for x in (a_lines, b_lines)
        )
        most = a_excess * b_size + a_size * b_excess
        if not most:
            return Search.CLEARED
        lines = np.broadcast_to(a_lines, (*stack, 2, m)), np.broadcast_to(b_lines, (*stack, 2, n))
        work = max(m, 8) * self.a.shape[-1] * max(n, 8) // _MULTIPLY_ADDS_PER_STEP
        steps = math.prod(stack) * max(work, _STEPS_PER_PRODUCT) + _STEPS_PER_CALL
        return self.test.search_by_lines(self.a, self.b, c, *lines, most, min(steps, 2**62))

    def _search_by_product(self) -> tuple[int, ...] | None:
        *stack, m, n = self.shape
        k = self.a.shape[-1]
        margin = _margin(self.arithmetic, excess_allowance(k, self.execution.blocking))
        negligible = k * NEGLIGIBLE_EXCESS * 4.0**driver.LIFT_OF_EXPOSURES
        for rows in in_slabs(np.arange(m), n):
            left = self.a[..., rows, :]
            surplus = np.empty((*stack, left.shape[-2], n), np.float32)
            multiply(left, self.b, surplus, margin, self.execution)
            if (harmed := surplus > negligible).any():
                *item, row, column = map(int, np.unravel_index(harmed.argmax(), harmed.shape))
                return *item, int(np.arange(m)[rows][row]), column
        return None


def _bounds_on_lines(lines: Census, floor: float) -> FP32Array:
    """For each line: what its exposures can add to its magnitudes in all, and the greatest one."""
    largest = lines.extremes.largest
    greatest = np.where(largest > 0, np.maximum(largest, floor), 0)
    return np.concatenate([lines.below_floor * floor, greatest], axis=-2, dtype=np.float32)


def _without_repeated_lines(x: FP32Array) -> FP32Array:
    """Shrink the broadcast axes, but not that of k, along which entries are counted."""
    lines = without_repeats(x)
    return np.broadcast_to(lines, (*lines.shape[:-2], x.shape[-2], lines.shape[-1]))


@lru_cache(maxsize=16)
def _margin(arithmetic: Arithmetic, allowance: float) -> Arithmetic:
    """The arithmetic whose product is each entry's excess, less its allowance."""
    of_a, of_b = (
        Splitting(BF16, words=2, scale_exponent=0, exposure=(x.window.floor, reach(x), weight))
        for x, weight in zip(arithmetic.splittings, (-1 - allowance, 1), strict=True)
    )
    return Arithmetic("termwise", Scheme(BF16, ((0, 0), (1, 1))), CUBE, (of_a, of_b))
