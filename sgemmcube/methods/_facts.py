"""The record that stands beside each function: where it comes from, what it costs, what it takes.

A method's file puts `@described(Facts(...))` above its function. Nothing else in the package tells
one method from another by its identity: it asks the `Method`, which reads this record.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, wraps
from inspect import signature
from typing import Any, NamedTuple, TypeVar, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import require_choice, require_integer

from ._factors import FloatType

Function = Callable[..., NDArray[Any]]
AnyFunction = TypeVar("AnyFunction", bound=Function)

Settings = Mapping[str, Any]
"""The value of each of a function's options, with its defaults filled in."""

Check = Callable[[str, Any], object]
"""Takes an option's name and value, and returns the value to use, or raises."""


class Standing(StrEnum):
    """How far a function can be taken for what its authors ran."""

    TO_THE_BIT = "to the bit"
    OUR_READING = "our reading"
    FUTURE_WORK = "future work"


_WORD_BITS = {"tf32": 32, "fp16": 16, "bf16": 16, "int8": 8, "e4m3": 8, "e5m2": 8, "int4": 4}


class Cost(NamedTuple):
    """The products of words that one product of matrices takes."""

    word_format: str
    products: int

    @property
    def in_fp16_products(self) -> float:
        """An engine's rate is about inversely proportional to the width of its words."""
        return self.products * _WORD_BITS[self.word_format] / 16


@dataclass(frozen=True)
class Facts:
    """What is known of one function that multiplies. The defaults fit a user's own function."""

    source: str | None = None
    standing: Standing | None = None
    """None for `gemm` and `hgemm`, which define their own bits."""
    cost: Callable[[Settings], Cost | None] = lambda _: None
    is_entrywise: bool | Callable[[Settings], bool] = False
    """Whether each entry depends on its own row of A and column of B alone."""
    dtype: FloatType = np.float32
    """The precision in which it reads the operands."""
    checks: Mapping[str, Check] = field(default_factory=dict)
    """For each option but the engine, which is checked against the words that `cost` names."""
    check_together: Callable[[Settings], object] = lambda _: None
    variants: Sequence[Settings] = ()
    """The options, other than the defaults, at which comparisons list it."""
    choose_format: Callable[[ArrayLike, ArrayLike, Settings], str] | None = None
    """If it chooses its words by the data: their format, which `cost` gets as "word_format"."""
    accuracy_option: str | None = None
    """An integer option that buys more accuracy with more products."""
    as_gemm: Callable[[Settings], Settings] | None = None
    """If `gemm` can compute its sums: with which options."""

    def checked(self, options: Settings) -> dict[str, Any]:
        """Return the options as the function is to get them, or raise if one is wrong."""
        return {
            name: self.checks[name](name, value) if name in self.checks else value
            for name, value in options.items()
        }


_UNKNOWN = Facts()
_FACTS: dict[int, Facts] = {}  # by identity, since a user's function may be unhashable


def facts_of(function: object) -> Facts:
    """Return the record of any function, even one that is not ours."""
    return _FACTS.get(id(function), _UNKNOWN)


@cache
def defaults_of(function: Function) -> Settings:
    """Return the default of each of a function's options."""
    _, _, *options = signature(function).parameters.values()
    return {option.name: option.default for option in options}


def describe(function: Function, facts: Facts) -> None:
    """Give a function that checks its own options its record."""
    _FACTS[id(function)] = facts


def described(facts: Facts) -> Callable[[AnyFunction], AnyFunction]:
    """Give the decorated function its record, and run the record's `checks` on every call."""

    def decorate(function: AnyFunction) -> AnyFunction:
        @wraps(function)
        def with_checks(*operands: ArrayLike, **options: object) -> NDArray[Any]:
            return function(*operands, **facts.checked(options))

        describe(with_checks, facts)
        return cast(AnyFunction, with_checks)

    return decorate


def leading_pairs(words: int) -> int:
    """Count the products ij with i + j < `words`."""
    return words * (words + 1) // 2


def one_of(literal: object) -> Check:
    """Return the check of an option whose type is a `Literal` of strings."""
    return lambda name, value: require_choice(name, value, get_args(literal))


def from_1_to(most: int) -> Check:
    """Return the check of an option that counts words, slices or the like."""

    def check(name: str, value: object) -> int:
        if not 1 <= (count := require_integer(name, value)) <= most:
            raise ValueError(f"{name} must be from 1 to {most}, not {count}")
        return count

    return check


def depth(unit: int = 1) -> Check:
    """Return the check of an option that is a length along k, and a multiple of `unit`."""

    def check(name: str, value: object) -> int:
        if (length := require_integer(name, value)) < 1 or length % unit:
            wanted = "at least 1" if unit == 1 else f"a positive multiple of {unit}"
            raise ValueError(f"{name} must be {wanted}, not {length}")
        return length

    return check
