"""The range of exponents over which a method keeps its accuracy."""

from functools import cache

import numpy as np

from sgemmcube._host.threads import one_blas_thread
from sgemmcube.study.claims import COMPARABLE
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.measures import error_function
from sgemmcube.study.trials.methods import TrialMethod, sample
from sgemmcube.study.trials.runner import Runner

_FP32_EXPONENTS = range(-149, 128)
_EDGES_OF_FP16 = (-16, -15, -14, 15, 16, 17)
"""A method that chooses its words can fail at just one of these, before it changes format."""
_STRIDES = (24, 6, 1)
_LARGEST, _TIE = 1 - 2.0**-24, 0.5 + 2.0**-12
"""Scaled up, these are the first values to overflow a high and a low FP16 word, respectively.

A random draw might hold neither, so they are written into A.
"""


def exponent_range(runner: Runner, method: TrialMethod) -> TableRow:
    """Say how far down and up A's exponent can go before a sampled method's error doubles.

    The same draw is scaled to every exponent, so that sampling noise cannot move the limits.
    Exponents between the limits at which the error more than doubles are listed too.
    """
    a, b = Inputs("signed", k=128).draw(runner.seed, 0)
    a *= 0.999  # so that no other entry rounds up to 1

    @cache
    def error(exponent: int, first_entry: float) -> float:
        a[0, 0] = first_entry
        scaled = np.ldexp(a, exponent)
        return error_function("error", *sample(scaled, b))(method.multiply(scaled, b))

    def is_accurate(exponent: int) -> bool:
        return exponent in _FP32_EXPONENTS and all(
            error(exponent, first_entry) <= COMPARABLE * error(0, first_entry)
            for first_entry in ((_LARGEST, _TIE) if exponent in _EDGES_OF_FP16 else (_LARGEST,))
        )

    def furthest(direction: int) -> int:
        last = 0
        for stride in _STRIDES:
            while is_accurate(last + direction * stride):
                last += direction * stride
        return last

    with one_blas_thread(), np.errstate(all="ignore"):
        lowest, highest = furthest(-1), furthest(1)
        to_try = _FP32_EXPONENTS if runner.full else _EDGES_OF_FP16
        gaps = [str(e) for e in to_try if lowest < e < highest and not is_accurate(e)]
    return {
        "lowest_exponent": lowest,
        "highest_exponent": highest,
        "except_exponents": ", ".join(gaps) or None,
    }
