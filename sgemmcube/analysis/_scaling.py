"""When the low word underflows or overflows, and what the split then keeps."""

import math

import numpy as np

from sgemmcube._arithmetic import FP16, require_integer, require_scale_exponent

_FP32_EXPONENTS = range(-149, 128)
_FRACTION_BITS = 23
_RESIDUAL_BITS = _FRACTION_BITS - (FP16.precision - 1)
_TIE, _ZERO = -1, _RESIDUAL_BITS - 1
"""The first and the last residual class. Between them, class N has N leading zeros."""


def residual_class_probabilities(n: int) -> tuple[float, float]:
    """Return P(T, N=n) and P(R, N=n): class `n`, with the high word truncated or rounded up.

    Significands are uniformly distributed. A residual of class n has exponent E - 12 - n, where
    E is the input's. Class -1 is the tie, and class 12 the residual of zero.
    """
    n = require_integer("n", n)
    if n == _TIE:
        return 2.0 ** -(_RESIDUAL_BITS + 1), 2.0 ** -(_RESIDUAL_BITS + 1)
    if _TIE < n < _ZERO:
        return 2.0 ** -(n + 2), 2.0 ** -(n + 2)
    if n == _ZERO:
        return 2.0**-_RESIDUAL_BITS, 0.0
    return 0.0, 0.0


def underflow_probabilities(offset_exponent: int) -> tuple[float, float]:
    """Return the chances that an unscaled residual lies below 2**-14, and below 2**-24.

    These are the paper's P_{u+gu} and P_u. They leave out the residual of zero (a chance of
    2**-13) from exponent 10 and from exponent 0 upward.
    """
    exponent = _require_exponent("offset_exponent", offset_exponent)

    def chance_below(limit: int) -> float:
        first = max(exponent - FP16.precision - limit, _TIE)
        return math.fsum(sum(residual_class_probabilities(n)) for n in range(first, _ZERO + 1))

    return chance_below(FP16.min_exponent), chance_below(FP16.min_exponent - FP16.precision + 1)


def lowest_scale_exponent(e_min: int) -> int:
    """Rule 1: return the least s_b, -3 - e_min, that keeps 22 bits down to exponent `e_min`."""
    return FP16.min_exponent + FP16.precision - _require_exponent("e_min", e_min)


def highest_scale_exponent(e_max: int) -> int:
    """Rule 2: return the greatest s_b, 26 - e_max, at which no low word overflows up to `e_max`."""
    return FP16.max_exponent + FP16.precision - _require_exponent("e_max", e_max)


def scale_bounds(e_min: int, e_max: int) -> tuple[int, int]:
    """Return the lowest and highest s_b that Rules 1 and 2 allow; if they cross, there is none.

    The rules protect the low word alone. They take the high word to be normal, with its exponent
    from -14 to 15; `advise` checks both words.
    """
    bounds = lowest_scale_exponent(e_min), highest_scale_exponent(e_max)
    if e_min > e_max:
        raise ValueError(f"e_min = {e_min} is above e_max = {e_max}")
    return bounds


def retained_bits(offset_exponent: int, scale_exponent: int = 12) -> float:
    """Return -log2 of the split's worst relative error over one binade of FP32 numbers.

    That is 0 where a number is lost whole, and -inf where one overflows a word. From exponent 15
    upward one always does, since that binade reaches beyond 65520.
    """
    exponent = _require_exponent("offset_exponent", offset_exponent)
    scale = 2.0 ** require_scale_exponent(scale_exponent)
    if exponent >= FP16.max_exponent:
        return -math.inf
    # The worst case is the first tie of the coarsest rounding: at most two bits beside the leading
    # one. So these few hundred significands stand for all 2**23.
    bits = np.append(2.0 ** -np.arange(1, _FRACTION_BITS + 1), 0)
    significands = 1 + np.add.outer(bits, bits)
    x = significands[significands < 2] * 2.0**exponent
    with np.errstate(all="ignore"):
        residual = x - x.astype(np.float16)
        low = (residual * scale).astype(np.float16).astype(np.float64)
        return float(np.log2(np.min(x / np.abs(residual - low / scale))))


def _require_exponent(name: str, value: object) -> int:
    exponent = require_integer(name, value)
    if exponent not in _FP32_EXPONENTS:
        raise ValueError(
            f"{name} must be an FP32 exponent, from {_FP32_EXPONENTS[0]} to "
            f"{_FP32_EXPONENTS[-1]}, not {exponent}"
        )
    return exponent
