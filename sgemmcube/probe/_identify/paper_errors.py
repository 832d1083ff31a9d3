"""The errors that the paper's method would have on an engine that the probe found."""

import functools

import numpy as np

from sgemmcube import Blocking, analysis, mma, split
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.guess import Guess

SIDE, DEPTH = 128, 2816
_LOWEST_ENTRY = {"signed": -1, "non-negative": 0}
_BLOCK_DEPTHS = {"per_block": Blocking().bk, "per_group": DEPTH}


def paper_errors(guess: Guess) -> dict[str, dict[str, float]]:
    """Return, for each of the paper's inputs, the errors of SGEMM and of both readings."""
    errors = {}
    for name, lowest in _LOWEST_ENTRY.items():
        a, b = np.random.default_rng(0).uniform(lowest, 1, (2, SIDE, DEPTH)).astype(np.float32)
        products = {"sgemm": a @ b.T}
        products |= {reading: termwise(a, b.T, guess, bk) for reading, bk in _BLOCK_DEPTHS.items()}
        exact = analysis.exact_product(a, b.T)
        errors[name] = {method: analysis.relative_error(c, exact) for method, c in products.items()}
    return errors


def termwise(a: FP32Array, b: FP32Array, guess: Guess, bk: int) -> FP32Array:
    """Compute one group of `gemm`, on an engine that may also drain within a block."""
    (a_high, a_low), (b_high, b_low) = split(a), split(b)
    blocks = [slice(first, first + bk) for first in range(0, len(b), bk)]
    run = functools.partial(mma, engine=guess.step, drain=guess.order.chunk)
    hh, lh, hl = (
        functools.reduce(np.add, (run(x[:, k], y[k]) for k in blocks))
        for x, y in ((a_high, b_high), (a_low, b_high), (a_high, b_low))
    )
    return np.asarray((hh + lh / np.float32(2**12)) + hl / np.float32(2**12))
