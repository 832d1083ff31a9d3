"""The two-word split on its own, and its inverse."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    SPLIT_POLICIES,
    Message,
    RangeError,
    SplitPolicy,
    Splitting,
    quoted,
    require_choice,
    require_scale_exponent,
)
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .conversions import split_words
from .operands import FP32Array, as_fp16, as_fp32
from .policies.overflow import describe_overflow_in


def split(
    x: ArrayLike, scale_exponent: int = 12, *, range_policy: SplitPolicy = "check"
) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Split FP32 values into a high and a low FP16 word.

    With ``s = 2**scale_exponent``, they are ``high = fl16(x)`` and ``low = fl16((x - high) * s)``.

    Parameters
    ----------
    x : array_like
        Real values, of any shape. Other dtypes are rounded to FP32 first.
    scale_exponent : int, default 12
        The paper's s_b, from -18 to 40.
    range_policy : {"check", "ignore", "saturate"}, default "check"
        "check" raises on overflow, and gives inf and NaN a low word of zero. "ignore" runs the
        formulas as they stand. "saturate" converts as the 910A does: overflow and inf become
        ±65504, and NaN becomes 0. Small entries never warn.

    Returns
    -------
    high : ndarray of float16
        The nearest FP16 numbers, in the shape of `x`.
    low : ndarray of float16
        What they leave, scaled by s.

    Raises
    ------
    RangeError
        Under "check", if a finite entry overflows either word.

    See Also
    --------
    reconstruct : The inverse, to 22 bits.

    Examples
    --------
    >>> import numpy as np
    >>> from sgemmcube import split
    >>> high, low = split([np.pi, np.inf])
    >>> high.tolist(), low.tolist()
    ([3.140625, inf], [3.96484375, 0.0])
    """
    if str(range_policy) in ("auto", "rescale"):
        raise ValueError(
            f'range_policy "{range_policy}" shifts the rows and columns of a product, so split '
            f"cannot apply it; choose from {quoted(SPLIT_POLICIES)}"
        )
    policy = require_choice("range_policy", range_policy, SPLIT_POLICIES)
    exponent = require_scale_exponent(scale_exponent)
    splitting = Splitting(scale_exponent=exponent, saturate=policy == "saturate")
    with DefaultFloatEnvironment():
        values = as_fp32("x", x, refuse_overflow=policy == "check")
        high, low = split_words(values, splitting)
        # Overflow, inf and NaN all leave the low word's exponent field full.
        if policy == "check" and (special := low & 0x7C00 == 0x7C00).any():
            if overflow := describe_overflow_in("x", values, splitting):
                raise RangeError(Message(*overflow.finding_parts, fix=("scale x down", *OR_IGNORE)))
            low[special] = 0
    return high.view(np.float16), low.view(np.float16)


def reconstruct(high: ArrayLike, low: ArrayLike, scale_exponent: int = 12) -> FP32Array:
    """Join the two words that `split` gives.

    Parameters
    ----------
    high, low : array_like of float16
        The words, of one shape.
    scale_exponent : int, default 12
        The one that they were split with.

    Returns
    -------
    ndarray of float32
        ``high + low / 2**scale_exponent``, computed in FP32.

    Raises
    ------
    TypeError
        If the words are of another dtype, since rounding them would be a silent change.

    Examples
    --------
    >>> from sgemmcube import reconstruct, split
    >>> reconstruct(*split([0.1, 3.14159]))
    array([0.09999999, 3.14159   ], dtype=float32)
    """
    exponent = require_scale_exponent(scale_exponent)
    high, low = as_fp16("high", high), as_fp16("low", low)
    if high.shape != low.shape:
        raise ValueError(f"high has shape {high.shape}, but low has shape {low.shape}")
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        return high.astype(np.float32) + low.astype(np.float32) * np.float32(2.0**-exponent)
