"""Assembled Harwell-Boeing and Rutherford-Boeing files: compressed columns in Fortran's fields."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

from sgemmcube._files.text.lines import Lines, quote
from sgemmcube._files.text.matrix_market import read_without_banner
from sgemmcube._files.values.numbers import Matrix

_TYPE_LINE = re.compile(r"\s*([RCPIQ][USHZR][AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.I)
_FIELDS = {"R": "real", "I": "integer", "P": "pattern"}
_SYMMETRIES = {"S": "symmetric", "H": "symmetric", "Z": "skew-symmetric"}


def is_harwell_boeing(top: Sequence[str]) -> bool:
    """Whether the first lines of a file have a line of type and sizes, and formats below it."""
    return any(_TYPE_LINE.fullmatch(x) and y.lstrip().startswith("(") for x, y in pairwise(top))


def read_harwell_boeing(lines: Lines, notes: list[str]) -> Matrix:
    """Read a real, integer or pattern matrix, and skip any right-hand sides."""
    header = [text.upper() for _, text in islice(lines, 4)]
    if len(header) < 4 or not (sizes := _TYPE_LINE.fullmatch(header[2])):
        raise ValueError("a Harwell-Boeing file has its type on line 3, and its formats on line 4")
    kind, (m, n, count) = sizes[1], map(int, sizes.group(2, 3, 4))
    if kind[0] not in _FIELDS or kind[2] != "A":
        raise ValueError(f"line 3: {kind} is not an assembled real, integer or pattern type")
    widths = [int(x) for x in re.findall(r"\([^)]*?[IEDFG][SN]? *([1-9]\d*)", header[3])]
    if len(widths) < (2 if kind[0] == "P" else 3):
        raise ValueError(f"line 4: expected formats such as (8I10), not {quote(header[3].strip())}")
    # The fifth number on line 2 counts the lines of right-hand sides. Line 5 then describes them.
    has_right_hand_sides = any(size.strip("0") for size in header[1].split()[4:5])
    lines = (line for line in islice(lines, has_right_hand_sides, None) if line[1].strip())

    pointers = _read_fields(lines, widths[0], n + 1, "column pointers")
    starts = [int(text) if text.isdecimal() else 0 for _, text in pointers]
    if (starts[0], starts[-1]) != (1, count + 1) or starts != sorted(starts):
        raise ValueError(f"line {pointers[0][0]}: the pointers must rise from 1 to {count + 1}")
    columns = (j for j, (start, end) in enumerate(pairwise(starts), 1) for _ in range(start, end))
    rows = _read_fields(lines, widths[1], count, "row indices")
    entries = [(line, f"{i} {j}") for (line, i), j in zip(rows, columns, strict=True)]
    if kind[0] != "P":
        values = _read_fields(lines, widths[2], count, "values")
        entries = [(line, f"{ij} {x}") for (_, ij), (line, x) in zip(entries, values, strict=True)]
        # Fortran supplies a missing point, and under a format with 1P a missing exponent.
        complete = r"\.\d*[-+ED]|^[-+0.]+$|N" + ("" if "P" in header[3] else r"|\.")
        if kind[0] == "R" and (bare := [x for _, x in values if not re.search(complete, x)]):
            notes.append(f"read {quote(*bare)} as written, though Fortran might move the point")
    if has_right_hand_sides:
        notes.append("skipped the right-hand sides")
    elif surplus := next(lines, None):
        raise ValueError(f"line {surplus[0]}: more than the {count} entries declared")
    form = f"coordinate {_FIELDS[kind[0]]} {_SYMMETRIES.get(kind[1], 'general')}"
    body = ((line, f"{text}\n") for line, text in [(3, f"{m} {n} {count}"), *entries])
    return read_without_banner(form, body, notes)


def _read_fields(lines: Lines, width: int, count: int, name: str) -> list[tuple[int, str]]:
    """Return the next `count` fields, each with its line. They may touch if they have the width."""
    fields: list[tuple[int, str]] = []
    for number, line in lines if count else ():
        text = re.sub(r"(?<=[ED]) (?=\d)", "+", line.rstrip().upper())  # old Fortran wrote 0.1E 01
        cells = [text[i : i + width] for i in range(0, len(text), width)]
        fixed = len(text) % width == 0 and all(re.fullmatch(r" *\S+", cell) for cell in cells)
        # Not every writer keeps to its format: SciPy's reals are a character too narrow.
        fields += [(number, cell.strip()) for cell in (cells if fixed else text.split())]
        tails = [len(cell.partition(".")[2]) for _, cell in fields[-2:]]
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
