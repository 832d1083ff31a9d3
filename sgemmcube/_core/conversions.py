"""Whole arrays from one format or layout to another, in single passes of the kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL, Rounding, Splitting, WordFormat
from sgemmcube._kernels.passes import conversions

from . import runtime
from .operands import FP32Array
from .scheduling.plan import make_rounding, make_splitting


def split_words(x: FP32Array, splitting: Splitting) -> list[NDArray[np.uint16]]:
    """Split `x` into words of a 16-bit format, and return their bits, high word first."""
    flat = np.require(x, np.float32, ["C", "ALIGNED"]).reshape(-1)
    words = np.empty((splitting.words, flat.size + FRACTAL**2), np.uint16)
    conversions.split(runtime.kernel(), make_splitting(splitting), flat, words)
    return [plane[: flat.size].reshape(x.shape) for plane in words]


def round_entries(
    x: FP32Array, word: WordFormat, rounding: Rounding
) -> tuple[FP32Array, bool, bool]:
    """Return the words, whether any bit changed, and whether all are finite."""
    words = np.empty_like(x, np.float32)
    how = make_rounding(word, rounding)
    flags = conversions.round_entries(runtime.kernel(), how, _flat(x, words), words.ravel("K"))
    return words, *flags


def to_odd_fp32(x: NDArray[Any]) -> FP32Array:
    """Convert to FP32, rounding to odd: an inexact value gets an odd last bit, which no word has.

    Every word format rounds the result as it would round the value itself.
    """
    if x.dtype.type is np.float32:
        return x
    if x.dtype.type is np.float16 and x.size % FRACTAL == 0:  # NumPy takes several times as long
        wide = np.empty_like(x, np.float32)
        conversions.widen_entries(runtime.kernel(), _flat(x, wide).view(np.uint16), wide.ravel("K"))
        return wide
    with np.errstate(all="ignore"):
        nearest = x.astype(np.float32)
        if x.itemsize > 2:
            exact = x.astype(np.longdouble) if x.dtype.kind in "iu" else x
            overshot = np.abs(nearest) > np.abs(exact)
            inexact = overshot | (np.abs(nearest) < np.abs(exact))
            bits = nearest.view(np.uint32)
            bits -= overshot
            bits |= inexact
    return nearest


def copy_stack(target: FP32Array, source: FP32Array) -> None:
    """Copy a stack of matrices to a contiguous one, several times as quickly if that transposes."""
    if source.strides[-2] == source.itemsize and min(source.shape[-2:]) >= FRACTAL:
        conversions.copy_entries(runtime.kernel(), target, source)
    else:
        np.copyto(target, source)


def _flat(x: NDArray[Any], like: FP32Array) -> NDArray[Any]:
    """Return the entries of `x` in the order in which those of `like` lie in memory."""
    if x.flags.carray and x.dtype.isnative:
        return x.reshape(-1)
    axes = np.argsort(like.strides, kind="stable")[::-1]
    return np.require(x.transpose(axes), x.dtype.type, ["C", "ALIGNED"]).reshape(-1)
