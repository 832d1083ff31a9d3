"""Checks on single arguments, with errors that name them."""

import operator
from collections.abc import Collection
from numbers import Real
from typing import Any, TypeVar, cast

Choice = TypeVar("Choice", bound=str)


def require_integer(name: str, value: Any) -> int:  # noqa: ANN401
    """Return `value` as an int. Floats and booleans are refused, not truncated."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)


def require_positive_integer(name: str, value: object) -> int:
    """Return `value` as an int, if it is an integer of at least 1."""
    number = require_integer(name, value)
    if number < 1:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def require_count(name: str, value: object) -> int | None:
    """Return an optional argument that must be at least 1."""
    if value is None:
        return None
    count = require_integer(name, value)
    if count < 1:
        raise ValueError(f"{name} must be at least 1, or None for the default, not {count}")
    return count


def require_number(name: str, value: object) -> float:
    """Return any real number but a boolean as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def require_choice(name: str, value: object, choices: Collection[Choice]) -> Choice:
    """Return `value` if it is one of `choices`, or raise an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {quoted(choices)}")
    return cast(Choice, value)


def quoted(choices: Collection[str]) -> str:
    """Spell out the values that an argument may take."""
    return ", ".join(map(repr, choices))
