"""FP32-accurate matrix products from FP16 words, as on the Ascend Cube."""

from . import analysis, ascend, reference
from ._arithmetic import RangeError, RangeWarning, TensorCore
from ._core.gemm import gemm, hgemm
from ._core.mma import mma
from ._core.runtime import info
from ._core.split import reconstruct, split
from ._version import __version__
from .ascend import Blocking

__all__ = [
    "Blocking",
    "RangeError",
    "RangeWarning",
    "TensorCore",
    "__version__",
    "analysis",
    "ascend",
    "gemm",
    "hgemm",
    "info",
    "mma",
    "reconstruct",
    "reference",
    "split",
]
