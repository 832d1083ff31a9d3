"""The engines' steps."""

import functools

import numpy as np

from sgemmcube._arithmetic import FRACTAL, FloatEngine, TensorCore

from ._arrays import Array, exponent


def steps(acc: Array, a: Array, b: Array, engine: FloatEngine | TensorCore) -> Array:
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


def _add(x: Array, y: Array) -> Array:
    """Return fl32(x + y). FP64 is wide enough that rounding to it first changes nothing."""
    return np.asarray(np.add(x, y, dtype=np.float64), np.float32)


def _add_toward_zero(x: Array, y: Array) -> Array:
    total = np.add(x, y, dtype=np.float64)
    error = (x - (total - (total - x))) + (y - (total - x))  # Knuth's two-sum
    return _cut_to_fp32(np.where(error * total < 0, np.nextafter(total, 0), total))


def _cut_to_fp32(x: Array) -> Array:
    nearest = x.astype(np.float32)
    return np.where(np.abs(nearest) > np.abs(x), np.nextafter(nearest, np.float32(0)), nearest)


def _tensor_core_step(acc: Array, x: Array, y: Array, fraction_bits: int) -> Array:
    """Align the products and `acc` to the largest exponent, cut them, and add them exactly."""
    products = x * y
    exponents = np.where(products != 0, exponent(x, -14) + exponent(y, -14), -126)
    largest = np.maximum(exponents.max(axis=-1), np.where(acc != 0, exponent(acc, -126), -126))
    unit = np.ldexp(1.0, largest - fraction_bits)
    units = np.trunc(products / unit[..., np.newaxis]).sum(axis=-1) + np.trunc(acc / unit)
    return _cut_to_fp32(units * unit + 0.0)
