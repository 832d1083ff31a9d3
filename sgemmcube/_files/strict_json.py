"""Strict JSON has no inf or NaN."""

import math


def finite_or_none(value: object) -> object:
    """Return `value` with every inf and NaN in it, at any depth, made None."""
    if isinstance(value, dict):
        return {key: finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
