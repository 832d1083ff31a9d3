"""The range policies "check" and "rescale"."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from sgemmcube._arithmetic import FP16, Arithmetic, RangeError, RangeWarning, Splitting, Window
from sgemmcube._arithmetic.underflow import NEGLIGIBLE_PER_TERM, effective_magnitudes
from sgemmcube.ascend import Blocking

from ._arrays import Array, exponent, zeros
from ._modes import product
from ._splitting import words_of


def check(a: Array, b: Array, of_a: Splitting, of_b: Splitting) -> None:
    refuse_overflow("a", a, of_a)
    refuse_overflow("b", b, of_b)
    for rows, splitting in ((a, of_a), (b.mT, of_b)):
        largest = np.abs(rows).max(axis=-1, initial=0)
        if ((largest > 0) & (largest < splitting.window.floor)).any():
            warnings.warn("a row or column lies wholly below the window", RangeWarning, 4)
            return
    if of_a.word_format is FP16:
        a, b = np.abs(a, dtype=np.float64), np.abs(b, dtype=np.float64)
        extra = effective_magnitudes(a, of_a) @ effective_magnitudes(b, of_b) - a @ b
        if (extra > a @ b + a.shape[-1] * NEGLIGIBLE_PER_TERM).any():
            warnings.warn("entries below the window cost C its accuracy", RangeWarning, 4)


def refuse_overflow(name: str, x: Array, splitting: Splitting) -> None:
    overflows = np.isfinite(x) & ~np.isfinite(words_of(x, splitting)).all(axis=0)
    if overflows.any():
        index = np.argwhere(overflows)[0].tolist()
        raise RangeError(f"{name}{index} = {x[*index]!s} overflows a word")


def rescaled_product(a: Array, b: Array, arithmetic: Arithmetic, blocking: Blocking) -> Array:
    of_a, of_b = arithmetic.splittings
    c = zeros(a, b).astype(np.float64)
    pairs = itertools.product(_bands(a, of_a.window), _bands(b.mT, of_b.window))
    for (rows, row_factors), (columns, column_factors) in pairs:
        c += product(rows, columns.mT, arithmetic, blocking) / row_factors / column_factors.mT
    return c.astype(np.float32)


def _bands(x: Array, window: Window) -> Iterator[tuple[Array, Array]]:
    """Yield each band of the rows of `x`, shifted into the window, with the rows' factors."""
    floor, ceiling = window.band
    rest = np.where(np.isfinite(x), x, 0).astype(np.float64)
    largest = np.abs(rest).max(axis=-1, keepdims=True, initial=0)
    factors = np.ldexp(1.0, window.highest - exponent(largest, -149))
    factors = np.where(largest * factors < ceiling, factors, factors / 2)
    while rest.any():
        inside = np.abs(rest * factors) >= floor
        if inside.any():
            yield np.where(inside, rest * factors, 0).astype(np.float32), factors
        rest, factors = np.where(inside, 0, rest), factors * 2.0**window.binades
