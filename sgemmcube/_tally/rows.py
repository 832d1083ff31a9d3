"""All that is known of a finished run: its rows, and how it ended. `report` prints it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import ClassVar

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


@dataclass(frozen=True, repr=False)
class RunSummary:
    """The rows of a run, and how it ended.

    A subclass words it for one kind of program, through `_site_title`, `_explain_no_products` and
    `_advise_on_native`. Names with an underscore are for this package, and not for users.
    """

    _site_title: ClassVar[str] = "call site"

    arithmetic: str
    a_window: tuple[int, int]
    b_window: tuple[int, int]
    rows: tuple[EmulatedRow, ...]
    native: tuple[NativeRow, ...]
    _: KW_ONLY
    unseen: tuple[str, ...] = ()
    """The threads and processes whose products, if they had any, were not seen."""
    exit_status: int | None = None
    """That of a whole program, or minus the number of the signal that killed it."""
    _range_policy: str | None = None
    """None if the method is not `gemm`."""
    _keeps_bound: bool = False
    """Whether an error bound is proved for every product in FP32."""
    _caveats: tuple[str, ...] = ()
    """Sentences for the end of the verdict, on products that may have been missed."""

    def _explain_no_products(self) -> str:
        """Say why no product may have been seen at all, and what to do, in whole sentences."""
        return ""

    def _advise_on_native(self, row: NativeRow) -> str:
        """Say how the calls of `row` could be emulated, in a whole sentence, if they could."""
        return ""
