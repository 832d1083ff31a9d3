"""The range policy "check", and IEEE's answer for inf and NaN.

Neither costs a pass over ordinary input. A word that overflows, like an inf or a NaN, makes part
of C non-finite, which the write-back notices; only then are the operands searched for the cause.
"""

import numpy as np

from ._arithmetic import FP16, SIGNS, Arithmetic, RangeError, Splitting
from ._operands import FP32Array, Operands, subscripted, without_repeats
from ._product import Execution, multiply
from ._words import column_extremes, first_faint_column, in_slabs, marked_columns, split_words

_ENTRIES_AT_A_TIME = 2**18
_WORD_NAMES = ("high", "low", "third")


def refuse_overflow(name: str, x: FP32Array, splitting: Splitting, cure: str = "") -> None:
    """Raise a RangeError for the first finite entry of `x` that overflows one of its words."""
    x = without_repeats(x)
    if not x.size or column_extremes(np.atleast_2d(x)).largest.max() < splitting.window.ceiling:
        return
    exponent_field = 0x8000 - (1 << splitting.word_format.precision - 1)
    done = 0
    chunks = np.nditer(x, ["external_loop", "buffered"], order="C", buffersize=_ENTRIES_AT_A_TIME)
    for chunk in chunks:
        entries = np.asarray(chunk)
        words = np.array(split_words(entries, splitting))
        overflowed = (words & exponent_field == exponent_field) & np.isfinite(entries)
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


def _cure(splitting: Splitting) -> str:
    fp16 = "" if splitting.word_format is FP16 else "an FP16 scheme and "
    return f'pass {fp16}range_policy="rescale"'


def is_ordinary(operands: Operands, arithmetic: Arithmetic) -> bool:
    """Say whether all entries are finite, and under "check" below the ceiling. This reads them."""
    for x, splitting in zip((operands.a, operands.b), arithmetic.splittings, strict=True):
        _, largest, not_finite = column_extremes(without_repeats(x))
        too_large = arithmetic.range_policy == "check" and largest.max() >= splitting.window.ceiling
        if too_large or not_finite.any():
            return False
    return True


def describe_faint_line(operands: Operands, arithmetic: Arithmetic) -> str | None:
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


def restore_special_values(a: FP32Array, b: FP32Array, c: FP32Array, execution: Execution) -> None:
    """Give IEEE's answer to each entry of `c` whose row of `a` or column of `b` is not finite."""
    for left, right, product in ((a, b, c), (b.mT, a.mT, c.mT)):
        special = marked_columns(column_extremes(left.mT).not_finite)
        for rows in in_slabs(special, max(right.shape[-2:])):
            entries = product[..., rows, :]
            answers = np.empty(entries.shape, np.float32)
            multiply(left[..., rows, :], right, answers, SIGNS, execution)
            product[..., rows, :] = np.where(np.isfinite(answers), entries, answers)
