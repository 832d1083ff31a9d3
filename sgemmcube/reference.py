"""The arithmetic in plain NumPy: slow, short, and written to be read beside the paper.

The kernels are held to these bits. Nothing falls back to this module, and it checks little.
"""

import functools
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arithmetic import (
    FP16,
    FRACTAL,
    Arithmetic,
    FloatEngine,
    RangeError,
    RangeWarning,
    Splitting,
    TensorCore,
    Window,
    WordFormat,
    find_engine,
)
from .ascend import Blocking

__all__ = ["gemm", "mma", "split"]

_Array = NDArray[Any]


@np.errstate(all="ignore")
def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: str = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Return the high and low words, as `sgemmcube.split` does."""
    if range_policy == "rescale":
        raise ValueError('split cannot apply range_policy "rescale"')
    splitting, _ = Arithmetic.from_options("termwise", scale_exponent, range_policy).splittings
    x = np.asarray(x, np.float32)
    high, low = _words(x, splitting)
    if range_policy == "check":
        _refuse_overflow("x", x, splitting)
        low = np.where(np.isfinite(x), low, 0)
    return np.asarray(high, np.float16), np.asarray(low, np.float16)


@np.errstate(all="ignore")
def mma(
    a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None, *, engine: str | TensorCore = "cube"
) -> NDArray[np.float32]:
    """Return one unbroken run of the engine's steps from `c`, as `sgemmcube.mma` does."""
    a, b, shape = _as_matrices(a, b)
    acc = _zeros(a, b)
    if c is not None:
        start = np.broadcast_to(np.asarray(c, np.float32), shape).reshape(acc.shape)
        acc = acc + start if a.shape[-1] else start.copy()
    return _steps(acc, a, b, find_engine(engine)).reshape(shape)[()]


@np.errstate(all="ignore")
def gemm(
    a: ArrayLike,
    b: ArrayLike,
    mode: str = "termwise",
    *,
    scale_exponent: int = 12,
    range_policy: str = "check",
    scheme: str = "fp16x3",
    engine: str | TensorCore = "cube",
    blocking: Blocking | None = None,
) -> NDArray[np.float32]:
    """Return the product, as `sgemmcube.gemm` does."""
    arithmetic = Arithmetic.from_options(mode, scale_exponent, range_policy, scheme, engine)
    a, b, shape = _as_matrices(a, b)
    if range_policy == "check" and 0 not in shape:
        _check(a, b, *arithmetic.splittings)
    product = _rescaled_product if range_policy == "rescale" else _product
    c = product(a, b, arithmetic, blocking or Blocking())
    if range_policy in ("check", "rescale"):
        signs_a, signs_b = (np.where(np.isfinite(x), np.sign(x), x) for x in (a, b))
        ieee = _steps(_zeros(a, b), signs_a, signs_b, FloatEngine(1))
        c = np.where(np.isfinite(ieee), c, ieee)
    return c.reshape(shape)[()]


# The split.


def _words(x: _Array, splitting: Splitting) -> list[_Array]:
    """Return high = fl16(x), low = fl16((x - high) * s), and so on, as FP32 values."""
    words = []
    for _ in range(splitting.words):
        word = _round(x, splitting.word_format, splitting.toward_zero)
        if splitting.saturate:
            word = np.nan_to_num(word, nan=0, posinf=FP16.largest, neginf=-FP16.largest)
        words.append(word)
        x = (x - word) * np.float32(2.0**splitting.scale_exponent)
    return words


def _round(x: _Array, word: WordFormat, toward_zero: bool) -> _Array:
    ulp = np.ldexp(1.0, _exponent(x, word.min_exponent) - (word.precision - 1))
    rounded = (np.trunc if toward_zero else np.rint)(x / ulp) * ulp
    return np.where(np.abs(x) < word.overflow_threshold, rounded, x * np.inf).astype(np.float32)


def _exponent(x: _Array, lowest: int) -> _Array:
    """Return floor(log2|x|), but no less than `lowest`."""
    return np.asarray(np.maximum(np.frexp(x)[1] - 1, lowest))


# The engines.


def _steps(acc: _Array, a: _Array, b: _Array, engine: FloatEngine | TensorCore) -> _Array:
    """Run the engine along k, padded with zeros to whole fractals."""
    padding = [(0, 0), (0, -a.shape[-1] % FRACTAL)]
    a, b = (np.pad(x, [(0, 0)] * (x.ndim - 2) + padding).astype(np.float64) for x in (a, b.mT))
    for first in range(0, a.shape[-1], engine.length):
        x = a[..., :, np.newaxis, first : first + engine.length]
        y = b[..., np.newaxis, :, first : first + engine.length]
        if isinstance(engine, TensorCore):
            acc = _tensor_core_step(acc, x, y, engine.fraction_bits)
        else:
            add = _add_toward_zero if engine.toward_zero else _add
            products = np.moveaxis(x * y, -1, 0)  # exact
            if engine.length == 1:
                acc = add(acc, products[0])
            else:
                acc = add(acc, functools.reduce(add, products, np.zeros_like(acc)))
    return acc


def _add(x: _Array, y: _Array) -> _Array:
    """Return fl32(x + y). FP64 is wide enough that rounding to it first changes nothing."""
    return np.asarray(np.add(x, y, dtype=np.float64), np.float32)


def _add_toward_zero(x: _Array, y: _Array) -> _Array:
    total = np.add(x, y, dtype=np.float64)
    error = (x - (total - (total - x))) + (y - (total - x))  # Knuth's two-sum
    return _cut_to_fp32(np.where(error * total < 0, np.nextafter(total, 0), total))


def _cut_to_fp32(x: _Array) -> _Array:
    nearest = x.astype(np.float32)
    return np.where(np.abs(nearest) > np.abs(x), np.nextafter(nearest, np.float32(0)), nearest)


def _tensor_core_step(acc: _Array, x: _Array, y: _Array, fraction_bits: int) -> _Array:
    """Align the products and `acc` to the largest exponent, cut them, and add them exactly."""
    products = x * y
    exponents = np.where(products != 0, _exponent(x, -14) + _exponent(y, -14), -126)
    largest = np.maximum(exponents.max(axis=-1), np.where(acc != 0, _exponent(acc, -126), -126))
    unit = np.ldexp(1.0, largest - fraction_bits)
    units = np.trunc(products / unit[..., np.newaxis]).sum(axis=-1) + np.trunc(acc / unit)
    return _cut_to_fp32(units * unit + 0.0)


# Blocks and modes.


def _product(a: _Array, b: _Array, arithmetic: Arithmetic, blocking: Blocking) -> _Array:
    a_words, b_words = map(_words, (a, b), arithmetic.splittings)
    weights = [np.float32(weight) for weight in arithmetic.weights]
    zero = _zeros(a, b)

    def total(terms: Iterable[_Array]) -> _Array:
        return functools.reduce(np.add, terms, zero)

    def block_products(first: int) -> list[_Array]:
        k = slice(first, first + blocking.bk)
        return [
            _steps(zero, a_words[i][..., k], b_words[j][..., k, :], arithmetic.engine)
            for i, j in arithmetic.scheme.products
        ]

    def scaled(terms: Iterable[_Array]) -> list[_Array]:
        return [term * weight for term, weight in zip(terms, weights, strict=False)]

    blocks = [block_products(first) for first in range(0, a.shape[-1], blocking.bk)]
    if arithmetic.mode == "elementwise":
        return total(term for block in blocks for term in scaled(block))
    if arithmetic.mode == "reordered":
        return total(total(corrections) + high for high, *corrections in map(scaled, blocks))
    size = blocking.n_fused or max(len(blocks), 1)
    groups = range(0, len(blocks), size)
    streams = zip(*blocks, strict=True)
    return total(scaled(total(total(stream[g : g + size]) for g in groups) for stream in streams))


# Range policies.


def _check(a: _Array, b: _Array, of_a: Splitting, of_b: Splitting) -> None:
    _refuse_overflow("a", a, of_a)
    _refuse_overflow("b", b, of_b)
    for lines, splitting in ((a, of_a), (b.mT, of_b)):
        largest = np.abs(lines).max(axis=-1, initial=0)
        if ((largest > 0) & (largest < splitting.window.floor)).any():
            warnings.warn("a row or column lies wholly below the window", RangeWarning, 4)
            return


def _refuse_overflow(name: str, x: _Array, splitting: Splitting) -> None:
    overflows = np.isfinite(x) & ~np.isfinite(_words(x, splitting)).all(axis=0)
    if overflows.any():
        index = np.argwhere(overflows)[0].tolist()
        raise RangeError(f"{name}{index} = {x[*index]!s} overflows a word")


def _rescaled_product(a: _Array, b: _Array, arithmetic: Arithmetic, blocking: Blocking) -> _Array:
    of_a, of_b = arithmetic.splittings
    c = _zeros(a, b).astype(np.float64)
    pairs = itertools.product(_bands(a, of_a.window), _bands(b.mT, of_b.window))
    for (rows, row_factors), (columns, column_factors) in pairs:
        c += _product(rows, columns.mT, arithmetic, blocking) / row_factors / column_factors.mT
    return c.astype(np.float32)


def _bands(x: _Array, window: Window) -> Iterator[tuple[_Array, _Array]]:
    """Yield each band of the rows of `x`, shifted into the window, with the rows' factors."""
    floor, ceiling = window.band
    rest = np.where(np.isfinite(x), x, 0).astype(np.float64)
    largest = np.abs(rest).max(axis=-1, keepdims=True, initial=0)
    factors = np.ldexp(1.0, window.highest - _exponent(largest, -149))
    factors = np.where(largest * factors < ceiling, factors, factors / 2)
    while rest.any():
        inside = np.abs(rest * factors) >= floor
        if inside.any():
            yield np.where(inside, rest * factors, 0).astype(np.float32), factors
        rest, factors = np.where(inside, 0, rest), factors * 2.0**window.binades


# Shapes.


def _as_matrices(a: ArrayLike, b: ArrayLike) -> tuple[_Array, _Array, tuple[int, ...]]:
    """Return FP32 stacks of matrices, and the shape that `numpy.matmul` gives their product."""
    a, b = np.asarray(a, np.float32), np.asarray(b, np.float32)
    shape = np.matmul(np.zeros(a.shape, bool), np.zeros(b.shape, bool)).shape
    return np.atleast_2d(a), b if b.ndim > 1 else b[:, np.newaxis], shape


def _zeros(a: _Array, b: _Array) -> _Array:
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    return np.zeros((*stack, a.shape[-2], b.shape[-1]), np.float32)
