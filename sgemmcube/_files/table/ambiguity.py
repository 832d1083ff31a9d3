"""Tables of numbers that may stand for something else. Only the user can tell."""

import re
from collections.abc import Sequence
from itertools import pairwise

from sgemmcube._files.numbers import is_integer, is_word
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table.cells import TableRow

# 7, or the 7.0000000e+00 of MATLAB and numpy.savetxt. Never 7.0, which is how we write a matrix.
_PLACE = re.compile(r"\d{1,9}|\d\.\d+[eE]\+0\d")


def are_consecutive(cells: Sequence[str], starts: Sequence[int], at_least: int = 1) -> bool:
    """Whether the cells are consecutive integers, from one of `starts` on."""
    if len(cells) < at_least or not re.fullmatch(r"\d{1,4}", cells[0]):
        return False
    return int(cells[0]) in starts and all(x == str(i) for i, x in enumerate(cells, int(cells[0])))


def require_no_sizes(body: list[TableRow], source: Source) -> None:
    """Refuse a first row or two that give the size of the floats below."""
    below, top = len(body) - 1, " ".join(filter(None, body[0].cells))
    if below < 2 or not re.fullmatch(r"\d{1,9}( \d+)?", top):
        return
    if all(is_integer(cell) for row in body for cell in row.cells if cell):
        return
    doubt = f"line {body[0].line}: ambiguous: {quote(top)} may be data or a size line"
    width, second = body[1].extent, body[1].cells[0]
    one_size = int(top) if body[0].extent == width == 1 else 0
    if second.isdecimal() and one_size * float(second) == below - 1 > 1:
        raise ValueError(f"{doubt}, as may the next; delete both, or pass --header no for data")
    is_vector = below in (one_size, one_size**2)
    if is_vector or top == f"{below} {width}" or top == str(below) == str(width):
        source.ask("header", doubt)


def require_no_coordinates(line: int, cells: list[str]) -> None:
    """Refuse three columns whose first two may give the place of the third."""
    i, j, values = cells[::3], cells[1::3], cells[2::3]
    if len(values) < 2 or not all(_PLACE.fullmatch(x) and float(x).is_integer() for x in i + j):
        return
    if 2 * sum(not re.search("[1-9]", value) for value in values) >= len(values):
        return  # a sparse matrix does not list its zeros
    # Where all three columns are written alike, it takes more: a line of sizes, or entries in
    # order, whose indices recur or lie on the diagonal.
    alike = not is_integer(i[0]) or all(map(is_integer, values))
    (m, n), *entries = places = list(zip(map(float, i), map(float, j), strict=True))
    inside = {(row, column) for row, column in entries if row <= m and column <= n}
    has_sizes = values[0] == str(len(entries)) == str(len(inside))
    in_order = any(all(a[::step] < b[::step] for a, b in pairwise(places)) for step in (1, -1))
    recur = i == j or max(len(set(i)), len(set(j))) < len(places)
    if not alike or (len(places) >= 4 and (has_sizes or (in_order and recur))):
        raise ValueError(
            f"line {line}: ambiguous: the table looks like coordinates of a sparse matrix; "
            "pass --index no to read it as a table, or else count from 1, and put the lines "
            "'%%MatrixMarket matrix coordinate real general' and 'ROWS COLUMNS ENTRIES' above it"
        )


def require_two_columns(rows: list[TableRow], body: list[TableRow], cells: list[str]) -> None:
    """Refuse what may be one column with decimal commas."""
    if not all(re.fullmatch(r"-?(0|[1-9]\d*),\d+([eE][-+]\d+)?\s*", row.text) for row in body):
        return
    pairs = list(zip(cells[::2], cells[1::2], strict=True))
    one_name = any(row.extent == 1 and row.line == body[0].line - 1 for row in rows)
    # Nobody writes two numbers as 1,05 or -0,5, nor all of a column as 25E-03.
    odd = [x for x in body if re.match(r"-0,|.*,0\d", x.text)]
    scientific = all(re.match(r"\d\d+[eE]", right) for _, right in pairs)
    # Fractions are all below 1, or all have many places, and do not all end in 0.
    long = all(x == "0" != y or len(y) > len(x.lstrip("-")) + 2 for x, y in pairs)
    fractions = long and len(pairs) > 1 and any(re.fullmatch(r"\d*[1-9]", y) for _, y in pairs)
    if odd or one_name or scientific or fractions:
        row = (odd or body)[0]
        raise ValueError(
            f"line {row.line}: ambiguous: {quote(row.text.strip())} may be two numbers, or "
            "one with a decimal comma; pass --index no for two, or save with decimal points"
        )


def require_no_rows_among(
    comments: dict[int, str], top: int, columns: range, separator: str
) -> None:
    """Refuse a comment below the line `top` that may be a labelled row, as "% share,3,4" may."""
    for line, text in comments.items():
        cells = text.split(None if separator == " " else separator)
        numbers = [cell.strip() for cell in cells[columns.start : columns.stop] if cell.strip()]
        is_row = len(numbers) == len(columns) and not any(map(is_word, numbers))
        if line > top and is_row:
            raise ValueError(
                f"line {line}: ambiguous: a comment, or a row labelled {quote(cells[0])}; "
                "delete the line, or put its label in double quotes"
            )


def require_no_gaps(body: list[TableRow], comments: dict[int, str]) -> None:
    """Refuse blank lines within one column, unless they are evenly spaced."""
    blanks = [
        [line for line in range(upper.line + 1, lower.line) if line not in comments]
        for upper, lower in pairwise(body)
    ]
    if any(blanks) and (len(blanks) == 1 or len(set(map(len, blanks))) > 1):
        raise ValueError(
            f"line {max(blanks, key=len)[0]}: ambiguous: in one column, a blank line may be an "
            "empty cell; delete it, or fill it"
        )
