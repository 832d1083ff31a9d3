"""The errors for an entry that overflows a word, and for a sum that overflows FP32."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import (
    FP16,
    Arithmetic,
    Message,
    Option,
    RangeError,
    Splitting,
    subscripted,
)
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._arithmetic.shapes import first_true, without_repeats
from sgemmcube._core.conversions import round_entries
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scans import column_statistics
from sgemmcube._core.scheduling.dispatch import multiply
from sgemmcube._core.scheduling.execution import Execution

from .messages import entry_of_c

_ENTRIES_AT_A_TIME = 2**18
_WORD_NAMES = ("high", "low", "third")


def describe_overflow(
    operands: Operands, splittings: tuple[Splitting, Splitting]
) -> Message | None:
    """Describe the first finite entry of A, or else of B, that overflows one of its words."""
    in_a = describe_overflow_in("a", operands.given_a, splittings[0])
    return in_a or describe_overflow_in("b", operands.given_b, splittings[1])


def describe_overflow_in(name: str, x: FP32Array, splitting: Splitting) -> Message | None:
    """Describe the first finite entry of `x` that overflows one of its words."""
    x = without_repeats(x)
    if not x.size or column_statistics(np.atleast_2d(x)).largest.max() < splitting.window.ceiling:
        return None
    done = 0
    chunks = np.nditer(x, ["external_loop", "buffered"], order="C", buffersize=_ENTRIES_AT_A_TIME)
    for chunk in chunks:
        entries = np.asarray(chunk)
        overflowed = _overflowing_words(entries, splitting) & np.isfinite(entries)
        if overflowed.any():
            place = overflowed.any(axis=0).argmax()
            entry = subscripted(name, np.unravel_index(done + place, x.shape))
            word = int(overflowed[:, place].argmax())
            finding = f"{entry} = {entries[place]!s} overflows the {_WORD_NAMES[word]} word"
            scale = (" at ", Option("scale_exponent", splitting.scale_exponent)) if word else ()
            return Message(finding, *scale)
        done += entries.size
    return None


def sums_may_overflow(arithmetic: Arithmetic, k: int, largest_a: float, largest_b: float) -> bool:
    """Say whether operands with these greatest magnitudes leave a sum any chance to overflow."""
    return arithmetic.scheme.word_format is not FP16 and not k * largest_a * largest_b < 2.0**127


def refuse_overflow_of_sums(
    operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
) -> None:
    """Raise for an entry of `c` that overflowed FP32, although its row and column are finite."""
    a, b = operands.a, operands.b
    if arithmetic.hides_overflow:
        to_nearest = replace(arithmetic, engine=replace(arithmetic.engine, rounding="nearest"))
        c = np.empty_like(c)
        multiply(a, b, c, to_nearest, execution)
    is_special = column_statistics(a.mT).not_finite.mT | column_statistics(b).not_finite
    if (overflows := ~(np.isfinite(c) | is_special)).any():
        finding = f"the sum for {entry_of_c(first_true(overflows), operands)} overflows FP32"
        raise RangeError(Message(finding, fix=("scale the data down first", *OR_IGNORE)))


def _overflowing_words(x: FP32Array, splitting: Splitting) -> NDArray[np.bool]:
    """Say, for each word and each entry, whether the word is not finite."""
    word, marks = splitting.word_format, []
    with np.errstate(all="ignore"):
        for _ in range(splitting.words):
            rounded, _, _ = round_entries(x, word, splitting.rounding)
            marks.append(~np.isfinite(rounded))
            x = (x - rounded) * np.float32(2.0**splitting.scale_exponent)
    return np.array(marks)
