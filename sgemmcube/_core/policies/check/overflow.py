"""The error for an entry that overflows a word."""

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Message, Option, RangeError, Splitting, subscripted
from sgemmcube._arithmetic.errors import Part
from sgemmcube._core.conversions import round_entries
from sgemmcube._core.operands import FP32Array, without_repeats
from sgemmcube._core.scans import column_statistics

_ENTRIES_AT_A_TIME = 2**18
_WORD_NAMES = ("high", "low", "third")


def refuse_overflow(name: str, x: FP32Array, splitting: Splitting, fix: tuple[Part, ...]) -> None:
    """Raise a RangeError for the first finite entry of `x` that overflows one of its words."""
    x = without_repeats(x)
    if not x.size or column_statistics(np.atleast_2d(x)).largest.max() < splitting.window.ceiling:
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
            finding = f"{entry} = {entries[place]!s} overflows the {_WORD_NAMES[word]} word"
            scale = (" at ", Option("scale_exponent", splitting.scale_exponent)) if word else ()
            raise RangeError(Message(finding, *scale, fix=fix))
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
