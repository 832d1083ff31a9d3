"""Assembled Harwell-Boeing and Rutherford-Boeing files: compressed columns in Fortran's fields."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

from sgemmcube._files.text.lines import Lines, quote
from sgemmcube._files.text.matrix_market import read_without_banner
from sgemmcube._files.values.numbers import Matrix

_TYPE_LINE = re.compile(r"\s*([RCPIQ][USHZR][AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.I)
_FORMAT = re.compile(r"\(([^)]*?)[IEDFG][SN]? *([1-9]\d*)")
"""Of (1P,4E20.12), this takes what comes before the letter, and the width."""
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
    formats = _FORMAT.findall(header[3])
    widths = [int(width) for _, width in formats]
    if len(widths) < (2 if kind[0] == "P" else 3):
        raise ValueError(f"line 4: expected formats such as (8I10), not {quote(header[3].strip())}")
    # The fifth number on line 2 counts the lines of right-hand sides. Line 5 then describes them.
    has_right_hand_sides = any(size.strip("0") for size in header[1].split()[4:5])
    header += [text.upper() for _, text in islice(lines, has_right_hand_sides)]
    lines = (line for line in lines if line[1].strip())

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
        has_scale_factor = bool(re.search(r"[1-9] *P", formats[2][0]))
        if kind[0] == "R" and (bare := [x for _, x in values if _is_bare(x, has_scale_factor)]):
            notes.append(f"read {quote(*bare)} as written, though Fortran might move the point")
    if has_right_hand_sides:
        _skip_right_hand_sides(lines, header[4], widths[-1], m, notes)
    elif surplus := next(lines, None):
        raise ValueError(f"line {surplus[0]}: more than the {count} entries declared")
    form = f"coordinate {_FIELDS[kind[0]]} {_SYMMETRIES.get(kind[1], 'general')}"
    body = ((line, f"{text}\n") for line, text in [(3, f"{m} {n} {count}"), *entries])
    return read_without_banner(form, body, notes)


def _read_fields(lines: Lines, width: int, count: int, name: str) -> list[tuple[int, str]]:
    """Return the next `count` fields, each with its line."""
    fields: list[tuple[int, str]] = []
    for number, line in lines if count else ():
        cells, fixed = _split_line(line, width)
        fields += [(number, cell) for cell in cells]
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


def _split_line(line: str, width: int) -> tuple[list[str], bool]:
    """Return a line's fields, and whether they have the declared width, which lets them touch."""
    text = re.sub(r"(?<=[ED]) (?=\d)", "+", line.rstrip().upper())  # old Fortran wrote 0.1E 01
    cells = [text[i : i + width] for i in range(0, len(text), width)]
    fixed = len(text) % width == 0 and all(re.fullmatch(r" *\S+", cell) for cell in cells)
    # Not every writer keeps to its format: SciPy's reals are a character too narrow.
    return [cell.strip() for cell in cells] if fixed else text.split(), fixed


def _is_bare(real: str, has_scale_factor: bool) -> bool:
    """Whether Fortran would supply a missing point or, under a factor such as 1P, an exponent."""
    if not re.search("[1-9]", real):  # zero, inf or NaN
        return False
    return not re.search(r"\.\d*[-+EDQ]" if has_scale_factor else r"\.", real)


def _skip_right_hand_sides(lines: Lines, line_5: str, width: int, m: int, notes: list[str]) -> None:
    """Count the values of full vectors, since some pass for the matrix's if a line was lost.

    Line 2's count of their lines is no use for that: it is wrong even in the collection's files.
    """
    notes.append("skipped the right-hand sides")
    if full := re.match(r"\s*(F[A-Z ]{2})\s*(\d+)", line_5):
        vectors = int(full[2]) * (1 + ("G" in full[1]) + ("X" in full[1]))  # guesses and solutions
        found = sum(len(_split_line(text, width)[0]) for _, text in lines)
        if found != m * vectors:
            notes.append(
                f"{found} values follow the matrix, but line 5 declares {m * vectors}; "
                "if a line was lost or repeated, the matrix may be wrong"
            )
