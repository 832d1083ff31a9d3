"""The products of the runs that an arithmetic is judged by. They serve FP32 and FP64 alike."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube._tally.comparing import in_another_order
from sgemmcube.methods._catalog import Method

Matrix = NDArray[Any]

_ORDER_WITH_LARGER_ERRORS = 1
WRONG_BY = 0.25


def reordered(order: int) -> Method:
    """Return the native product with k in another order, and its last bit rounded another way.

    Like a real BLAS, it gives the same bits for the same operands, so iterations can settle.
    """

    def multiply(a: Matrix, b: Matrix) -> Matrix:
        c = np.asarray(in_another_order(np.matmul, order)(a, b))
        if order == _ORDER_WITH_LARGER_ERRORS:
            # The norm of many rounding errors is nearly the same in every order, although two
            # sound BLASes differ in it by half. This run has errors that are so much larger.
            gap = c - a @ b
            c += np.where(np.isfinite(gap), gap / 2, 0)
        return _with_other_last_bits(c, order)

    return Method(multiply)


def _with_other_last_bits(c: Matrix, seed: int) -> Matrix:
    """Move each entry by -1, 0 or 1 ulp, since no order changes a sum of one or two terms."""
    bits = c.view(f"u{c.itemsize}")
    steps = ((bits & 0xFFF0) * (2 * seed + 40503) >> 13) % 3  # a hash of the entry, from 0 to 2
    steps[bits & 0xF == 0] = 1  # an entry that ends in zeros may be exact, and stays
    moved: Matrix = np.where(np.isfinite(c), (bits + steps - 1).view(c.dtype), c)
    return moved


def slower_than(method: Method) -> Method:
    """Return the products of `reordered(0)`, in twice the time that `method` takes."""

    def multiply(a: Matrix, b: Matrix) -> Matrix:
        start = time.perf_counter()
        with suppress(ValueError):
            method.run(a, b)
        time.sleep(time.perf_counter() - start)
        return reordered(0)(a, b)

    return Method(multiply)


def wrong_on_purpose() -> Method:
    """Return products that are plainly wrong, to see whether the answer can show that."""

    def multiply(a: Matrix, b: Matrix) -> Matrix:
        c: Matrix = a @ b
        c *= 1 + WRONG_BY * np.random.default_rng(0).random(c.shape, c.dtype)
        return c

    return Method(multiply)
