"""Assembled Harwell-Boeing and Rutherford-Boeing files: compressed columns in Fortran's fields."""

import re
from itertools import islice, pairwise
from typing import NamedTuple

from sgemmcube._files.lines import Lines
from sgemmcube._files.matrix_market import Header, read_entries
from sgemmcube._files.numbers import Values
from sgemmcube._files.source import Source, quote

_TYPE_LINE = re.compile(r"\s*([RCPIQ][USHZR][AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.I)
TYPE_AND_FORMATS = re.compile(r"^ *[RCPIQ][USHZR][AE]([ \t]+\d+){3,4}\n *\(", re.I | re.MULTILINE)
_FORMAT = re.compile(r"\((?:\s*([+-]?\d+) *P)?[^)]*?[IEDFG][SN]? *([1-9]\d*)(?:\.(\d+))?")
"""Of (1P,4E20.12), this takes the scale factor 1, the width 20 and the 12 decimal places."""
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[EDQ]|(?=[+-]))([+-]?\d{1,9}))?")
_HEADER_WIDTH = 1000
_FIELDS = {"R": "real", "I": "integer", "P": "pattern"}
_MIRROR_SIGNS = {"S": 1, "H": 1, "Z": -1}


class _Field(NamedTuple):
    line: int
    text: str
    fixed: bool
    """Whether its line keeps to the declared width, so that Fortran could read it."""


def read_harwell_boeing(lines: Lines, source: Source) -> Values:
    """Read a real, integer or pattern matrix, and skip any right-hand sides."""
    header = [text[:_HEADER_WIDTH].upper() for _, text in islice(lines, 4)]
    if len(header) < 4 or not (sizes := _TYPE_LINE.fullmatch(header[2])):
        raise ValueError("a Harwell-Boeing file has its type on line 3, and its formats on line 4")
    kind, (m, n, count) = sizes[1], map(int, sizes.group(2, 3, 4))
    if kind[0] not in _FIELDS or kind[2] != "A":
        raise ValueError(f"line 3: {kind} is not an assembled real, integer or pattern type")
    formats = _FORMAT.findall(header[3])
    widths = [int(width) for _, width, _ in formats]
    if len(widths) < (2 if kind[0] == "P" else 3):
        raise ValueError(f"line 4: expected formats such as (8I10), not {quote(header[3].strip())}")
    # The fifth number on line 2 counts the lines of right-hand sides. Line 5 then describes them.
    has_right_hand_sides = any(size.strip("0") for size in header[1].split()[4:5])
    header += [text.upper() for _, text in islice(lines, has_right_hand_sides)]
    lines = (line for line in lines if line[1].strip())

    pointers = _read_fields(lines, widths[0], n + 1, "column pointers")
    starts = [int(x.text) if x.text.isdecimal() else 0 for x in pointers]
    if (starts[0], starts[-1]) != (1, count + 1) or starts != sorted(starts):
        raise ValueError(f"line {pointers[0].line}: the pointers must rise from 1 to {count + 1}")
    columns = (j for j, (start, end) in enumerate(pairwise(starts), 1) for _ in range(start, end))
    rows = _read_fields(lines, widths[1], count, "row indices")
    entries = [(i.line, f"{i.text} {j}") for i, j in zip(rows, columns, strict=True)]
    if kind[0] != "P":
        values = _read_fields(lines, widths[2], count, "values")
        if kind[0] == "R":
            scale, places = int(formats[2][0] or 0), int(formats[2][2] or 0)
            values = [x._replace(text=_as_fortran_reads(x, scale, places)) for x in values]
        entries = [(x.line, f"{ij} {x.text}") for (_, ij), x in zip(entries, values, strict=True)]
    if has_right_hand_sides:
        _skip_right_hand_sides(lines, header[4], widths[-1], m)
        source.notes.append("skipped the right-hand sides")
    elif surplus := next(lines, None):
        raise ValueError(f"line {surplus[0]}: more than the {count} entries declared")
    declared = Header(3, m, n, count, _FIELDS[kind[0]], _MIRROR_SIGNS.get(kind[1], 0))
    return read_entries(((line, f"{text}\n") for line, text in entries), declared, source.notes)


def _read_fields(lines: Lines, width: int, count: int, name: str) -> list[_Field]:
    """Return the next `count` fields."""
    fields: list[_Field] = []
    for number, line in lines if count else ():
        cells, fixed = _split_line(line, width, count - len(fields))
        fields += [_Field(number, cell, fixed) for cell in cells]
        tails = [len(field.text.partition(".")[2]) for field in fields[-2:]]
        as_long_as_before = len(tails) == 2 and tails[0] == tails[1] > 0
        if not (fixed or line[-1].isspace() or as_long_as_before):
            raise ValueError(f"line {number}: truncated; if the line is whole, end it")
        if len(fields) > count:
            raise ValueError(f"line {number}: the {name} do not end after the {count} declared")
        if len(fields) == count:
            break
    if len(fields) < count:
        raise ValueError(f"truncated after {len(fields)} of the {count} {name}")
    return fields


def _split_line(line: str, width: int, wanted: int) -> tuple[list[str], bool]:
    """Return a line's fields, and whether they have the declared width, which lets them touch."""
    text = re.sub(r"(?<=[ED]) (?=\d)", "+", line.rstrip().upper())  # old Fortran wrote 0.1E 01
    # Fortran never looks past the last field that it wants, so some files have leftovers there.
    used, leftovers = text[: wanted * width], text[wanted * width :]
    cells = [used[i : i + width] for i in range(0, len(used), width)]
    aligned = len(text) % width == 0 or leftovers.startswith(" ")
    if aligned and all(re.fullmatch(r" *\S+", cell) for cell in cells):
        return [cell.strip() for cell in cells], True
    # Not every writer keeps to its format: SciPy's reals are a character too narrow.
    return text.split(maxsplit=wanted), False


def _as_fortran_reads(field: _Field, scale: int, places: int) -> str:
    """Apply what a format implies: 1500 is 1.5 under F8.3, and so is 15.0 under 1P."""
    if not (real := _REAL.fullmatch(field.text)):
        return field.text
    digits, exponent = real.groups()
    shift = (0 if "." in digits else places) + (0 if exponent else scale)
    if not shift and not re.search(r"[\d.][+-]", field.text):
        return field.text
    if shift and float(digits) and not field.fixed:
        raise ValueError(
            f"line {field.line}: ambiguous: the format on line 4 would move the point of "
            f"{quote(field.text)}, but this line does not keep to its width; "
            "write the number with a point and an exponent"
        )
    return f"{digits}E{int(exponent or 0) - shift}"


def _skip_right_hand_sides(lines: Lines, line_5: str, width: int, m: int) -> None:
    """Count the values of full vectors, since some pass for the matrix's if a line was lost.

    Line 2's count of their lines is no use for that: it is wrong even in the collection's files.
    """
    if full := re.match(r"\s*(F[A-Z ]{2})\s*(\d+)", line_5):
        count = m * int(full[2]) * (1 + ("G" in full[1]) + ("X" in full[1]))  # guesses, solutions
        found = sum(len(_split_line(text, width, len(text))[0]) for _, text in lines)
        if found != count:
            raise ValueError(
                f"{found} values follow the matrix, but line 5 declares {count}, so a line is lost "
                "or repeated; if the matrix is whole, declare 0 right-hand sides and delete them"
            )
