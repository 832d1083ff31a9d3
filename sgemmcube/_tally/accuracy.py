"""A product's error against FP64, and the rule for "as accurate as float32"."""

UNIT_ROUNDOFF = 2.0**-24

_ONE_BIT = 2
"""Two sound orders of summation in float32 differ by about this factor."""

NEGLIGIBLE_ERROR = 2.0**-22
"""Two FP16 words resolve no more. Where sums are short, float32 may be more than a bit better."""

_FEW_ENTRIES = 32
_NEGLIGIBLE_IN_FEW_ENTRIES = 2.0**-20


def negligible_error(entries: int) -> float:
    """Return the error that passes whatever float32's is: on a few entries, that may be lucky."""
    return _NEGLIGIBLE_IN_FEW_ENTRIES if entries < _FEW_ENTRIES else NEGLIGIBLE_ERROR


def is_as_accurate(error: float, float32_error: float, negligible: float) -> bool:
    """Say whether a relative error is at most twice float32's, or negligible."""
    return error <= max(_ONE_BIT * float32_error, negligible)
