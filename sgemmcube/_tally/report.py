"""What a run multiplied, as a record and as JSON."""

from dataclasses import KW_ONLY, asdict, dataclass
from typing import ClassVar

from sgemmcube._text import to_json

from .rows import NativeRow, Row
from .text import report_text
from .unlisted import KeepsUnlisted, Unlisted
from .verdict import on_accuracy, on_coverage


@dataclass(frozen=True, repr=False)
class Report(KeepsUnlisted):
    """Whether a run was as accurate as float32, where it was not, and what it did not emulate.

    A subclass words it for one kind of program, through `_site_title`, `_explain_no_products` and
    `_advise_on_native`. Names with an underscore are for this package, and not for users.
    """

    _site_title: ClassVar[str] = "call site"

    arithmetic: str
    a_window: tuple[int, int]
    b_window: tuple[int, int]
    rows: tuple[Row, ...]
    native: tuple[NativeRow, ...]
    _: KW_ONLY
    _measured: Unlisted[bool] = False
    _bits: Unlisted[int | None] = None
    """How many bits of an entry the scheme keeps, if that is known."""
    _range_policy: Unlisted[str | None] = None
    """None if the method is not `gemm`."""

    @property
    def verdict(self) -> str:
        """The sentences with which the printed report opens, one to a line."""
        return "\n".join(on_coverage(self) + on_accuracy(self, as_flags=False))

    def full_table(self) -> str:
        """Return the report with every row and column, and no name folded or shortened.

        Returns
        -------
        str
            The text, to print. It may be wider than 100 columns.
        """
        return report_text(self, full=True)

    def to_json(self) -> str:
        """Return the rows as strict JSON.

        Returns
        -------
        str
            An object with ``"format": 1``, `arithmetic`, `a_window`, `b_window`, `rows` and
            `native`. JSON has no inf, so an infinite error is the string ``"inf"``.
        """
        document = {
            "format": 1,
            "arithmetic": self.arithmetic,
            "a_window": self.a_window,
            "b_window": self.b_window,
            "rows": list(map(_json_row, self.rows)),
            "native": list(map(_json_row, self.native)),
        }
        return to_json(document, inf="inf")

    def _explain_no_products(self) -> str:
        """Say why no product may have been seen at all, and what to do, in whole sentences."""
        return ""

    def _advise_on_native(self, row: NativeRow) -> str:
        """Say how the calls of `row` could be emulated, in a whole sentence, if they could."""
        return ""

    def __repr__(self) -> str:
        return report_text(self)


def _json_row(row: Row | NativeRow) -> dict[str, object]:
    """Only the sites of a program on the BLAS have a routine."""
    return asdict(row) | ({"routine": row.routine} if row.routine else {})
