"""The range policy "check", and IEEE's answer for inf and NaN.

Neither costs a pass over ordinary input. A word that overflows, like an inf or a NaN, makes part
of C non-finite, which the write-back notices; only then are the operands searched for the cause.
"""

import numpy as np
from numpy.typing import NDArray

from ._arithmetic import FP16, Arithmetic, RangeError, Splitting
from ._operands import FP32Array, Operands, subscripted, without_repeats
from ._product import Execution, multiply
from ._words import column_extremes, first_faint_column, split_words

_ENTRIES_AT_A_TIME = 2**18
_WORD_NAMES = ("high", "low", "third")


def refuse_overflow(name: str, x: FP32Array, splitting: Splitting, cure: str = "") -> None:
    """Raise a RangeError for the first finite entry of `x` that overflows one of its words."""
    x = without_repeats(x)
    exponent_field = 0x8000 - (1 << splitting.word_format.precision - 1)
    done = 0
    chunks = np.nditer(
        x, ["external_loop", "buffered", "zerosize_ok"], order="C", buffersize=_ENTRIES_AT_A_TIME
    )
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


def cannot_overflow(operands: Operands, arithmetic: Arithmetic) -> bool:
    """Say whether every finite entry is below the top of its window. This reads them all."""
    return all(
        column_extremes(without_repeats(x)).largest.max() < splitting.window.ceiling
        for x, splitting in zip((operands.a, operands.b), arithmetic.splittings, strict=True)
    )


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
    """Give IEEE's answer to each entry of `c` whose row of `a` or column of `b` is not finite.

    That answer hangs only on signs, and only on the places along k that hold an inf or a NaN.
    """
    special = _non_finite_columns(a) | _non_finite_columns(b.mT)
    if not special.any():
        return
    answers = np.empty(c.shape, np.float32)
    one_word = Arithmetic.from_options(range_policy="ignore", scheme="fp16x1")
    multiply(_signs(a[..., special]), _signs(b[..., special, :]), answers, one_word, execution)
    np.copyto(c, answers, where=~np.isfinite(answers))


def _non_finite_columns(x: FP32Array) -> NDArray[np.bool]:
    return np.asarray(column_extremes(x).not_finite.reshape(-1, x.shape[-1]).any(axis=0))


def _signs(x: FP32Array) -> FP32Array:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(x), np.sign(x), x)
