"""What an entry below the window risks.

Its words are as far off as those of a larger number would be: its *exposure*, which is at most the
window's floor. So the error bound holds for any entries, with exposures in the place of magnitudes.
What that adds to an entry of |A||B| is its *excess*. An entry of C is *harmed* if its excess is
greater than its |A||B|; short of that, small entries cost it less than 2**-20·|A||B|.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .splitting import Splitting

NEGLIGIBLE_EXCESS = 2.0**-129
"""For each term. It costs less than FP32's least subnormal."""


def reach(splitting: Splitting) -> float:
    """No number loses more than itself, so its exposure is at most this many times its size."""
    return 2.0 ** (splitting.word_format.precision * splitting.words)


def exposures(x: NDArray[Any], splitting: Splitting) -> NDArray[np.float64]:
    """Return those of FP32 numbers, under a split into FP16 words."""
    sizes = np.abs(x, dtype=np.float64)
    with np.errstate(all="ignore"):
        at_risk = (sizes < splitting.window.floor) & (sizes.astype(np.float16) != sizes)
    exposed = np.minimum(sizes * reach(splitting), splitting.window.floor)
    return np.asarray(np.where(at_risk, exposed, sizes))
