"""Matrix Market files.

SciPy's reader stops at the first character of a number that it does not know, so that 1.5D+03
and 1.5x are both 1.5. This one reads all of every line, or refuses it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sgemmcube._files.lines import Lines, format_lines
from sgemmcube._files.numbers import Values, check_last_number, parse_numbers
from sgemmcube._files.source import quote
from sgemmcube._host.memory import require_memory
from sgemmcube._text import counted

BANNER = re.compile(r"\s*%+\s*MatrixMarket\b", re.IGNORECASE)

_LAYOUTS = ("array", "coordinate")
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Header:
    coordinate: bool
    field: str
    mirror_sign: int
    shape: tuple[int, int]
    entries: int


@dataclass(frozen=True)
class _Entries:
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


def read_matrix_market(lines: Lines, notes: list[str]) -> Values:
    """Read an array or coordinate file into a dense matrix."""
    header = _read_header(lines, notes)
    entries = _read_entries(lines, header, notes)
    values = np.ones(header.entries) if header.field == "pattern" else entries.numbers(-1)
    if header.field.endswith("integer"):
        entries.refuse(values != np.trunc(values), "is not an integer, as the file declares")

    matrix = np.zeros(header.shape)
    if header.coordinate:
        rows, columns, values = _place_entries(entries, values, header, notes)
    elif header.mirror_sign:  # the lower triangle, by columns
        columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror_sign < 0))
    else:
        return values.reshape(header.shape, order="F")
    if header.mirror_sign:
        matrix[columns, rows] = header.mirror_sign * values
    matrix[rows, columns] = values
    return matrix


def read_without_banner(form: str, lines: Iterable[tuple[int, str]], notes: list[str]) -> Values:
    """Read another format's sizes and entries, in a `form` such as "array real general"."""
    return read_matrix_market(chain([(1, f"%%MatrixMarket matrix {form}")], lines), notes)


def _read_header(lines: Lines, notes: list[str]) -> _Header:
    title = []
    for number, text in lines:
        if BANNER.match(text):
            break
        if text.strip():
            title.append(number)
    if title:
        notes.append(f"skipped {format_lines(title)} above the banner")

    words = text.lower().partition("matrixmarket")[2].split()
    if len(words) != 4 or words[0] != "matrix":
        raise ValueError(f"line {number}: the banner must go on 'matrix FORMAT FIELD SYMMETRY'")
    _, layout, field, symmetry = words
    for word, known in ((layout, _LAYOUTS), (field, _FIELDS), (symmetry, _MIRROR_SIGNS)):
        if word not in known:
            raise ValueError(f"line {number}: {quote(word)} is none of {', '.join(known)}")
    coordinate, sign = layout == "coordinate", _MIRROR_SIGNS[symmetry]
    if field == "pattern" and not coordinate:
        raise ValueError(f"line {number}: an array cannot be a pattern")

    for number, text in lines:  # noqa: B007
        if sizes := _fields(text):
            break
    else:
        raise ValueError(f"line {number}: truncated before the line of sizes")
    if len(sizes) != 2 + coordinate or not all(size.isdecimal() for size in sizes):
        expected = "rows, columns and entries" if coordinate else "rows and columns"
        raise ValueError(f"line {number}: expected the {expected}, found {quote(text.strip())}")
    m, n, *declared = map(int, sizes)
    if sign and m != n:
        raise ValueError(f"line {number}: a {symmetry} matrix must be square, not {m} x {n}")
    count = declared[0] if coordinate else n * (n + sign) // 2 if sign else m * n
    # While it is parsed, an entry takes some 100 bytes as Python objects.
    require_memory(4 * m * n + 100 * count, f"line {number}: a {m} x {n} matrix of {count} entries")
    return _Header(coordinate, field, sign, (m, n), count)


def _fields(text: str) -> list[str]:
    if "%" in text or "#" in text:
        text = re.split(r"(?:^|\s)[%#]", text, maxsplit=1)[0]
    return text.split(maxsplit=3)  # a fourth field is a fault, and millions could fill the memory


def _read_entries(lines: Lines, header: _Header, notes: list[str]) -> _Entries:
    entries = _Entries([], 2 * header.coordinate + (header.field != "pattern"), [])
    last_line_ends = True
    for number, text in lines:
        if not (fields := _fields(text)):
            continue
        last_line_ends = text.endswith("\n")
        if len(entries.lines) == header.entries:
            raise ValueError(f"line {number}: more than the {header.entries} entries declared")
        if len(fields) != entries.width:
            cause = "truncated: " if len(fields) < entries.width and not last_line_ends else ""
            raise ValueError(
                f"line {number}: {cause}{quote(text.strip())} does not have the "
                f"{counted(entries.width, 'field')} that the banner calls for"
            )
        entries.fields.extend(fields)
        entries.lines.append(number)
    if len(entries.lines) < header.entries:
        place = f"line {entries.lines[-1]}: " if entries.lines else ""
        raise ValueError(
            f"{place}truncated after {len(entries.lines)} of the {header.entries} entries declared"
        )
    if not last_line_ends:
        check_last_number(entries.column(-1), entries.lines[-1], notes)
    return entries


def _place_entries(
    entries: _Entries, values: NDArray[np.float64], header: _Header, notes: list[str]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Return the row, the column and the value of each distinct entry."""
    m, n = header.shape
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
