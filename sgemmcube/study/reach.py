"""The range of exponents over which a method keeps its accuracy."""

from functools import cache

import numpy as np

from sgemmcube.study.checks import COMPARABLE
from sgemmcube.study.inputs import Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.measures import measuring
from sgemmcube.study.methods import Method, sample
from sgemmcube.study.table import Row
from sgemmcube.study.trials import one_blas_thread

_FP32 = range(-149, 128)
_EDGES_OF_FP16 = (-16, -15, -14, 15, 16, 17)
"""Here a method can fail at a single exponent, just before it turns to other words."""
_STRIDES = (24, 6, 1)
_LARGEST, _TIE = 1 - 2.0**-24, 0.5 + 2.0**-12
"""The first entries to overflow a high FP16 word, and a low one. A draw might hold neither."""


def reach(lab: Lab, method: Method) -> Row:
    """Say how far down and up A's exponent can go before a sampled method's error doubles.

    One draw is scaled, so that no noise decides. Exponents in between that fail are named too.
    """
    a, b = Inputs("signed", k=128).draw(lab.seed, 0)
    a *= 0.999  # so that no other entry rounds up to 1

    @cache
    def error(exponent: int, planted: float) -> float:
        a[0, 0] = planted
        scaled = np.ldexp(a, exponent)
        return measuring("error", *sample(scaled, b))(method.multiply(scaled, b))

    def holds(exponent: int) -> bool:
        return exponent in _FP32 and all(
            error(exponent, planted) <= COMPARABLE * error(0, planted)
            for planted in ((_LARGEST, _TIE) if exponent in _EDGES_OF_FP16 else (_LARGEST,))
        )

    def walk(direction: int) -> int:
        last = 0
        for stride in _STRIDES:
            while holds(last + direction * stride):
                last += direction * stride
        return last

    with one_blas_thread(), np.errstate(all="ignore"):
        lowest, highest = walk(-1), walk(1)
        suspects = _FP32 if lab.full else _EDGES_OF_FP16
        gaps = [str(e) for e in suspects if lowest < e < highest and not holds(e)]
    return {
        "lowest_exponent": lowest,
        "highest_exponent": highest,
        "except_exponents": ", ".join(gaps) or None,
    }
