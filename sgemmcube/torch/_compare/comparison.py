"""The rows of a comparison, the verdict on them, and their text, HTML and JSON."""

import math
from dataclasses import dataclass
from html import escape

from sgemmcube._tally.comparing import products_text, which_are_as_good
from sgemmcube._text import (
    WIDTH,
    Column,
    error_text,
    html_table,
    listed,
    printable,
    table,
    to_json,
    wrapped,
)

FLOAT32 = "float32"


@dataclass(frozen=True)
class ArithmeticRow:
    """One arithmetic's errors. `Comparison` describes the fields."""

    name: str
    output_error: float
    gradient_error: float | None
    as_good_as_float32: bool = False
    products: int | None = None
    word_format: str | None = None
    may_take_more: bool = False
    overflow: str | None = None
    remark: str | None = None
    worst_tensor: str | None = None
    worst_ratio: float | None = None


@dataclass(frozen=True, repr=False)
class Comparison:
    """The errors of a whole model under each arithmetic, as `compare` returns them.

    It prints as the verdict and a table, in a terminal and in a notebook.

    Attributes
    ----------
    verdict : str
        Which arithmetics are as good as float32, and which is the cheapest of those. The cost is
        the number of products times the width of their words, so a TF32 product counts as two of
        FP16, and an INT8 product as a half.
    rows : tuple of ArithmeticRow
        First "float32", which is PyTorch's own, and then the arithmetics in their order. A row has:

        name : str
            The arithmetic's name.
        output_error : float
            The relative Frobenius distance from the model in float64, over all its floating-point
            outputs together. It is inf if the run overflowed before it had them.
        gradient_error : float or None
            The same over all the parameters' gradients together; None without a `loss`.
        as_good_as_float32 : bool
            Whether each error is at most twice float32's, or at most 2**-22. Over fewer than 32
            entries, where float32 may be lucky, the latter is 2**-20. It is also False, with a
            `remark`, if these norms hide a loss: in most entries, in one tensor, or behind an error
            that float32 shares.
        products : int or None
            The products of words that one product takes; None for float32 and for a user's method.
        word_format : str or None
            The format of those words, such as "fp16".
        may_take_more : bool
            Whether some data takes more products, as under ``range_policy="rescale"``.
        overflow : str or None
            The layer in which an entry overflowed the words.
        remark : str or None
            What went wrong in the run, if anything did.
        worst_tensor : str or None
            The output or gradient that fares worst beside float32's, such as ``output[0].loc`` or
            ``head.weight.grad``. Gradients that are only rounding noise are left out.
        worst_ratio : float or None
            Its error over float32's. Of several runs with other roundings, the arithmetic's best
            counts, and float32's worst.
    notes : tuple of str
        What limits the whole comparison, such as products that ran natively.
    """

    __module__ = "sgemmcube.torch"

    verdict: str
    rows: tuple[ArithmeticRow, ...]
    notes: tuple[str, ...]

    def to_json(self) -> str:
        """Return the comparison as strict JSON.

        Returns
        -------
        str
            An object with ``"format": 1``, `verdict`, `rows` and `notes`. JSON has no inf, so an
            infinite error is the string ``"inf"``.
        """
        document = {"format": 1, "verdict": self.verdict, "rows": self.rows, "notes": self.notes}
        return to_json(document, inf="inf")

    def __repr__(self) -> str:
        rows = table(self.rows, _COLUMNS, WIDTH)
        return "\n".join([*wrapped([self.verdict]), "", *rows, "", *wrapped(self._footnotes())])

    def _repr_html_(self) -> str:
        verdict, *notes = (escape(printable(x)) for x in (self.verdict, *self._footnotes()))
        # Jupyter would take a name between dollar signs for mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{verdict}</b></p>'
            f"{html_table(self.rows, _COLUMNS)}<p>{'<br>'.join(notes)}</p></div>"
        )

    def _footnotes(self) -> list[str]:
        remarks = [
            f"{_names([row for row in self.rows if row.remark == remark])}: {remark}."
            for remark in dict.fromkeys(row.remark for row in self.rows)
            if remark
        ]
        rule = "Errors are relative to float64. As good means at most twice float32's, or tiny."
        return [*remarks, *self.notes, rule]


def judge(rows: list[ArithmeticRow]) -> str:
    """Say which of the arithmetics are as good as float32, and which is the cheapest of those."""
    good = [row for row in rows if row.as_good_as_float32]
    what = "outputs" if rows[0].gradient_error is None else "outputs and gradients"
    if not good:
        best = min(rows, key=lambda row: max(row.output_error, row.gradient_error or 0))
        is_finite = max(best.output_error, best.gradient_error or 0) < math.inf
        closest = f"; the most accurate is {best.name}" if is_finite and len(rows) > 1 else ""
        return f"No arithmetic is as good as float32 in the {what}{closest}."
    return which_are_as_good(good, f"float32 in the {what}")


def _names(rows: list[ArithmeticRow]) -> str:
    return listed(row.name for row in rows)


def _answer(row: ArithmeticRow) -> str:
    if row.name == FLOAT32:
        return ""
    return "yes" if row.as_good_as_float32 else "no"


_COLUMNS = [
    Column("arithmetic", "<", lambda row: row.name),
    Column("products", ">", products_text),
    Column("output error", ">", lambda row: error_text(row.output_error)),
    Column("gradient error", ">", lambda row: error_text(row.gradient_error)),
    Column("as good as float32", "<", _answer),
    Column("overflows in", "<", lambda row: row.overflow or ""),
]
