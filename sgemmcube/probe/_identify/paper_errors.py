"""The errors that the paper's method would have on an engine that the probe found."""

import numpy as np

from sgemmcube import Blocking, gemm
from sgemmcube._arithmetic import pieces, round_up
from sgemmcube.analysis._reference import ReferenceProduct
from sgemmcube.probe._identify.finding import Finding

SIDE, DEPTH = 128, 2816
_LOWEST_ENTRY = {"signed": -1, "non-negative": 0}
_BLOCK_DEPTHS = {"per_block": Blocking().bk, "per_group": DEPTH}


def paper_errors(found: Finding) -> dict[str, dict[str, float]]:
    """Return, for each of the paper's inputs, the errors of SGEMM and of termwise's two readings.

    If the device drains its accumulator within a block, the block is cut to the drain's length.
    """
    errors = {}
    for name, lowest in _LOWEST_ENTRY.items():
        a, b = np.random.default_rng(0).uniform(lowest, 1, (2, SIDE, DEPTH)).astype(np.float32)
        products = {"sgemm": a @ b.T}
        for reading, depth in _BLOCK_DEPTHS.items():
            bk = min(depth, round_up(found.drain or depth))
            blocking = Blocking(bk=bk, n_fused=pieces(DEPTH, bk), device=None)
            products[reading] = gemm(
                a, b.T, engine=found.engine, blocking=blocking, range_policy="ignore"
            )
        reference = ReferenceProduct(a, b.T)
        errors[name] = {method: reference.relative_error(c) for method, c in products.items()}
    return errors
