"""The engines' steps. FP64 holds every product exactly."""

import functools

import numpy as np

from sgemmcube._arithmetic import FRACTAL, Engine, Mi300xStep, WordFormat

from ._arrays import Array, exponent
from ._exact import odd_sum, to_odd, two_sum

_FP32_MIN_EXPONENT = -126
_FP32_OVERFLOW = 2.0**128
_EXPONENT_OF_ZERO = -999


def steps(acc: Array, a: Array, b: Array, engine: Engine, word: WordFormat) -> Array:
    """Run the engine along k, padded with zeros to whole fractals and whole steps."""
    padding = [(0, 0), (0, -a.shape[-1] % max(FRACTAL, engine.length))]
    a, b = (np.pad(x, [(0, 0)] * (x.ndim - 2) + padding).astype(np.float64) for x in (a, b.mT))
    a, b = (_flushed(x, engine, word.min_exponent) for x in (a, b))
    # k comes first, so that a step's products are a sequence of matrices.
    a, b = (np.moveaxis(np.array(x, ndmin=acc.ndim), -1, 0) for x in (a, b))
    a, b = a[..., :, np.newaxis], b[..., np.newaxis, :]
    acc = _flushed(acc.astype(np.float64), engine)
    for first in range(0, len(a), engine.length):
        x, y = a[first : first + engine.length], b[first : first + engine.length]
        acc = _step(acc, x, y, engine, word)
    return np.asarray(acc + 0.0, np.float32)


def _step(acc: Array, x: Array, y: Array, engine: Engine, word: WordFormat) -> Array:
    add = functools.partial(_add, engine=engine, word=word)
    if engine.summation == "reversed":
        return functools.reduce(add, (x * y)[::-1], acc)
    products = _flushed(x * y, engine)
    if engine.summation == "chain":
        return add(acc, functools.reduce(add, products, np.zeros_like(acc)))
    if engine.summation == "tree":
        sums = _round(products, engine)
        while len(sums) > 1:
            sums = add(sums[::2], sums[1::2])
        return add(acc, sums[0])

    of_words = exponent(x, word.min_exponent) + exponent(y, word.min_exponent)
    exponents = np.where(products != 0, of_words, _EXPONENT_OF_ZERO)
    if isinstance(engine, Mi300xStep):
        return _round(_mi300x_sum(acc, products, exponents, engine), engine)
    if engine.accumulator_after:
        return add(acc, _round(_fused_sum(products, exponents, engine), engine))
    of_acc = np.where(acc != 0, exponent(acc, _FP32_MIN_EXPONENT), _EXPONENT_OF_ZERO)
    terms, exponents = np.concatenate([products, [acc]]), np.concatenate([exponents, [of_acc]])
    return _round(_fused_sum(terms, exponents, engine), engine)


def _fused_sum(terms: Array, exponents: Array, engine: Engine) -> Array:
    """With fraction bits, truncate each term below the greatest exponent. Then add them exactly."""
    if engine.fraction_bits is None:
        return odd_sum(terms)
    floor = engine.exponent_floor or _EXPONENT_OF_ZERO
    unit = np.ldexp(1.0, np.maximum(exponents.max(axis=0), floor) - engine.fraction_bits)
    return np.asarray(np.trunc(terms / unit).sum(axis=0) * unit)


def _mi300x_sum(acc: Array, products: Array, exponents: Array, engine: Engine) -> Array:
    def down(x: Array, unit_exponent: Array) -> Array:
        return np.asarray(np.ldexp(np.floor(np.ldexp(x, -unit_exponent)), unit_exponent))

    products = np.where(np.abs(products) < _FP32_OVERFLOW, products, products * np.inf)
    greatest = np.maximum(exponents.max(axis=0), exponent(acc, _FP32_MIN_EXPONENT))
    total = down(_fused_sum(products, exponents, engine), greatest - 32) + down(acc, greatest - 24)
    return down(total, exponent(total, _FP32_MIN_EXPONENT) - 31)


def _add(x: Array, y: Array, engine: Engine, word: WordFormat) -> Array:
    if engine.rounding == "nearest" and engine.result_bits == 23 and not word.has_wide_products:
        return _round(x + y, engine)  # FP64 is wide enough that rounding twice changes nothing
    return _round(to_odd(*two_sum(x, y)), engine)


def _round(x: Array, engine: Engine) -> Array:
    """Round to FP32, or to a narrower result."""
    flushes_as_x86 = engine.flush and engine.summation == "reversed"
    if engine.rounding == "nearest" and engine.result_bits == 23 and not flushes_as_x86:
        return _flushed(x.astype(np.float32).astype(np.float64), engine)
    min_exponent = _EXPONENT_OF_ZERO if flushes_as_x86 else _FP32_MIN_EXPONENT
    ulp = np.ldexp(1.0, exponent(x, min_exponent) - engine.result_bits)
    rounded = (np.trunc if engine.rounding == "zero" else np.rint)(x / ulp) * ulp
    # IEEE's additions toward zero never overflow. The devices' fused sums do.
    saturates = engine.rounding == "zero" and engine.summation != "fused"
    too_large = np.finfo(np.float32).max if saturates else np.inf
    overflows = np.isfinite(x) & (np.abs(rounded) >= _FP32_OVERFLOW)
    return _flushed(np.where(overflows, np.copysign(too_large, x), rounded), engine)


def _flushed(x: Array, engine: Engine, min_exponent: int = _FP32_MIN_EXPONENT) -> Array:
    return np.where(np.abs(x) < 2.0**min_exponent, 0, x) if engine.flush else x
