"""`sgemmcube.methods`, each beside one of its products: an `mma`, or for integers an SGEMM."""

from functools import partial

import numpy as np

from sgemmcube.methods import _catalog, cumpsgemm

from . import engines
from .case import Case, Suite, square
from .setups import sgemm
from .timing import TimedCall

_SHAPE = square(1024)
_PER_MMA, _PER_INTEGER_PRODUCT = 1.5, 3
_PER_INTEGER_PRODUCT_IN_FP64 = 2


def _case(label: str, method: _catalog.Method, word_format: str) -> Case:
    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        if method.function is cumpsgemm and word_format == "fp16":
            a, b = (x + np.copysign(2**-10, x) for x in (a, b))
        return partial(method.function, a, b, **method.options)

    if method.engine is None:
        baseline, limit = sgemm, _PER_INTEGER_PRODUCT * method.products
    else:
        baseline, limit = engines.mma(method.engine, word_format), _PER_MMA * method.products
    return Case(label, _SHAPE, prepare, limit, baseline=baseline, products=None)


def _fp64_case(method: _catalog.Method) -> Case:
    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        return partial(method, a / np.float64(3), b / np.float64(3))  # which fills all 53 bits

    limit = _PER_INTEGER_PRODUCT_IN_FP64 * method.products
    return Case(method.name, _SHAPE, prepare, limit, baseline=sgemm, products=None)


METHODS = Suite(
    "Other methods over one mma of their engine and format, or for integer words over SGEMM",
    [
        *(_case(name, method, method.word_format) for name, method in _catalog.METHODS.items()),
        # Among so many uniform entries, one is small enough to rule out FP16.
        _case("cumpsgemm, choosing TF32", _catalog.METHODS["cumpsgemm"], "tf32"),
        *map(_fp64_case, _catalog.FP64_METHODS.values()),
    ],
    {"OMP_NUM_THREADS": "1"},
)
