"""The error measures, each of which reduces a product's error to one number.

A BLAS's order of sums differs between machines, and the last bit of an error could decide a check
that lies at its threshold. So no measure here lets the BLAS round anything.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from sgemmcube.analysis._arrays import Doubles, Reals
from sgemmcube.analysis._reference import Index, ReferenceProduct, correctly_rounded_product
from sgemmcube.study.trials.inputs import Matrix
from sgemmcube.study.trials.methods import Product

Measure = Literal["error", "componentwise_error", "entrywise_error"]

_K_CHUNK = 1024
"""How much of k is multiplied at a time: at large k, the slices of whole operands fill memory."""


class PortableReference(ReferenceProduct):
    """A reference product whose measures have the same bits on every machine."""

    def __init__(self, a: Matrix, b: Matrix) -> None:
        super().__init__(a, b, multiply=_portable_product)

    @cached_property
    def magnitudes(self) -> Doubles:
        """|A||B|."""
        return _portable_product(np.abs(self.a), np.abs(self.b))

    def relative_error(self, d: Reals, part: Index = ...) -> float:
        """Return the relative error in the Frobenius norm, from NumPy's own sums."""
        error, size = (np.square(x).sum() for x in (self.errors(d, part), self.exact[part]))
        return math.sqrt(error / size) if error else 0.0


def error_function(measure: Measure, a: Matrix, b: Matrix) -> Callable[[Product], float]:
    """Return a function that measures the error of a computed AB, or of its top left corner.

    The reference product costs more than any method's, so all the calls share one.
    """
    error = getattr(PortableReference(a, b), "relative_error" if measure == "error" else measure)
    return lambda c: error(c, tuple(map(slice, c.shape)))


def _portable_product(a: Reals, b: Reals) -> Doubles:
    """Round each chunk of k correctly to FP64, and add the chunks in order."""
    total = np.zeros((len(a), b.shape[1]))
    for first in range(0, len(b), _K_CHUNK):
        chunk = slice(first, first + _K_CHUNK)
        total += correctly_rounded_product(a[:, chunk], b[chunk])
    return total
