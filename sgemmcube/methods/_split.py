"""Splitting operands into words: each word is the rounding of what the earlier ones left."""

from collections.abc import Sequence

import numpy as np

from sgemmcube._arithmetic import (
    FP16,
    EngineLike,
    Message,
    RangeError,
    Rounding,
    Splitting,
    WordFormatName,
    find_engine,
    find_format,
)
from sgemmcube._core.conversions import round_entries
from sgemmcube._core.operands import FP32Array, first_marked
from sgemmcube._core.rounding import round_to

from ._factors import Factor, Factors
from ._words import Words

RN: Rounding = "nearest"
RA: Rounding = "away"
RZ: Rounding = "zero"


def words_of(
    x: FP32Array,
    word_format: WordFormatName,
    roundings: Sequence[Rounding],
    scale_exponent: int = 0,
) -> list[FP32Array]:
    """Return one word for each rounding. Each residual is first scaled by 2**scale_exponent."""
    words = [_round(x, word_format, roundings[0])]
    for rounding in roundings[1:]:
        x = x - words[-1]
        if scale_exponent:
            x *= 2.0**scale_exponent
        words.append(_round(x, word_format, rounding))
    return words


def split(
    factors: Factors,
    engine: EngineLike,
    word_format: WordFormatName,
    roundings: Sequence[Rounding],
    scale_exponent: int = 0,
    *,
    words_of_b: int | None = None,
) -> Words:
    """Split both operands, unscaled. Raise if a word overflows, and warn of underflow."""
    word = find_format(word_format)
    find_engine(engine, word)
    a = words_of(factors.a.matrices, word_format, roundings, scale_exponent)
    b = words_of(factors.b.matrices, word_format, roundings[:words_of_b], scale_exponent)
    fix = ["scale the data", ", or take BF16 or TF32 words" if word is FP16 else ""]
    windows = [Splitting(word, len(words), scale_exponent).window for words in (a, b)]
    for factor, words, window in zip(factors, (a, b), windows, strict=True):
        if (factor.largest >= window.ceiling).any():
            _refuse_overflow(factor, words, word.name, fix)
    for factor, window in zip(factors, windows, strict=True):
        loss = f"2**{window.lowest}, where its words lose bits"
        factor.warn_if_wholly_below(window.floor, loss, fix)
    return Words(a, b, word_format, engine)


def _round(x: FP32Array, word_format: WordFormatName, rounding: Rounding) -> FP32Array:
    """Round to a word format. An entry that overflows it becomes inf."""
    rounded, _, all_finite = round_entries(x, find_format(word_format), rounding)
    if not all_finite and rounding == RZ and word_format != "fp16":
        # The kernel lets the very top of FP32 overflow, but truncating bits never does.
        truncated = round_to(x, word_format, rounding, range_policy="saturate")
        return np.where(np.isfinite(x), truncated, x)
    return rounded


def _refuse_overflow(
    factor: Factor, words: list[FP32Array], format_name: str, fix: list[str]
) -> None:
    # An overflow spoils all the later words, so the last one shows it.
    lost = ~np.isfinite(words[-1]) & np.isfinite(factor.matrices)
    if lost.any():
        which = "low" if np.isfinite(words[0].flat[lost.argmax()]) else "high"
        entry = first_marked(factor.name, factor.given, lost)
        raise RangeError(Message(f"{entry} overflows the {which} {format_name} word", fix=fix))
