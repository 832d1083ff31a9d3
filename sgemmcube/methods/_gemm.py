"""The records of the paper's method, and of its two baselines."""

from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import SCHEMES
from sgemmcube._core.gemm import gemm, hgemm
from sgemmcube._core.options import Options, check_options

from ._facts import Cost, Facts, Settings, defaults_of, describe, described

_ARGUMENTS_OF_THE_CHECK = tuple(signature(check_options).parameters)


def gemm_options(settings: Settings) -> Options:
    """Return `gemm`'s settings as the kernel takes them, or raise as `gemm` would."""
    return check_options(*(settings[name] for name in _ARGUMENTS_OF_THE_CHECK))


def _cost_of_scheme(settings: Settings) -> Cost:
    scheme = SCHEMES[settings["scheme"]]
    return Cost(scheme.word_format.name.lower(), len(scheme.products))


def _hgemm_as_gemm(settings: Settings) -> Settings:
    shared = {name: value for name, value in settings.items() if name != "dtype"}
    return {**defaults_of(gemm), **shared, "scheme": "fp16x1"}


describe(
    gemm,
    Facts(
        "Xue et al., SGEMM-cube",
        cost=_cost_of_scheme,
        # "auto" decides once for all the entries of a call.
        is_entrywise=lambda settings: gemm_options(settings).arithmetic.range_policy != "auto",
        check_together=gemm_options,
        as_gemm=lambda settings: settings,
    ),
)
describe(
    hgemm,
    Facts(
        "plain FP16",
        cost=lambda _: Cost("fp16", 1),
        is_entrywise=True,
        check_together=lambda settings: gemm_options(_hgemm_as_gemm(settings)),
        as_gemm=_hgemm_as_gemm,
    ),
)


# It is not entrywise: OpenBLAS sums small products in another order.
@described(Facts("NumPy's BLAS"))
def sgemm(a: ArrayLike, b: ArrayLike) -> NDArray[Any]:
    """Multiply by the BLAS that NumPy runs, which is SGEMM for float32 operands."""
    product: NDArray[Any] = np.matmul(a, b)
    return product
