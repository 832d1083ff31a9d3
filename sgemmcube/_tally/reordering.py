"""A product with its sums in another order, to show how far ordinary rounding moves a result."""

from typing import Any

import numpy as np

from .magnitudes import Array
from .multiplier import MatrixProduct


def in_another_order(method: MatrixProduct, seed: int) -> MatrixProduct:
    """Return `method` with k permuted at random, anew for each call."""
    rng = np.random.default_rng(seed)

    def multiply(a: Array, b: Array) -> Any:  # noqa: ANN401
        order = rng.permutation(len(b))
        return method(a[:, order], b[order])

    return multiply
