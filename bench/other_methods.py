"""`sgemmcube.methods`, each beside one of its products: an `mma`, an SGEMM, or a DGEMM."""

from functools import partial

import numpy as np

from sgemmcube.methods import _catalog, cumpsgemm

from . import engines
from .case import Case, Suite, square
from .operands import in_fp64
from .setups import calling, sgemm, with_operands
from .timing import TimedCall

_SHAPE = square(1024)
_PER_MMA, _PER_INTEGER_PRODUCT = 1.5, 3
_MOST_DGEMMS = {"ozaki_1_fp64": 21, "ozaki_2_fp64": 8}
_SHAPES_OF_SOLVERS = [square(16), square(64), square(256), (1024, 32, 1024), (1024, 64, 1024)]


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


def _fp64_cases(name: str, limit: float) -> list[Case]:
    method = with_operands(in_fp64, calling(_catalog.FP64_METHODS[name]))
    case = partial(Case, name, setup=method, baseline=with_operands(in_fp64, sgemm), products=None)
    return [*(case(square(x), limit=limit) for x in (1024, 2048)), *map(case, _SHAPES_OF_SOLVERS)]


METHODS = Suite(
    "Other methods over one mma of their engine and format, or for integer words over SGEMM",
    [
        *(_case(name, method, method.word_format) for name, method in _catalog.METHODS.items()),
        # Among so many uniform entries, one is small enough to rule out FP16.
        _case("cumpsgemm, choosing TF32", _catalog.METHODS["cumpsgemm"], "tf32"),
    ],
    {"OMP_NUM_THREADS": "1"},
)

FP64 = Suite(
    "The Ozaki schemes in FP64, over DGEMM",
    [case for name, limit in _MOST_DGEMMS.items() for case in _fp64_cases(name, limit)],
    {"OMP_NUM_THREADS": "1"},
)
