"""The rows of a report, and what each says of its site."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum

from .cures import Cure


class Status(IntEnum):
    """What is known of a site's products. The greater, the worse."""

    ACCURATE = 0
    RESCALED = 1
    """Accurate, but not by the method as published."""
    NOT_FINITE = 2
    """Every entry was inf or NaN, as in float32, so there was no error to measure."""
    UNCHECKED = 3
    """Some product has no proved bound, and was not measured."""
    LESS_ACCURATE = 4
    OVERFLOW = 5


@dataclass(frozen=True)
class EmulatedRow:
    """The emulated products of one site. `sgemmcube.torch.Report` describes the public fields."""

    layer: str
    direction: str
    calls: int
    flops: int
    shapes: tuple[tuple[int, ...], ...]
    a_exponents: tuple[int, int] | None
    b_exponents: tuple[int, int] | None
    share_outside: float
    range_warnings: int
    range_errors: int
    error: float | None
    sgemm_error: float | None
    cure: str | None
    _: KW_ONLY
    routine: str
    rescaled: int
    excess: float | None
    precision: str
    _status: Status = field(repr=False)
    _cure: Cure | None = field(repr=False)
    _rescaled_flops: int = field(repr=False)
    _inaccurate_flops: int = field(repr=False)
    _word_flops: Mapping[str, int] = field(repr=False, hash=False)
    """The flops of the products of words, by their format. Empty for a user's own method."""


@dataclass(frozen=True)
class NativeRow:
    """The calls of one operator, at one site, that were not emulated."""

    layer: str
    direction: str
    operator: str
    reason: str
    calls: int
    _: KW_ONLY
    routine: str = ""
    flops: int | None = None
    """None if the operator's work is not known."""


def severity(row: EmulatedRow) -> tuple[float, ...]:
    """Return the key by which the worst row is the greatest."""
    loss = max(row.excess or 0, 1), row._rescaled_flops, row.excess or 0
    return row._status, row.range_errors, *loss, row.range_warnings / row.calls, row.flops
