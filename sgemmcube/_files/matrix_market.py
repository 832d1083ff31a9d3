"""Matrix Market files.

SciPy's reader stops at the first character of a number that it does not know, so that 1.5D+03
and 1.5x are both 1.5. This one reads all of every line, or refuses it.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._files.lines import Lines, format_lines
from sgemmcube._files.numbers import Values, check_last_number, parse_numbers
from sgemmcube._files.source import Source, quote
from sgemmcube._host.memory import require_memory
from sgemmcube._text import counted

BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket\b", re.IGNORECASE | re.MULTILINE)

_LAYOUTS = ("array", "coordinate")
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


class Header(NamedTuple):
    """What a file declares on `line` and above it. Other formats declare the same."""

    line: int
    m: int
    n: int
    listed: int | None
    """The number of coordinates, or None for an array by columns."""
    field: str = "real"
    mirror_sign: int = 0


class _Entries(NamedTuple):
    """The fields of each entry, one entry after another, and the line of each."""

    fields: list[str]
    width: int
    lines: list[int]

    def column(self, position: int) -> list[str]:
        return self.fields[position % self.width :: self.width]

    def refuse(self, faulty: NDArray[np.bool_], cause: str) -> None:
        if faulty.any():
            index = int(faulty.argmax())
            entry = " ".join(self.fields[index * self.width : (index + 1) * self.width])
            raise ValueError(f"line {self.lines[index]}: {quote(entry)} {cause}")

    def numbers(self, position: int) -> NDArray[np.float64]:
        return parse_numbers(self.column(position), lambda index: f"line {self.lines[index]}")


def read_matrix_market(lines: Lines, source: Source) -> Values:
    """Read an array or coordinate file into a dense matrix."""
    return read_entries(lines, _read_header(lines, source.notes), source.notes)


def read_entries(lines: Iterable[tuple[int, str]], header: Header, notes: list[str]) -> Values:
    """Read the lines below a header, each of which has one entry."""
    line, m, n, listed, field, sign = header
    if sign and m != n:
        raise ValueError(f"line {line}: a symmetric matrix must be square, not {m} x {n}")
    count = listed if listed is not None else n * (n + sign) // 2 if sign else m * n
    # While it is parsed, an entry takes some 100 bytes as Python objects.
    require_memory(4 * m * n + 100 * count, f"line {line}: a {m} x {n} matrix of {count} entries")
    indices, numbers = 0 if listed is None else 2, 0 if field == "pattern" else 1
    entries = _split_entries(lines, count, indices + numbers, notes)
    values = np.ones(count) if field == "pattern" else entries.numbers(-1)
    if field.endswith("integer"):
        entries.refuse(values != np.trunc(values), "is not an integer, as the file declares")

    if listed is not None:
        rows, columns, values = _place_entries(entries, values, header, notes)
    elif sign:  # the lower triangle, by columns
        columns, rows = np.triu_indices(m, k=int(sign < 0))
    else:
        return values.reshape((m, n), order="F")
    matrix = np.zeros((m, n))
    if sign:
        matrix[columns, rows] = sign * values
    matrix[rows, columns] = values
    return matrix


def _read_header(lines: Lines, notes: list[str]) -> Header:
    number, text = next((line for line in lines if BANNER.match(line[1])), (0, ""))
    if not text:
        raise ValueError("line 1: the banner '%%MatrixMarket matrix ...' is missing")
    if number > 1:
        notes.append(f"skipped {format_lines(range(1, number))} above the banner")
    words = text.lower().partition("matrixmarket")[2].split()
    if len(words) != 4 or words[0] != "matrix":
        raise ValueError(f"line {number}: the banner must go on 'matrix FORMAT FIELD SYMMETRY'")
    _, layout, field, symmetry = words
    for word, known in ((layout, _LAYOUTS), (field, _FIELDS), (symmetry, _MIRROR_SIGNS)):
        if word not in known:
            raise ValueError(f"line {number}: {quote(word)} is none of {', '.join(known)}")
    coordinate = layout == "coordinate"
    if field == "pattern" and not coordinate:
        raise ValueError(f"line {number}: an array cannot be a pattern")

    number, text = next((line for line in lines if _fields(line[1])), (number, ""))
    if not (sizes := _fields(text)):
        raise ValueError(f"line {number}: truncated before the line of sizes")
    if len(sizes) != 2 + coordinate or not all(size.isdecimal() for size in sizes):
        expected = "rows, columns and entries" if coordinate else "rows and columns"
        raise ValueError(f"line {number}: expected the {expected}, found {quote(text.strip())}")
    m, n, *listed = map(int, sizes)
    return Header(number, m, n, listed[0] if listed else None, field, _MIRROR_SIGNS[symmetry])


def _fields(text: str) -> list[str]:
    if "%" in text or "#" in text:
        text = re.split(r"(?:^|\s)[%#]", text, maxsplit=1)[0]
    return text.split(maxsplit=3)  # a fourth field is a fault, and millions could fill the memory


def _split_entries(
    lines: Iterable[tuple[int, str]], count: int, width: int, notes: list[str]
) -> _Entries:
    entries, last_line_ends = _Entries([], width, []), True
    for number, text in lines:
        if not (fields := _fields(text)):
            continue
        last_line_ends = text.endswith("\n")
        if len(entries.lines) == count:
            raise ValueError(f"line {number}: more than the {count} entries declared")
        if len(fields) != width:
            cause = "truncated: " if len(fields) < width and not last_line_ends else ""
            raise ValueError(
                f"line {number}: {cause}{quote(text.strip())} does not have the "
                f"{counted(width, 'field')} that the banner calls for"
            )
        entries.fields.extend(fields)
        entries.lines.append(number)
    if len(entries.lines) < count:
        place = f"line {entries.lines[-1]}: " if entries.lines else ""
        raise ValueError(
            f"{place}truncated after {len(entries.lines)} of the {count} entries declared"
        )
    if not last_line_ends:
        check_last_number(entries.column(-1), entries.lines[-1], notes)
    return entries


def _place_entries(
    entries: _Entries, values: NDArray[np.float64], header: Header, notes: list[str]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Return the row, the column and the value of each distinct entry."""
    m, n = header.m, header.n
    i, j = entries.numbers(0), entries.numbers(1)
    entries.refuse((i != np.trunc(i)) | (j != np.trunc(j)), "has an index that is no integer")
    entries.refuse(
        (i < 1) | (i > m) | (j < 1) | (j > n),
        f"lies outside the {m} x {n} matrix, whose indices start at 1",
    )
    rows, columns = i.astype(np.intp) - 1, j.astype(np.intp) - 1
    places = rows * n + columns
    if header.mirror_sign:
        entries.refuse(
            (rows < columns) & np.isin(columns * n + rows, places),
            "is ambiguous: its mirror image is listed too, though the file declares a symmetry",
        )
    if header.mirror_sign < 0:
        entries.refuse((rows == columns) & (values != 0), "is on a skew matrix's zero diagonal")

    distinct, first, owner = np.unique(places, return_index=True, return_inverse=True)
    if len(distinct) < len(places):
        repeats = np.delete(np.array(entries.lines), first).tolist()
        notes.append(f"added up entries that repeat an earlier place, on {format_lines(repeats)}")
        values = np.bincount(owner, values).astype(np.float64)[owner]
    return rows[first], columns[first], values[first]
