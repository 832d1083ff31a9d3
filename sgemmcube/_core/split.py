"""The two-word split on its own, and its inverse."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    RANGE_POLICIES,
    Splitting,
    listed,
    require_choice,
    require_scale_exponent,
)
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .conversions import split_words
from .operands import FP32Array, as_fp16, as_fp32
from .policies.overflow import refuse_overflow

_POLICIES = tuple(policy for policy in RANGE_POLICIES if policy != "rescale")


def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: str = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Split FP32 values into FP16 words: `high = fl16(x)` and `low = fl16((x - high) * s)`.

    `x` has any shape; other real dtypes are rounded to FP32 first. `s` is `2**scale_exponent`.

    Under "check", a finite entry that overflows a word raises `RangeError`, and inf and NaN get a
    zero low word. "ignore" runs the formulas as they stand, and "saturate" converts as the 910A
    does. Small entries never warn.
    """
    if isinstance(range_policy, str) and range_policy == "rescale":
        raise ValueError(
            'range_policy "rescale" shifts the rows and columns of a product, so split cannot '
            f"apply it; choose from {listed(_POLICIES)}"
        )
    policy = require_choice("range_policy", range_policy, _POLICIES)
    exponent = require_scale_exponent(scale_exponent)
    splitting = Splitting(scale_exponent=exponent, saturate=policy == "saturate")
    with DefaultFloatEnvironment():
        values = as_fp32("x", x, refuse_overflow=policy == "check")
        high, low = split_words(values, splitting)
        # Overflow, inf and NaN all leave the low word's exponent field full.
        if policy == "check" and (special := low & 0x7C00 == 0x7C00).any():
            cure = 'scale x down, or multiply with gemm and range_policy="rescale"'
            refuse_overflow("x", values, splitting, cure)
            low[special] = 0
    return high.view(np.float16), low.view(np.float16)


def reconstruct(high: ArrayLike, low: ArrayLike, scale_exponent: int = 12) -> FP32Array:
    """Return `high + low / 2**scale_exponent` in FP32, for float16 words of one shape."""
    exponent = require_scale_exponent(scale_exponent)
    high, low = as_fp16("high", high), as_fp16("low", low)
    if high.shape != low.shape:
        raise ValueError(f"high has shape {high.shape}, but low has shape {low.shape}")
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        return high.astype(np.float32) + low.astype(np.float32) * np.float32(2.0**-exponent)
