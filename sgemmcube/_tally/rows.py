"""The rows of a report, and what each says of its site."""

from dataclasses import dataclass
from enum import IntEnum

from sgemmcube._arithmetic import Option

from .accuracy import NEGLIGIBLE_ERROR, UNIT_ROUNDOFF, is_as_accurate
from .unlisted import KeepsUnlisted, Unlisted


class Status(IntEnum):
    """What is known of a site's products. The greater, the worse."""

    ACCURATE = 0
    UNMEASURED = 1
    IN_DOUBT = 2
    """Not measured, and a call warned, which a single entry of its result is enough for."""
    OUT_OF_RANGE = 3
    """Not measured, but whole operands lie outside the window."""
    LESS_ACCURATE = 4
    OVERFLOW = 5


@dataclass(frozen=True)
class Row(KeepsUnlisted):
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
    routine: Unlisted[str] = ""
    _cure_options: Unlisted[tuple[Option, ...]] = ()
    _cured_error: Unlisted[float | None] = None
    """The error of the worst call under the cure, if that was tried."""
    _negligible_error: Unlisted[float] = NEGLIGIBLE_ERROR


@dataclass(frozen=True)
class NativeRow(KeepsUnlisted):
    """The calls of one operator, at one site, that were not emulated."""

    layer: str
    direction: str
    operator: str
    reason: str
    calls: int
    routine: Unlisted[str] = ""


def status_of(row: Row) -> Status:
    """Judge a row by its errors if they were measured, and otherwise by its range."""
    if row.range_errors:
        return Status.OVERFLOW
    if row.error is not None and row.sgemm_error is not None:
        accurate = is_as_accurate(row.error, row.sgemm_error, row._negligible_error)
        return Status.ACCURATE if accurate else Status.LESS_ACCURATE
    if row.cure:
        return Status.OUT_OF_RANGE
    return Status.IN_DOUBT if row.range_warnings else Status.UNMEASURED


def error_ratio(row: Row) -> float:
    """Return the error over SGEMM's. Where SGEMM happens to be exact, one rounding counts as 1."""
    return (row.error or 0) / min(max(row.sgemm_error or 0, UNIT_ROUNDOFF), 1)


def severity(row: Row) -> tuple[float, ...]:
    """Return the key by which the worst row is the greatest."""
    warned = row.range_warnings / max(row.calls, 1)
    return status_of(row), row.range_errors, error_ratio(row), warned, row.share_outside
