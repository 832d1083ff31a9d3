"""What counts as a number in a text file."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sgemmcube._files.source import quote

Matrix = NDArray[np.float32]
Values: TypeAlias = NDArray[Any]
"""What a reader returns: the numbers as they are stored, not yet rounded to FP32."""

SPREADSHEET_ERROR = r"\#(N/A|NV|[A-Z/0]+[!?])"

_FP32_OVERFLOW = 2.0**128 - 2.0**103
_NUMBER = re.compile(
    r"""(?P<digits> [+-]? (\d+(\.\d*)? | \.\d+) ) ( [edq] (?P<exponent> [+-]?\d+ ) )?
      | (?P<fortran_digits> [+-]?\d?\.\d+ ) (?P<fortran_exponent> [+-][1-9]\d\d )  # drops its E
      | (?P<special> [+-]? (inf | infinity | nan) )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
# On these characters alone, float() accepts no more than _NUMBER does, and is far quicker.
_PLAIN = re.compile(r"[0-9eE.+nNaAiIfF-]*")
# A trailing zero or an exponent such as +01 shows a fixed format, where no number is shorter.
_PADDED = re.compile(r"\.\d*0$|[+-]0[0-3]$")
_NOT_UTF_8 = "\N{REPLACEMENT CHARACTER}"
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d{4}-\d\d$|\d\d?:\d\d")
_MALFORMED_NUMBER = re.compile(
    rf"""{SPREADSHEET_ERROR} | (?-i:NA|na) | <NA> | n/a | null | none | missing | true | false
      | [-?.\u2013\u2014]{{1,2}} | \ufffd | \*+ | \#{{3,}}   # a mark for a missing value
      | (?=.*\d) [+-]? [\dOIl]* [.,] [\dOIl]* (e[+-]?[\dOIl]+)?  # 1.O, l.5
      | \W* \d [\W\d_edqij]*                                # (1.5), 1 234, 5%, 1e, 1+2j
      | \W* (\d*[.,][\d\#] | 0x | nan\( ) .*                # 1.5kg, 1.#INF, 0x1p3""",
    re.IGNORECASE | re.VERBOSE,
)


def is_word(cell: str) -> bool:
    """Whether a cell can be a label. A mistyped or missing number cannot, lest it be skipped."""
    if not cell or _NUMBER.fullmatch(cell):
        return False
    # A word in a code page is a run of bytes that are not UTF-8. One such byte may be a sign.
    foreign = 2 * _NOT_UTF_8 in cell
    return foreign or bool(_DATE_OR_TIME.match(cell)) or not _MALFORMED_NUMBER.fullmatch(cell)


def is_integer(cell: str) -> bool:
    """Whether a cell is a number written with no point and no exponent."""
    return bool(re.fullmatch(r"[+-]?[0-9]+", cell))


def parse_numbers(cells: Sequence[str], place: Callable[[int], str]) -> NDArray[np.float64]:
    """Return the values of cells, or name the `place` of the first that FP32 cannot take."""
    values = np.full(len(cells), np.inf)
    if _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            values = np.fromiter(map(float, cells), np.float64, len(cells))
    for index in map(int, np.flatnonzero(np.abs(values) >= _FP32_OVERFLOW)):
        try:
            values[index] = _parse_number(cells[index])
        except ValueError as error:
            raise ValueError(f"{place(index)}: {error}") from None
    return values


def check_last_number(cells: Sequence[str], line: int, notes: list[str]) -> None:
    """For a file with no final newline: refuse or note a last number shorter than the others."""
    *others, last = (len(cell.partition(".")[2]) for cell in cells[-20:])
    if len(others) < 3 or len(set(others)) > 1 or others[0] <= max(last, 5):
        return
    if any(map(_PADDED.search, cells[-20:-1])):
        raise ValueError(
            f"line {line}: truncated in the middle of the number {quote(cells[-1])}; "
            "if it is whole, end the line"
        )
    notes.append(f"line {line} has no end, and {quote(cells[-1])} may be truncated")


def _parse_number(cell: str) -> float:
    match = _NUMBER.fullmatch(cell)
    if not match:
        if _NOT_UTF_8 in cell:
            raise ValueError(f"{quote(cell)} has a byte that is not UTF-8; save the file as UTF-8")
        if re.fullmatch(r"[+-]?\d{1,3}([\s,.'_]\d{3})+([.,]\d+)?", cell):
            raise ValueError(f"{quote(cell)} has its digits grouped; save it without")
        raise ValueError(f"{quote(cell)} is not a real number" if cell else "the cell is empty")
    if match["special"]:
        return float(cell)
    exponent = match["exponent"] or match["fortran_exponent"] or 0
    value = float(f"{match['digits'] or match['fortran_digits']}e{exponent}")
    if abs(value) >= _FP32_OVERFLOW:
        raise ValueError(f"{quote(cell)} is too large for FP32")
    return value
