"""Rounding to a word format, and making sure that values need none."""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import (
    ROUNDINGS,
    RangeError,
    WordFormat,
    find_format,
    require_choice,
)
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .conversions import round_entries, to_odd_fp32
from .operands import FP32Array, as_real_array, first_marked, without_repeats
from .options import listing_choices
from .output import unwrapped


@listing_choices
def round_to(
    x: ArrayLike, word_format: str, rounding: str = "nearest", *, range_policy: str = "check"
) -> FP32Array:
    """Round real values, once, to a word format, and return them as float32.

    Parameters
    ----------
    x
        Any real array. Subnormals and the sign of zero are kept, and so are NaN and inf, but that
        inf becomes NaN in "e4m3", which has none.
    word_format
        One of {word_formats}.
    rounding
        "nearest" with ties to even, "zero", or "away": to nearest, with ties away from zero.
    range_policy
        A finite value beyond the format's range is a `RangeError` under "check", and counts as inf
        under "ignore". "saturate" makes it, and inf, the largest word, and makes NaN zero.
    """
    word = find_format(word_format)
    require_choice("rounding", rounding, ROUNDINGS)
    require_choice("range_policy", range_policy, ("check", "ignore", "saturate"))
    with DefaultFloatEnvironment():
        given = as_real_array("x", x)
        words, _, all_finite = round_entries(to_odd_fp32(given), word, rounding)
        if all_finite:
            return unwrapped(words)
        if range_policy == "saturate":
            np.nan_to_num(words, copy=False, nan=0, posinf=word.largest, neginf=-word.largest)
        elif range_policy == "check" and (lost := np.isinf(words) & np.isfinite(given)).any():
            raise RangeError(
                f"{first_marked('x', given, lost)} overflows {word.name}, whose largest number is "
                f'{word.largest:g}; scale x down, or pass range_policy="saturate"'
            )
        elif not word.has_inf:
            words[np.isinf(words)] = np.nan
    return unwrapped(words)


def as_words(name: str, value: ArrayLike, word: WordFormat) -> FP32Array:
    """Return values that a format holds exactly, in FP32. Rounding would be a silent change."""
    whole = as_real_array(name, value)
    given = without_repeats(whole)
    x = to_odd_fp32(given)
    words, changed, all_finite = round_entries(x, word, "nearest")
    if changed or not all_finite:
        unfit = ((words != x) | (np.isinf(x) & (not word.has_inf))) & ~np.isnan(x)
        if unfit.any():
            too_large = np.isinf(words.flat[unfit.argmax()])
            raise (RangeError if too_large else ValueError)(
                f"{first_marked(name, given, unfit)} is not a number of {word.name}; "
                f'round {name} first, with round_to({name}, "{word.name.lower()}")'
            )
    return x if given is whole else np.broadcast_to(x, whole.shape)
