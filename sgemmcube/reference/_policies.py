"""The range policies "check", "rescale" and "auto"."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgemmcube._arithmetic import (
    Arithmetic,
    Message,
    RangeError,
    Splitting,
    Window,
    issue_range_warning,
)
from sgemmcube._arithmetic.underflow import (
    NEGLIGIBLE_PER_TERM,
    effective_magnitudes,
    is_far_from_both,
    underflow_tolerance,
)
from sgemmcube.ascend import Blocking

from ._arrays import Array, exponent, zeros
from ._modes import product
from ._splitting import words_of


def checked_product(a: Array, b: Array, arithmetic: Arithmetic, blocking: Blocking) -> Array:
    c = product(a, b, arithmetic, blocking)
    if c.size and arithmetic.hides_overflow:
        to_nearest = replace(arithmetic, engine=replace(arithmetic.engine, rounding="nearest"))
        _check(a, b, product(a, b, to_nearest, blocking), arithmetic)
    elif c.size:
        _check(a, b, c, arithmetic)
    return c


def _check(a: Array, b: Array, c: Array, arithmetic: Arithmetic) -> None:
    of_a, of_b = arithmetic.splittings
    refuse_overflow("a", a, of_a)
    refuse_overflow("b", b, of_b)
    if (np.isfinite(_magnitudes(a) @ _magnitudes(b)) & ~np.isfinite(c)).any():
        raise RangeError("a sum overflows FP32")
    for rows, splitting in ((a, of_a), (b.mT, of_b)):
        largest = np.abs(rows).max(axis=-1, initial=0)
        if ((largest > 0) & (largest < splitting.window.floor)).any():
            issue_range_warning(Message("a row or column lies wholly below the window"))
            return
    if _small_entries_matter(a, b, of_a, of_b):
        issue_range_warning(Message("entries below the window cost C its accuracy"))


def published_or_rescaled(a: Array, b: Array, arithmetic: Arithmetic, blocking: Blocking) -> Array:
    of_a, of_b = arithmetic.splittings
    published = product(a, b, arithmetic, blocking)
    overflows = _overflows(a, of_a).any() or _overflows(b, of_b).any()
    if not (overflows or _small_entries_matter(a, b, of_a, of_b)) or not published.size:
        return published
    rescaled = rescaled_product(a, b, arithmetic, blocking)
    exact, magnitudes = a.astype(np.float64) @ b, _magnitudes(a) @ _magnitudes(b)
    tolerance = underflow_tolerance(arithmetic.splittings)
    misses = is_far_from_both(published, rescaled, exact, magnitudes, a.shape[-1], tolerance)
    if not (overflows or misses.any()):
        return published
    issue_range_warning(Message("the product was rescaled"))
    return rescaled


def _small_entries_matter(a: Array, b: Array, of_a: Splitting, of_b: Splitting) -> bool:
    magnitudes = _magnitudes(a) @ _magnitudes(b)
    extra = effective_magnitudes(a, of_a) @ effective_magnitudes(b, of_b) - magnitudes
    return bool((extra > magnitudes + a.shape[-1] * NEGLIGIBLE_PER_TERM).any())


def _magnitudes(x: Array) -> Array:
    return np.asarray(np.abs(x, dtype=np.float64))


def _overflows(x: Array, splitting: Splitting) -> Array:
    return np.asarray(np.isfinite(x) & ~np.isfinite(words_of(x, splitting)).all(axis=0))


def refuse_overflow(name: str, x: Array, splitting: Splitting) -> None:
    if (overflows := _overflows(x, splitting)).any():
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
