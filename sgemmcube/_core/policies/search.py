"""Finding an entry of C that loses accuracy to the operands' entries below the window.

`_arithmetic/underflow.py` has the criterion, which compares an entry's extra error bound with its
|A||B|. Each would take a product to compute, so three searches are tried, the cheapest first:

1. By ranges. Each operand's least and greatest magnitude limit the extra error bound of every
   entry. An entry is cleared once |C|, or the first terms of its |A||B|, exceed that limit.
   If that takes too many terms, the means and variances of the rows and columns may clear all.
2. By rows and columns. The same, with a limit for each entry, from a scan of both operands.
   If one is much the smaller, as activations are beside weights, a scan of that one is tried first.
3. By product. A product of magnitudes and effective magnitudes evaluates the criterion for all
   entries, at two thirds of the cost of the product itself.

These know only FP16 words. Data seldom reach the floor of the others, and NumPy tests those.
"""

import math
from functools import lru_cache

import numpy as np

from sgemmcube._arithmetic import BF16, CUBE, Arithmetic, Scheme, Splitting, product_shape
from sgemmcube._arithmetic.shapes import first_true, unravelled, without_repeats
from sgemmcube._arithmetic.splitting import MagnitudeWords
from sgemmcube._arithmetic.underflow import LossCriterion
from sgemmcube._core import runtime
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scans import ColumnStatistics, column_statistics, in_slabs
from sgemmcube._core.scheduling.dispatch import is_column_major, multiply, over_stack
from sgemmcube._core.scheduling.execution import Execution
from sgemmcube._kernels.constants import MAGNITUDE_WORD_SHIFT, MUCH_SMALLER, Verdict
from sgemmcube._kernels.passes.underflow import LossSearch
from sgemmcube._kernels.records import Finding, MagnitudeRange
from sgemmcube.analysis._sharp_bound import loss_criterion

# The second search has a budget of terms, which keeps it to a fraction of the product's time.
_MULTIPLY_ADDS_PER_TERM, _LEAST_TERMS_PER_PRODUCT, _TERMS_PER_CALL = 256, 64, 4096
_MOST_ENTRIES_FOR_NUMPY = 2**22  # more would take much memory, and hold up a Ctrl-C
_MARGIN = 2  # on limits that are summed in FP32, and that must not contradict the third search


@lru_cache(maxsize=256)
def prepare_search(
    arithmetic: Arithmetic, execution: Execution, k: int
) -> tuple[LossCriterion, LossSearch]:
    """Return the criterion, and the compiled search for it, which works with any kernel."""
    criterion = loss_criterion(arithmetic.splittings, k, execution.blocking)
    return criterion, LossSearch(criterion)


def search_by_ranges(
    operands: Operands,
    c: FP32Array,
    ranges: list[MagnitudeRange],
    arithmetic: Arithmetic,
    execution: Execution,
) -> Finding:
    """Run the first search, which settles nearly every product."""
    a, b = over_stack(operands.a, c.shape[:-2]), over_stack(operands.b, c.shape[:-2])
    _, search = prepare_search(arithmetic, execution, a.shape[-1])
    return search.by_ranges(runtime.kernel(), a, b, _if_contiguous(c), *ranges)


def scan_operands(
    operands: Operands, arithmetic: Arithmetic
) -> tuple[ColumnStatistics, ColumnStatistics]:
    """Return the statistics of the rows of A, and of the columns of B."""
    of_a, of_b = (
        column_statistics(_without_repeated_columns(x), floor=splitting.window.floor)
        for x, splitting in zip((operands.a.mT, operands.b), arithmetic.splittings, strict=True)
    )
    return of_a, of_b


class AccuracyCheck:
    """The second and third search, on one product."""

    def __init__(self, operands: Operands, arithmetic: Arithmetic, execution: Execution) -> None:
        a, b = operands.a, operands.b
        self.shape = product_shape(a.shape, b.shape)
        self.operands, self.arithmetic, self.execution = operands, arithmetic, execution
        self.a, self.b = over_stack(a, self.shape[:-2]), over_stack(b, self.shape[:-2])
        self.criterion, self.search = prepare_search(arithmetic, execution, a.shape[-1])

    def find_loss(
        self, c: FP32Array, by_ranges: Finding, ranges: list[MagnitudeRange]
    ) -> tuple[int, ...] | None:
        """Go on from the first search, and return the index of an entry that loses accuracy."""
        if not self.criterion.has_compiled_search:
            return self.criterion.first_loss(self.operands.a, self.operands.b)
        verdict, index = by_ranges
        if verdict == Verdict.GAVE_UP:
            if self._is_cleared_by_smaller_operand(_if_contiguous(c), ranges):
                return None
            if self._is_cleared_by_moments():
                return None
            statistics = scan_operands(self.operands, self.arithmetic)
            verdict, index = self._search_by_rows_and_columns(_if_contiguous(c), *statistics)
        if verdict == Verdict.GAVE_UP:
            return self._search_by_product()
        if verdict == Verdict.LOSS_FOUND:
            return unravelled(index, self.shape)
        return None

    def is_cleared_beforehand(self, of_a: ColumnStatistics, of_b: ColumnStatistics) -> bool:
        """Say whether the second search rules out all loss, even before C is computed."""
        if not self.criterion.has_compiled_search:
            return not (of_a.below_floor.any() or of_b.below_floor.any())
        verdict, _ = self._search_by_rows_and_columns(None, of_a, of_b)
        return verdict in (Verdict.CLEARED, Verdict.CLEARED_BY_BOUND)

    def _is_cleared_by_moments(self) -> bool:
        """The first search has tried this already, unless one operand is much the smaller."""
        shorter, longer = sorted(self.shape[-2:])
        if longer < MUCH_SMALLER * shorter:
            return False
        return self.search.by_moments(runtime.kernel(), self.a, self.b)

    @np.errstate(all="ignore")
    def _is_cleared_by_smaller_operand(
        self, c: FP32Array | None, ranges: list[MagnitudeRange]
    ) -> bool:
        """Run the second search, knowing no more of the larger operand than its range."""
        sides = self.operands.a.mT, self.operands.b
        smaller = int(sides[1].size < sides[0].size)
        x, floor = sides[smaller], self.criterion.floors[smaller]
        other, other_floor = sides[1 - smaller], self.criterion.floors[1 - smaller]
        is_finite = max(ranges[0][1], ranges[1][1]) < math.inf
        if not is_finite or x.size > min(other.size // MUCH_SMALLER, _MOST_ENTRIES_FOR_NUMPY):
            return False
        # Effective magnitudes add at most `floor` to each small entry of x, which meets at most the
        # other's greatest; and at most `other_floor` to each of the other's, which meets one of x.
        sizes = np.abs(x, dtype=np.float32)
        small = np.add.reduce((sizes < floor) & (sizes > 0), -2, np.float32, keepdims=True)
        of_x = _MARGIN * np.concatenate([small * floor, sizes.sum(-2, keepdims=True)], axis=-2)
        of_other = np.array([[other_floor], [max(ranges[1 - smaller][1], other_floor)]], np.float32)
        bounds = (of_other, of_x) if smaller else (of_x, of_other)
        verdict, _ = self._search_within(c, *bounds)
        return verdict == Verdict.CLEARED_BY_BOUND

    def _search_by_rows_and_columns(
        self, c: FP32Array | None, of_a: ColumnStatistics, of_b: ColumnStatistics
    ) -> Finding:
        return self._search_within(c, *map(_bounds, (of_a, of_b), self.criterion.floors))

    def _search_within(
        self, c: FP32Array | None, of_rows: FP32Array, of_columns: FP32Array
    ) -> Finding:
        *stack, m, n = self.shape
        (a_added, a_greatest), (b_added, b_greatest) = (
            x.reshape(-1, 2, x.shape[-1]).max(axis=(0, 2)).tolist() for x in (of_rows, of_columns)
        )
        extra_limit = a_added * b_greatest + a_greatest * b_added
        if not extra_limit:
            return Verdict.CLEARED, 0
        bounds = (
            np.broadcast_to(of_rows, (*stack, 2, m)),
            np.broadcast_to(of_columns, (*stack, 2, n)),
        )
        work = max(m, 8) * self.criterion.k * max(n, 8) // _MULTIPLY_ADDS_PER_TERM
        budget = math.prod(stack) * max(work, _LEAST_TERMS_PER_PRODUCT) + _TERMS_PER_CALL
        return self.search.by_rows_and_columns(
            runtime.kernel(), self.a, self.b, c, *bounds, extra_limit, min(budget, 2**62)
        )

    def _search_by_product(self) -> tuple[int, ...] | None:
        *stack, m, n = self.shape
        arithmetic = _arithmetic_of(self.criterion)
        negligible = self.criterion.negligible * 4.0**MAGNITUDE_WORD_SHIFT
        for rows in in_slabs(np.arange(m), n):
            left = self.a[..., rows, :]
            over_allowance = np.empty((*stack, left.shape[-2], n), np.float32)
            multiply(left, self.b, over_allowance, arithmetic, self.execution)
            if (loses := over_allowance > negligible).any():
                *item, row, column = first_true(loses)
                return *item, int(np.arange(m)[rows][row]), column
        return None


def _if_contiguous(c: FP32Array) -> FP32Array | None:
    return c if c.flags.c_contiguous or is_column_major(c) else None


def _bounds(columns: ColumnStatistics, floor: float) -> FP32Array:
    """Return two rows: the most that effective magnitudes add to each column, and the greatest."""
    greatest = np.where(columns.largest > 0, np.maximum(columns.largest, floor), 0)
    return np.concatenate([columns.below_floor * floor, greatest], axis=-2, dtype=np.float32)


def _without_repeated_columns(x: FP32Array) -> FP32Array:
    """Shrink the broadcast axes, except that of k, along which entries are counted."""
    distinct = without_repeats(x)
    return np.broadcast_to(distinct, (*distinct.shape[:-2], x.shape[-2], distinct.shape[-1]))


@lru_cache(maxsize=16)
def _arithmetic_of(criterion: LossCriterion) -> Arithmetic:
    """Return the arithmetic whose product is each entry's extra error bound, less its allowance."""
    weights = -1 - criterion.allowance, 1
    of_a, of_b = (
        Splitting(BF16, words=2, scale_exponent=0, magnitude_words=MagnitudeWords(*fields))
        for fields in zip(criterion.floors, criterion.max_ratios, weights, strict=True)
    )
    return Arithmetic("termwise", Scheme(BF16, ((0, 0), (1, 1))), CUBE, (of_a, of_b))
