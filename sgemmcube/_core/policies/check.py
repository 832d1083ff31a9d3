"""The range policy "check": an error for what overflows a word, a warning for what is too small.

It costs no pass over the operands unless they give cause. A word that overflows, like an inf or a
NaN, makes part of C non-finite, which the write-back notices; and the split notices small entries.
"""

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FP16, Arithmetic, Message, Option
from sgemmcube._core.dispatch import multiply
from sgemmcube._core.execution import Execution
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._kernels.driver import HarmTest
from sgemmcube._kernels.records import Search

from .base import Policy
from .harm import Inquiry, make_test, scan_lines, search_by_spans
from .overflow import refuse_overflow
from .small_entries import describe_faint_line, describe_harm
from .special_values import restore_special_values


class Check(Policy):
    """The paper's method, with its limits enforced."""

    refuses_overflow = True

    def is_uneventful(
        self, operands: Operands, arithmetic: Arithmetic, execution: Execution
    ) -> bool:
        scans = scan_lines(operands, arithmetic)
        for (lines, _), splitting in zip(scans, arithmetic.splittings, strict=True):
            if lines.not_finite.any() or lines.largest.max() >= splitting.window.ceiling:
                return False
        if describe_faint_line(operands, arithmetic):
            return False
        return Inquiry(operands, arithmetic, execution).is_cleared_beforehand(*scans)

    def quick_test(self, arithmetic: Arithmetic, execution: Execution, k: int) -> HarmTest:
        return make_test(arithmetic, execution, k)

    def review_rounding(self, c: FP32Array, rounded: NDArray[np.float16]) -> Message | None:
        # The bits of inf are the greatest but NaN's: as signed if positive, unsigned if negative.
        positive, negative = (rounded.view(bits).max(initial=0) for bits in (np.int16, np.uint16))
        suspect = positive >= 0x7C00 or negative >= 0xFC00
        if suspect and (np.isinf(rounded) & np.isfinite(c)).any():
            return Message("the result overflows FP16", fix=["pass dtype=numpy.float32"])
        return None

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        a, b, fix = operands.a, operands.b, _fix(arithmetic)
        finite, *spans = multiply(a, b, c, arithmetic, execution)
        if not finite:
            refuse_overflow("a", operands.given_a, arithmetic.splittings[0], fix)
            refuse_overflow("b", operands.given_b, arithmetic.splittings[1], fix)
            restore_special_values(a, b, c, execution)
        found = search_by_spans(operands, c, spans, arithmetic, execution)
        if found == Search.NONE_SMALL or (found == Search.OUTWEIGHED and finite):
            return None
        if faint_line := describe_faint_line(operands, arithmetic):
            return Message(faint_line, fix=fix)
        if place := Inquiry(operands, arithmetic, execution).find_harm(c, found):
            return Message(describe_harm(place, operands, arithmetic), fix=fix)
        return None


def _fix(arithmetic: Arithmetic) -> tuple[str, Option]:
    fp16 = "" if arithmetic.scheme.word_format is FP16 else "an FP16 scheme and "
    return f"pass {fp16}", Option("range_policy", "rescale")
