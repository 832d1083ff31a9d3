"""Rounding to a word format, and making sure that values need none."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    FP32,
    ROUNDINGS,
    SPLIT_POLICIES,
    Message,
    Option,
    RangeError,
    Rounding,
    SplitPolicy,
    WordFormat,
    WordFormatName,
    find_format,
    require_choice,
)
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .conversions import round_entries, to_odd_fp32
from .operands import FP32Array, as_real_array, first_marked
from .output import unwrapped


def round_to(
    x: ArrayLike,
    word_format: WordFormatName,
    rounding: Rounding = "nearest",
    *,
    range_policy: SplitPolicy = "check",
) -> FP32Array:
    """Round real values, once, to a word format, and return them as float32.

    Parameters
    ----------
    x : array_like
        Any real values. The sign of zero is kept. So are subnormals, except in "hf32", where they
        become zero; and NaN and inf, except that inf becomes NaN in "e4m3", which has no inf.
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}
        They have 11, 8, 11, 12, 24, 4 and 3 significant bits. HF32 is the Ascend 910B's, and is
        assumed from its vendor's models.
    rounding : {"nearest", "zero", "away"}, default "nearest"
        To nearest with ties to even, toward zero, or to nearest with ties away from zero.
    range_policy : {"check", "ignore", "saturate"}, default "check"
        What to do about a finite value that overflows: one that rounding to nearest takes beyond
        the largest word, even if `rounding` is "zero". "check" raises, and "ignore" counts it as
        inf. "saturate" turns it, and inf, into the largest word, and turns NaN into zero.

    Returns
    -------
    ndarray of float32
        The words, in the shape of `x`.

    Raises
    ------
    RangeError
        Under "check", if a finite value overflows.

    Examples
    --------
    >>> from sgemmcube import round_to
    >>> round_to([0.1, 17, 300], "e4m3").tolist()
    [0.1015625, 16.0, 288.0]
    """
    word = find_format(word_format)
    require_choice("rounding", rounding, ROUNDINGS)
    require_choice("range_policy", range_policy, SPLIT_POLICIES)
    with DefaultFloatEnvironment():
        given = as_real_array("x", x)
        if word is FP32:
            words = _round_to_fp32(given, rounding)
            all_finite = bool(np.isfinite(words).all())
        else:
            words, _, all_finite = round_entries(to_odd_fp32(given), word, rounding)
        if all_finite:
            return unwrapped(words)
        if range_policy == "saturate":
            np.nan_to_num(words, copy=False, nan=0, posinf=word.largest, neginf=-word.largest)
        elif range_policy == "check" and (lost := np.isinf(words) & np.isfinite(given)).any():
            raise RangeError(
                Message(
                    f"{first_marked('x', given, lost)} overflows {word.name}, "
                    f"whose largest number is {word.largest:g}",
                    fix=["scale x down, pass ", Option("range_policy", "saturate"), *OR_IGNORE],
                )
            )
        elif not word.has_inf:
            words[np.isinf(words)] = np.nan
    return unwrapped(words)


def as_words(name: str, value: ArrayLike, word: WordFormat) -> FP32Array:
    """Return values that a format holds exactly, in FP32. Rounding would be a silent change."""
    whole = as_real_array(name, value)
    if word is FP32 and whole.dtype.type is np.float32:
        return whole
    given = without_repeats(whole)
    if word is FP32:
        x = words = _round_to_fp32(given, "nearest")
        _refuse_unfit(name, given, words, words != _comparable(given), word)
    else:
        x = to_odd_fp32(given)
        words, changed, all_finite = round_entries(x, word, "nearest")
        if changed or not all_finite:
            _refuse_unfit(
                name, given, words, (words != x) | (np.isinf(x) & (not word.has_inf)), word
            )
    return x if given is whole else np.broadcast_to(x, whole.shape)


def _refuse_unfit(
    name: str, given: NDArray[Any], words: FP32Array, differs: NDArray[np.bool], word: WordFormat
) -> None:
    unfit = differs & ~np.isnan(words)
    if unfit.any():
        too_large = np.isinf(words.flat[unfit.argmax()])
        raise (RangeError if too_large else ValueError)(
            f"{first_marked(name, given, unfit)} is not a number of {word.name}; "
            f'round {name} first, with round_to({name}, "{word.name.lower()}")'
        )


@np.errstate(all="ignore")
def _round_to_fp32(x: NDArray[Any], rounding: Rounding) -> FP32Array:
    """NumPy rounds to nearest. The other roundings give that result, or the number next to it."""
    nearest = x.astype(np.float32)
    if rounding == "nearest":
        return nearest
    size, exact = np.abs(nearest), np.abs(_comparable(x))
    neighbour = np.nextafter(size, np.float32(0 if rounding == "zero" else np.inf))
    midpoint = (size.astype(np.float64) + neighbour) / 2
    moves = size > exact if rounding == "zero" else midpoint == exact
    return np.where(moves & np.isfinite(size), np.copysign(neighbour, nearest), nearest)


def _comparable(x: NDArray[Any]) -> NDArray[Any]:
    """NumPy would compare integers with floats in FP64, which does not hold them all."""
    return x.astype(np.longdouble) if x.dtype.kind in "iu" else x
