"""What a run multiplied, as records, as a table and as JSON."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Row:
    """The emulated products of one layer or call site, in one direction."""

    layer: str
    direction: str
    calls: int
    flops: int
    shapes: tuple[tuple[int, ...], ...]
    """The first few that differ, each as (..., m, k, n)."""
    a_exponents: tuple[int, int] | None
    """The lowest and highest exponent of the finite non-zero entries, if there are any."""
    b_exponents: tuple[int, int] | None
    share_outside: float
    """The share of those entries outside the window, in A or in B, whichever is greater."""
    range_warnings: int
    range_errors: int
    error: float | None
    """The largest `relative_error` of any call against FP64, if that was measured."""
    sgemm_error: float | None
    cure: str | None
    routine: str = ""


@dataclass(frozen=True)
class NativeRow:
    """The calls of one operator, at one site, that were not emulated."""

    layer: str
    direction: str
    operator: str
    reason: str
    calls: int
    routine: str = ""


@dataclass(frozen=True, repr=False)
class Report:
    """Where a run lost accuracy, and what it did not emulate. It prints as a table.

    A subclass words it for one kind of program, through the members that start with an underscore.
    """

    _site_title: ClassVar[str] = "call site"

    arithmetic: str
    a_window: tuple[int, int]
    """The lowest and highest exponent that the words of A hold, in the run's scheme."""
    b_window: tuple[int, int]
    rows: tuple[Row, ...]
    """The worst come first."""
    native: tuple[NativeRow, ...]

    def to_json(self) -> str:
        """Return every field as strict JSON.

        Returns
        -------
        str
            An object with ``"format": 1``, `arithmetic`, `a_window`, `b_window`, `rows` and
            `native`. JSON has no inf, so an infinite error is the string ``"inf"``.
        """
        fields = asdict(self, dict_factory=_json_object)
        return json.dumps({"format": 1, **fields}, indent=2, allow_nan=False)

    def _explain_no_products(self) -> str:
        """Say why no product may have been seen at all, and what to do, in whole sentences."""
        return ""

    def _advise_on_native(self, row: NativeRow) -> str:
        """Say how the calls of `row` could be emulated, in a whole sentence, if they could."""
        return ""

    def __repr__(self) -> str:
        calls = sum(row.calls for row in self.rows)
        window = _exponent_range(self.a_window)
        if self.b_window != self.a_window:
            window += f" in A, and {_exponent_range(self.b_window)} in B"
        lines = [
            f"Products emulated by {_visible(self.arithmetic)}: {calls:,}. "
            f"The window holds exponents {window}."
        ]
        site: Column = (self._site_title, "<", lambda row: row.layer)
        if self.rows:
            lines += ["", *_table(self.rows, [site, *_COLUMNS])]
        elif not self.native:
            lines += filter(None, [self._explain_no_products()])
        if self.native:
            calls = sum(row.calls for row in self.native)
            lines += ["", f"Calls that ran natively: {calls:,}.", ""]
            lines += _table(self.native, [site, *_NATIVE_COLUMNS])
            lines += filter(None, dict.fromkeys(map(self._advise_on_native, self.native)))
        return "\n".join(lines)


def _json_object(fields: list[tuple[str, object]]) -> dict[str, object]:
    """Only the sites of a program that calls the BLAS have a routine."""
    return {k: "inf" if v == math.inf else v for k, v in fields if v or k != "routine"}


Column = tuple[str, str, Callable[[Any], str]]
"""A title, "<" or ">" for the alignment, and the text of a row's cell."""

_SITE: list[Column] = [
    ("routine", "<", lambda row: row.routine),
    ("direction", "<", lambda row: row.direction),
    ("calls", ">", lambda row: f"{row.calls:,}"),
]
_COLUMNS: list[Column] = [
    *_SITE,
    ("m x k x n", "<", lambda row: _shapes(row.shapes)),
    ("A", ">", lambda row: _exponent_range(row.a_exponents)),
    ("B", ">", lambda row: _exponent_range(row.b_exponents)),
    ("outside", ">", lambda row: _percent(row.share_outside)),
    ("warnings", ">", lambda row: f"{row.range_warnings:,}"),
    ("overflows", ">", lambda row: f"{row.range_errors:,}" if row.range_errors else ""),
    ("error", ">", lambda row: "" if row.error is None else f"{row.error:.1e}"),
    ("SGEMM's", ">", lambda row: "" if row.sgemm_error is None else f"{row.sgemm_error:.1e}"),
    ("cure", "<", lambda row: row.cure or ""),
]
_NATIVE_COLUMNS: list[Column] = [
    *_SITE,
    ("operator", "<", lambda row: row.operator),
    ("reason", "<", lambda row: row.reason),
]


def _table(rows: Sequence[object], columns: list[Column]) -> list[str]:
    """Lay out the columns that have anything in them."""
    filled = []
    for title, alignment, cell in columns:
        cells = [title, *(_visible(cell(row)) for row in rows)]
        if any(cells[1:]):
            width = max(map(len, cells))
            filled.append([f"{text:{alignment}{width}}" for text in cells])
    return ["  ".join(line).rstrip() for line in zip(*filled, strict=True)]


def _visible(text: str) -> str:
    """A layer's name is the user's text, which a terminal must not obey."""
    return text if text.isprintable() else ascii(text)


def _shapes(shapes: Sequence[tuple[int, ...]]) -> str:
    return "".join("x".join(map(str, shape)) for shape in shapes[:1]) + ", ..." * (len(shapes) > 1)


def _exponent_range(exponents: tuple[int, int] | None) -> str:
    return "{} to {}".format(*exponents) if exponents else "none"


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"
