"""The error for operands, wider than FP32, whose product FP32's range would spoil."""

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import Message, RangeError, Splitting
from sgemmcube._arithmetic.errors import Part
from sgemmcube._arithmetic.formats import FP32
from sgemmcube._arithmetic.underflow import NARROWING_TOLERANCE, LossCriterion
from sgemmcube._core.operands import Operands, as_real_array, round_to_fp32

from .messages import describe_loss

_ONE_FP32_WORD = Splitting(FP32, words=1, scale_exponent=0)


def read_in_range(a: ArrayLike, b: ArrayLike, other_fix: tuple[Part, ...] = ()) -> Operands:
    """Round to FP32, unless an entry overflows, or underflows at the cost of an entry of C."""
    a, b = as_real_array("a", a), as_real_array("b", b)
    narrow_a, a_underflows = round_to_fp32("a", a, refuse_overflow=True, other_fix=other_fix)
    narrow_b, b_underflows = round_to_fp32("b", b, refuse_overflow=True, other_fix=other_fix)
    operands = Operands.pair(narrow_a, narrow_b)
    if (a_underflows or b_underflows) and 0 not in operands.shape:
        wide, splittings = Operands.pair(a, b), (_ONE_FP32_WORD, _ONE_FP32_WORD)
        # Rounding costs 2**-24 of the extra error bound, and each term may lose 2**-149.
        k, unit = wide.a.shape[-1], 2.0**-FP32.precision
        allowed = NARROWING_TOLERANCE / unit, k * FP32.least_subnormal / unit
        if place := LossCriterion(splittings, k, *allowed).first_loss(wide.a, wide.b):
            fix = "scale the data up first", *other_fix
            raise RangeError(Message(describe_loss(place, wide, splittings), fix=fix))
    return operands
