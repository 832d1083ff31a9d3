"""What the rest of the package takes from here: `Method`, and the list of the published ones."""

import numpy as np

from sgemmcube import methods

from ._facts import Cost, Function, facts_of
from ._gemm import sgemm
from ._method import Method

__all__ = [
    "FP64_METHODS",
    "METHODS",
    "SGEMM",
    "SGEMM_MODELS",
    "Cost",
    "Function",
    "Method",
    "sgemm",
]

SGEMM = Method(sgemm)

_PUBLISHED = [
    Method(function, options)
    for function in (getattr(methods, name) for name in methods.__all__)
    if facts_of(function).source
    for options in ({}, *facts_of(function).variants)
]

METHODS = {x.name: x for x in _PUBLISHED if x.dtype is np.float32 and x.cost}
"""Each FP32 method on narrow words at its defaults, and its chief variants."""

SGEMM_MODELS = {method.name: method for method in _PUBLISHED if not method.cost}
"""The SGEMMs of particular CPUs. They split nothing, so they are baselines, and not rivals."""

FP64_METHODS = {method.name: method for method in _PUBLISHED if method.dtype is np.float64}
"""These stand apart, since the study and most commands hold all matrices in FP32."""
