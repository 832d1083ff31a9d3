"""The compiled scan of an operand agrees with plain NumPy, in any layout."""

import numpy as np
import pytest

from sgemmcube._arithmetic import Arithmetic
from sgemmcube._tally.magnitudes import Magnitudes

WINDOW = Arithmetic.from_options().splittings[0].window
EDGES = np.float32([WINDOW.floor, WINDOW.ceiling, 1e-45, np.inf])
VALUES = np.float32([*EDGES, *np.nextafter(EDGES, 0), np.nan, 1])

VIEWS = {
    "row-major": lambda x: x,
    "column-major": lambda x: x.T,
    "strided": lambda x: x[::-1, ::2],
    "broadcast": lambda x: np.broadcast_to(x[:1], x.shape),
    "misaligned": lambda x: np.frombuffer(b" " + x.tobytes(), np.float32, offset=1),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (401, 700)])
def test_the_scan_counts_the_finite_non_zero_entries(rng, shape, view):
    x = VIEWS[view](rng.choice([*VALUES, *-VALUES], shape))
    sizes = np.abs(x[np.isfinite(x) & (x != 0)])
    assert Magnitudes.of(x, WINDOW) == Magnitudes(
        sizes.size,
        np.sum(sizes < WINDOW.floor),
        np.sum(sizes >= WINDOW.ceiling),
        sizes.min(initial=np.inf).view(np.uint32),
        sizes.max(initial=0).view(np.uint32),
    )


def test_zeros_and_special_values_count_for_nothing():
    assert Magnitudes.of(np.float32([0, -0.0, np.inf, -np.nan] * 5), WINDOW) == Magnitudes()
