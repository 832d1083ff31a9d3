"""First rows and columns that could be data or something else. Only the user can tell."""

import re
from collections.abc import Sequence
from itertools import pairwise

from sgemmcube._files.numbers import is_integer, is_word
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table.cells import TableRow

YEARS = range(1900, 2100)

# A digit at the start, or letters that look like digits: 1O, 2x, l5.
_TYPO = re.compile(r"[+-]?(\.?\d\w*|(?=.*\d)[\dOoIl]+|\w?\.\d+|\d+\.\w+)")
# 7, or the 7.0000000e+00 of MATLAB and numpy.savetxt. Never 7.0, which is how we write a matrix.
_PLACE = re.compile(r"\d{1,9}|\d\.\d+[eE]\+0\d")


def settle(source: Source, option: str, doubt: str) -> bool:
    """Return the user's yes or no for the option "header" or "index", or refuse with `doubt`."""
    if option not in source.options:
        raise ValueError(
            f"{doubt}; pass --{option} yes to skip it or --{option} no to keep it, "
            f"or say so for this file alone, as in {source.with_option(f'{option}=yes')}"
        )
    return source.options[option] == "yes"


def are_consecutive(cells: Sequence[str], starts: Sequence[int], at_least: int = 1) -> bool:
    """Whether the cells are consecutive integers, from one of `starts` on."""
    if len(cells) < at_least or not cells[0].isdecimal() or len(cells[0]) > 4:
        return False
    start = int(cells[0])
    return start in starts and all(cell == str(i) for i, cell in enumerate(cells, start))


def may_be_typo(cell: str) -> bool:
    """Whether a word may be a mistyped number."""
    return is_word(cell) and bool(_TYPO.fullmatch(cell))


def require_no_sizes(body: list[TableRow], source: Source) -> None:
    """Refuse a first row or two that give the size of the floats below."""
    below, top = len(body) - 1, " ".join(filter(None, body[0].cells))
    cells = (cell for row in body for cell in row.cells if cell)
    if below < 2 or body[0].extent > 2 or all(map(is_integer, cells)):
        return
    doubt = f"line {body[0].line}: ambiguous: {quote(top)} may be data or a size line"
    width, second = body[1].extent, body[1].cells[0]
    one_size = width == 1 and re.fullmatch(r"\d{1,9}", top)
    if one_size and second.isdecimal() and int(top) * float(second) == below - 1 > 1:
        raise ValueError(f"{doubt}, as may the next; delete both, or pass --header no for data")
    square = one_size and int(top) ** 2 == below
    if square or top == f"{below} {width}" or (top == str(below) and width in (1, below)):
        settle(source, "header", doubt)


def require_no_index(body: list[TableRow], columns: range, source: Source) -> None:
    """Refuse a first column that counts the rows, or two that give the places of entries."""
    if len(columns) == 3 and _are_coordinates([row.cells[columns.start :] for row in body]):
        raise ValueError(
            f"line {body[0].line}: ambiguous: the table looks like coordinates of a sparse matrix; "
            "pass --index no to read it as a table, or else count from 1, and put the lines "
            "'%%MatrixMarket matrix coordinate real general' and 'ROWS COLUMNS ENTRIES' above it"
        )
    counts = are_consecutive([row.cells[columns.start] for row in body], [0, 1], at_least=3)
    if counts and not all(is_integer(row.cells[i]) for row in body for i in columns):
        place = f"line {body[0].line}, column {columns.start + 1}"
        settle(source, "index", f"{place}: ambiguous: the column may be data or number the rows")


def _are_coordinates(rows: list[list[str]]) -> bool:
    if len(rows) < 2 or not all(_PLACE.fullmatch(cell) for row in rows for cell in row[:2]):
        return False
    places = [(float(row[0]), float(row[1])) for row in rows]
    zeros = sum(not re.search("[1-9]", row[2]) for row in rows)
    if 2 * zeros >= len(rows) or not all(x.is_integer() for place in places for x in place):
        return False
    if is_integer(rows[0][0]) and not all(is_integer(row[2]) for row in rows):
        return True
    # Where all three columns are written alike, it takes more: a line of sizes, or entries in
    # order, whose indices recur or lie on the diagonal.
    if len(rows) < 4:
        return False
    (m, n), entries = places[0], places[1:]
    if rows[0][2] == str(len(entries)) and all(i <= m and j <= n for i, j in entries):
        return len(set(entries)) == len(entries)
    in_order = any(all(a[::step] < b[::step] for a, b in pairwise(places)) for step in (1, -1))
    recur = all(len(set(indices)) < len(places) for indices in zip(*places, strict=True))
    return in_order and (recur or all(i == j for i, j in places))
