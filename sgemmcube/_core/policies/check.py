"""The range policy "check": an error for what overflows a word, a warning for what is too small.

It costs no pass over ordinary input. A word that overflows, like an inf or a NaN, makes part of C
non-finite, which the write-back notices; only then are the operands searched for the cause.
"""

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FP16, Arithmetic, RangeError, Splitting, subscripted
from sgemmcube._core.conversions import round_entries
from sgemmcube._core.dispatch import multiply
from sgemmcube._core.execution import Execution
from sgemmcube._core.operands import FP32Array, Operands, without_repeats
from sgemmcube._core.scans import column_extremes, first_faint_column

from .base import Policy
from .special_values import restore_special_values

_ENTRIES_AT_A_TIME = 2**18
_WORD_NAMES = ("high", "low", "third")


class Check(Policy):
    """The paper's method, with its limits enforced."""

    refuses_overflow = True

    def is_uneventful(self, operands: Operands, arithmetic: Arithmetic) -> bool:
        for x, splitting in zip((operands.a, operands.b), arithmetic.splittings, strict=True):
            _, largest, not_finite = column_extremes(without_repeats(x))
            if not_finite.any() or largest.max() >= splitting.window.ceiling:
                return False
        return _describe_faint_line(operands, arithmetic) is None

    def review_rounding(self, c: FP32Array, rounded: NDArray[np.float16]) -> str | None:
        # The bits of inf are the greatest but NaN's: as signed if positive, unsigned if negative.
        positive, negative = (rounded.view(bits).max(initial=0) for bits in (np.int16, np.uint16))
        suspect = positive >= 0x7C00 or negative >= 0xFC00
        if suspect and (np.isinf(rounded) & np.isfinite(c)).any():
            return "the result overflows FP16; pass dtype=numpy.float32"
        return None

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> str | None:
        if not multiply(operands.a, operands.b, c, arithmetic, execution):
            refuse_overflow("a", operands.given_a, arithmetic.splittings[0])
            refuse_overflow("b", operands.given_b, arithmetic.splittings[1])
            restore_special_values(operands.a, operands.b, c, execution)
        return _describe_faint_line(operands, arithmetic)


def refuse_overflow(name: str, x: FP32Array, splitting: Splitting, cure: str = "") -> None:
    """Raise a RangeError for the first finite entry of `x` that overflows one of its words."""
    x = without_repeats(x)
    if not x.size or column_extremes(np.atleast_2d(x)).largest.max() < splitting.window.ceiling:
        return
    done = 0
    chunks = np.nditer(x, ["external_loop", "buffered"], order="C", buffersize=_ENTRIES_AT_A_TIME)
    for chunk in chunks:
        entries = np.asarray(chunk)
        overflowed = _overflowing_words(entries, splitting) & np.isfinite(entries)
        if overflowed.any():
            place = overflowed.any(axis=0).argmax()
            entry = subscripted(name, np.unravel_index(done + place, x.shape))
            word = int(overflowed[:, place].argmax())
            where = f" at scale_exponent={splitting.scale_exponent}" if word else ""
            raise RangeError(
                f"{entry} = {entries[place]!s} overflows the {_WORD_NAMES[word]} word{where}; "
                f"{cure or _cure(splitting)}"
            )
        done += entries.size


def _overflowing_words(x: FP32Array, splitting: Splitting) -> NDArray[np.bool]:
    """Say, for each word and each entry, whether the word is not finite."""
    word, marks = splitting.word_format, []
    with np.errstate(all="ignore"):
        for _ in range(splitting.words):
            rounded, _, _ = round_entries(x, word, splitting.rounding)
            marks.append(~np.isfinite(rounded))
            x = (x - rounded) * np.float32(2.0**splitting.scale_exponent)
    return np.array(marks)


def _cure(splitting: Splitting) -> str:
    fp16 = "" if splitting.word_format is FP16 else "an FP16 scheme and "
    return f'pass {fp16}range_policy="rescale"'


def _describe_faint_line(operands: Operands, arithmetic: Arithmetic) -> str | None:
    """Describe a non-zero row of A or column of B that lies wholly below the window, if any."""
    splitting, of_b = arithmetic.splittings
    a, b = without_repeats(operands.a), without_repeats(operands.b)
    if place := first_faint_column(a.mT, splitting.window.floor):
        line = "row " + subscripted("a", (*place, ":")) if operands.given_a.ndim > 1 else "a"
    elif place := first_faint_column(b, of_b.window.floor):
        splitting, index = of_b, (*place[:-1], ":", place[-1])
        line = "column " + subscripted("b", index) if operands.given_b.ndim > 1 else "b"
    else:
        return None
    return (
        f"{line} lies wholly below 2**{splitting.window.lowest}, where its words lose bits; "
        + _cure(splitting)
    )
