"""The range policy "check": an error for what overflows a word, a warning for what underflows.

It costs no pass over the operands unless they give cause. A word that overflows, like an inf or a
NaN, makes part of C non-finite, which the write-back notices; and the split notices small entries.
"""

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FP16, Arithmetic, Message, Option, RangeError
from sgemmcube._arithmetic.errors import OR_IGNORE, Part
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scheduling.dispatch import multiply
from sgemmcube._core.scheduling.execution import Execution
from sgemmcube._kernels.constants import Verdict
from sgemmcube._kernels.passes.underflow import LossSearch

from .base import Policy
from .messages import describe_loss, describe_row_or_column_below
from .overflow import describe_overflow, refuse_overflow_of_sums, sums_may_overflow
from .search import AccuracyCheck, prepare_search, scan_operands, search_by_ranges
from .special_values import restore_special_values


class CheckPolicy(Policy):
    """The paper's method, with its limits enforced."""

    checks_range = True

    def can_write_in_place(
        self, operands: Operands, arithmetic: Arithmetic, execution: Execution
    ) -> bool:
        scans = scan_operands(operands, arithmetic)
        for scan, splitting in zip(scans, arithmetic.splittings, strict=True):
            if scan.not_finite.any() or scan.largest.max() >= splitting.window.ceiling:
                return False
        largest = (float(scan.largest.max()) for scan in scans)
        if sums_may_overflow(arithmetic, operands.a.shape[-1], *largest):
            return False
        if describe_row_or_column_below(operands, arithmetic):
            return False
        return AccuracyCheck(operands, arithmetic, execution).is_cleared_beforehand(*scans)

    def shortcut_search(self, arithmetic: Arithmetic, execution: Execution, k: int) -> LossSearch:
        _, search = prepare_search(arithmetic, execution, k)
        return search

    def check_rounding(self, c: FP32Array, rounded: NDArray[np.float16]) -> Message | None:
        # Only NaN has greater bits than inf: read as signed for +inf, and as unsigned for -inf.
        positive, negative = (rounded.view(bits).max(initial=0) for bits in (np.int16, np.uint16))
        suspect = positive >= 0x7C00 or negative >= 0xFC00
        if suspect and (np.isinf(rounded) & np.isfinite(c)).any():
            return Message(
                "the result overflows FP16", fix=["pass dtype=numpy.float32", *OR_IGNORE]
            )
        return None

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        a, b, fix = operands.a, operands.b, _fix(arithmetic)
        finite, *ranges = multiply(a, b, c, arithmetic, execution, counts=operands.counts)
        if not finite:
            if overflow := describe_overflow(operands, arithmetic.splittings):
                raise RangeError(Message(*overflow.finding_parts, fix=fix))
            restore_special_values(a, b, c, execution)
        if sums_may_overflow(arithmetic, a.shape[-1], ranges[0][1], ranges[1][1]):
            refuse_overflow_of_sums(operands, c, arithmetic, execution)
        verdict, _ = finding = search_by_ranges(operands, c, ranges, arithmetic, execution)
        if verdict == Verdict.NO_UNDERFLOW or (verdict == Verdict.CLEARED_BY_BOUND and finite):
            return None
        if wholly_below := describe_row_or_column_below(operands, arithmetic):
            return Message(wholly_below, fix=fix)
        if place := AccuracyCheck(operands, arithmetic, execution).find_loss(c, finding, ranges):
            return Message(
                describe_loss(place, operands, arithmetic.splittings),
                ", so it may be inaccurate",
                fix=fix,
            )
        return None


def _fix(arithmetic: Arithmetic) -> tuple[Part, ...]:
    fp16 = "" if arithmetic.scheme.word_format is FP16 else "an FP16 scheme and "
    return f"pass {fp16}", Option("range_policy", "rescale"), *OR_IGNORE
