"""FP32-accurate matrix products from FP16 words, as on the Ascend Cube."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import analysis, ascend, reference
from ._arithmetic import Engine, RangeError, RangeWarning
from ._core.gemm import gemm, hgemm
from ._core.mma import mma
from ._core.rounding import round_to
from ._core.runtime import info
from ._core.split import reconstruct, split
from ._version import __version__
from .ascend import Blocking

if TYPE_CHECKING:
    from . import methods as methods
    from . import probe as probe
    from . import testing as testing
    from . import torch as torch

__all__ = [
    "Blocking",
    "Engine",
    "RangeError",
    "RangeWarning",
    "__version__",
    "analysis",
    "ascend",
    "gemm",
    "hgemm",
    "info",
    "mma",
    "reconstruct",
    "reference",
    "round_to",
    "split",
]

# These are imported on first use: they are built on the names above, and `torch` loads PyTorch.
_LAZY_MODULES = ("methods", "probe", "testing", "torch")


def __getattr__(name: str) -> ModuleType:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_MODULES})
