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
    """Return the paper's P(T, N=n) and P(R, N=n), for uniformly distributed significands.

    Parameters
    ----------
    n : int
        The class of the residual, which then has the exponent E - 12 - n, where E is the input's.
        Class -1 is the tie, and class 12 a residual of zero.

    Returns
    -------
    truncated : float
        The chance of that class, with the high word truncated.
    rounded_up : float
        The chance of that class, with the high word rounded up.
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
    """Return the chances that an unscaled residual underflows FP16.

    Significands are uniformly distributed. As in the paper, the residual of zero, whose chance is
    2**-13, is left out of the first result from exponent 10, and of the second from exponent 0.

    Parameters
    ----------
    offset_exponent : int
        The exponent of the FP32 numbers, from -149 to 127.

    Returns
    -------
    gradual_or_total : float
        The paper's P_(u+gu): the chance that the residual lies below 2**-14.
    total : float
        The paper's P_u: the chance that it lies below 2**-24.
    """
    exponent = _require_exponent("offset_exponent", offset_exponent)

    def chance_below(limit: int) -> float:
        first = max(exponent - FP16.precision - limit, _TIE)
        return math.fsum(sum(residual_class_probabilities(n)) for n in range(first, _ZERO + 1))

    return chance_below(FP16.min_exponent), chance_below(FP16.min_exponent - FP16.precision + 1)


def lowest_scale_exponent(e_min: int) -> int:
    """Apply the paper's Rule 1: the low word must resolve the 22nd bit.

    Parameters
    ----------
    e_min : int
        The lowest exponent of the data, from -149 to 127.

    Returns
    -------
    int
        The least scale exponent that allows it: ``-3 - e_min``.
    """
    return FP16.min_exponent + FP16.precision - _require_exponent("e_min", e_min)


def highest_scale_exponent(e_max: int) -> int:
    """Apply the paper's Rule 2: the low word must not overflow.

    Parameters
    ----------
    e_max : int
        The highest exponent of the data, from -149 to 127.

    Returns
    -------
    int
        The greatest scale exponent that allows it: ``26 - e_max``.
    """
    return FP16.max_exponent + FP16.precision - _require_exponent("e_max", e_max)


def scale_bounds(e_min: int, e_max: int) -> tuple[int, int]:
    """Return the scale exponents that the paper's Rules 1 and 2 allow.

    The rules protect the low word alone. They take the high word to be normal, with its exponent
    from -14 to 15; `advise` checks both words.

    Parameters
    ----------
    e_min : int
        The lowest exponent of the data, from -149 to 127.
    e_max : int
        The highest exponent of the data, from -149 to 127.

    Returns
    -------
    lowest : int
        The limit of Rule 1.
    highest : int
        The limit of Rule 2. If it is below `lowest`, no scale exponent will do.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> analysis.scale_bounds(-14, 15), analysis.scale_bounds(-14, 14)
    ((11, 11), (11, 12))
    """
    bounds = lowest_scale_exponent(e_min), highest_scale_exponent(e_max)
    if e_min > e_max:
        raise ValueError(f"e_min = {e_min} is above e_max = {e_max}")
    return bounds


def retained_bits(offset_exponent: int, scale_exponent: int = 12) -> float:
    """Return how many bits the split keeps, at worst, of the numbers with one exponent.

    Parameters
    ----------
    offset_exponent : int
        The exponent of the FP32 numbers, from -149 to 127.
    scale_exponent : int, default 12
        The paper's s_b, from -18 to 40.

    Returns
    -------
    float
        Minus log2 of the worst relative error. That is 0 where a number is lost whole, and -inf
        where one overflows a word. From exponent 15 one always does, since that binade passes
        65520.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> [round(analysis.retained_bits(exponent)) for exponent in (-25, -20, -15, -14, 14)]
    [12, 17, 22, 23, 23]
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
