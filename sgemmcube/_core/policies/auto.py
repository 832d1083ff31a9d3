"""The range policy "auto": the published bits where they are good, and else the rescaled product.

The published bits are good if no word overflows, and if either the criterion of "check" clears
them, or each entry of C passes one of two tests. Both imply the bound of a silent "check":

1. It is within (7/8)·2**-20·|A||B| of the rescaled entry.
2. It is within 2**-20·(|A||B| + (3/4)·|AB|) + k·2**-149 of the exact one. This admits sums of one
   sign, whose own roundings can set the two products further apart than the first test allows.

No BLAS takes part, so the choice is the same on every machine.
"""

import math
from collections.abc import Iterator

import numpy as np

from sgemmcube._arithmetic import BF16, CUBE, Arithmetic, Message, Option, Scheme, Splitting
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._arithmetic.shapes import FRACTAL, unravelled, without_repeats
from sgemmcube._arithmetic.underflow import CLOSENESS, underflow_tolerance
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scans import in_slabs
from sgemmcube._core.scheduling.dispatch import multiply, over_stack
from sgemmcube._core.scheduling.execution import Execution
from sgemmcube._kernels.constants import Verdict
from sgemmcube._kernels.passes.misses import first_miss

from .check import CheckPolicy
from .messages import describe_loss
from .overflow import describe_overflow
from .rescale import Rescale
from .search import AccuracyCheck, search_by_ranges
from .special_values import restore_special_values

_RESCALE = Rescale()

_SAMPLED_ENTRIES, _SIDE_OF_CORNER = 8, 2
_FAR_BELOW = 2.0**-3  # of the window's floor
_PARTS_OF_LARGE_CORNER = 64  # so that trying it in vain adds about a twentieth
_SMALL_WORK = 2**16  # multiply-adds that take less time than any attempt to spare them
_SHORT_SUM = 4  # and so do sums of this many terms

_TRUNCATED = Splitting(BF16, words=1, scale_exponent=0, rounding="zero")
_TRUNCATED_PRODUCT = Arithmetic(
    "termwise", Scheme(BF16, ((0, 0),), "zero"), CUBE, (_TRUNCATED, _TRUNCATED)
)


class Auto(CheckPolicy):
    """Any finite FP32 input, leaving the paper's method only where it fails."""

    def expects_failure(self, a: FP32Array, b: FP32Array, arithmetic: Arithmetic) -> bool:
        for x, splitting in zip((a, b), arithmetic.splittings, strict=True):
            largest, window = max(map(abs, x.flat[:_SAMPLED_ENTRIES].tolist())), splitting.window
            if 0 < largest < _FAR_BELOW * window.floor or largest >= window.ceiling:
                return True
        return False

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        failure = None
        is_large = c.size > _SIDE_OF_CORNER**2 and not _is_small(c, operands.a.shape[-1])
        if is_large and self.expects_failure(operands.a, operands.b, arithmetic):
            failure = _try_corners(operands, c.shape, arithmetic, execution)
        failure = failure or _try_published(operands, c, arithmetic, execution)
        if failure is None:
            return None
        _RESCALE._multiply(operands, c, arithmetic, execution)
        return Message(
            *failure.finding_parts,
            ", so the product was rescaled, which goes beyond the paper",
            fix=("pass ", Option("range_policy", "rescale"), " to do so in silence", *OR_IGNORE),
        )


def _try_corners(
    operands: Operands, shape: tuple[int, ...], arithmetic: Arithmetic, execution: Execution
) -> Message | None:
    """Where a part of C fails, so does the whole, which then need not be computed twice.

    Just below the window only a few entries in a thousand fail, which takes a larger corner.
    """
    *stack, m, n = shape
    a, b = (x[(slice(1),) * (x.ndim - 2)] for x in (operands.given_a, operands.given_b))
    share = min(math.sqrt(math.prod(stack) / _PARTS_OF_LARGE_CORNER), 1)
    sides = [(_SIDE_OF_CORNER, _SIDE_OF_CORNER)]
    if math.prod(shape) * a.shape[-1] > 4 * _PARTS_OF_LARGE_CORNER * _SMALL_WORK:
        sides.append((math.ceil(share * m), math.ceil(share * n)))
    for rows, columns in sides:
        corner = Operands.pair(
            a[..., :rows, :] if a.ndim > 1 else a, b[..., :columns] if b.ndim > 1 else b
        )
        c = corner.as_matrices(np.empty(corner.shape, np.float32))
        if failure := _try_published(corner, c, arithmetic, execution):
            return failure
    return None


def _try_published(
    operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
) -> Message | None:
    """Write the paper's product to `c`. Unless its bits are good, say what is wrong with them."""
    a, b = operands.a, operands.b
    finite, *ranges = multiply(a, b, c, arithmetic, execution, counts=operands.counts)
    if not finite:
        if overflow := describe_overflow(operands, arithmetic.splittings):
            return overflow
        restore_special_values(a, b, c, execution)
    finding = search_by_ranges(operands, c, ranges, arithmetic, execution)
    if finding[0] in (Verdict.NO_UNDERFLOW, Verdict.CLEARED_BY_BOUND):
        return None
    in_doubt = AccuracyCheck(operands, arithmetic, execution).find_loss(c, finding, ranges)
    if in_doubt is None:
        return None
    for rows in _doubted_row_first(in_doubt[-2], c, a.shape[-1]):
        if miss := _first_miss(a[..., rows, :], b, c[..., rows, :], arithmetic, execution):
            *item, row, column = miss
            place = *item, rows.start + row, column
            return Message(describe_loss(place, operands, arithmetic.splittings))
    return None


def _doubted_row_first(doubted: int, c: FP32Array, k: int) -> Iterator[slice]:
    """Yield all the rows in slabs. One row in doubt mostly settles the matter, and costs little."""
    m, n = c.shape[-2:]
    if _is_small(c, k):
        yield slice(0, m)
        return
    if m > FRACTAL:
        yield slice(doubted, doubted + 1)
    yield from in_slabs(np.arange(m), n)  # type: ignore[misc]  # consecutive, so slices


def _first_miss(
    a: FP32Array, b: FP32Array, published: FP32Array, arithmetic: Arithmetic, execution: Execution
) -> tuple[int, ...] | None:
    """Return the index of the first entry that fails both tests."""
    shape, k = published.shape, a.shape[-1]
    rescaled, magnitudes = np.empty(shape, np.float32), None
    _RESCALE._multiply(Operands(a, b, a, b, shape), rescaled, arithmetic, execution)
    # A quick lower bound on |A||B| leaves few sums for FP64.
    if k > _SHORT_SUM and not _is_small(published, k):
        magnitudes = np.empty(shape, np.float32)
        multiply(_magnitudes(a), _magnitudes(b), magnitudes, _TRUNCATED_PRODUCT, execution)
    a, b = over_stack(a, shape[:-2]), over_stack(b, shape[:-2])
    tolerance = underflow_tolerance(arithmetic.splittings)
    index = first_miss(a, b, published, rescaled, magnitudes, tolerance, CLOSENESS)
    return None if index < 0 else unravelled(index, shape)


def _is_small(c: FP32Array, k: int) -> bool:
    return c.size * k <= _SMALL_WORK


def _magnitudes(x: FP32Array) -> FP32Array:
    return np.broadcast_to(np.abs(without_repeats(x)), x.shape)
