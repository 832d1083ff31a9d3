"""Tables of text, such as CSV, which do not declare where in the file the matrix is.

`cells` splits the lines. `layout` finds the matrix among titles, names and labels, and `ambiguity`
stops it wherever a first row or column could be either. Here the cells become numbers.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sgemmcube._files.lines import Lines
from sgemmcube._files.numbers import (
    Values,
    check_last_number,
    is_integer,
    is_word,
    parse_numbers,
)
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table.cells import TableRow, split_rows
from sgemmcube._files.table.layout import find_matrix

_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(lines: Lines, source: Source) -> Values:
    """Read a table of numbers, without its titles, header and labels."""
    notes = source.notes
    rows, separator, comments = split_rows(lines, notes)
    body, columns = find_matrix(rows, separator, source)
    if is_word(body[0].cells[0]):
        _require_no_rows_among(comments, rows[0].line, body[0], columns, separator)
    if separator == "," and len(columns) == 2 and "index" not in source.options:
        _require_two_columns(rows, body, columns)
    if all(len(row.cells) == 1 for row in body):
        _require_no_gaps(body, comments)
    decimal_comma = _has_decimal_commas(body, columns, separator)
    if decimal_comma:
        notes.append("read commas as decimal marks")

    values = np.array([_parse_row(row, columns, decimal_comma) for row in body])
    if '"' not in body[-1].text and not body[-1].text[-1].isspace():
        cells = [row.cells[column] for row in body[-20:] for column in columns]
        check_last_number(cells, body[-1].line, notes)
    return values


def _place(row: TableRow, column: int) -> str:
    return f"line {row.line}, column {column + 1}"


def _parse_row(row: TableRow, columns: range, decimal_comma: bool) -> NDArray[np.float64]:
    cells = row.cells[columns.start : columns.stop]
    if decimal_comma:
        cells = [cell.replace(",", ".") if _is_decimal(cell, ",") else cell for cell in cells]
    return parse_numbers(cells, lambda index: _place(row, columns[index]))


def _is_decimal(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?\d*[{mark}]\d+([edqEDQ][+-]?\d+)?", cell))


def _decimals(body: list[TableRow], columns: range, mark: str) -> Iterator[tuple[str, str]]:
    """Yield the place and the text of each number that is written with `mark`."""
    for row in body:
        if mark in "".join(row.cells):
            for column in columns:
                if _is_decimal(row.cells[column], mark):
                    yield _place(row, column), row.cells[column]


def _has_decimal_commas(body: list[TableRow], columns: range, separator: str) -> bool:
    """Whether commas are the decimal mark. Refuse a mark that may separate thousands instead."""
    comma, point = (next(_decimals(body, columns, mark), None) for mark in ",.")
    if comma and point:
        raise ValueError(
            f"{comma[0]}: ambiguous: {quote(comma[1])} has a comma, but {quote(point[1])} at "
            f"{point[0]} has a point; save with one decimal mark and no thousands separators"
        )
    # Semicolons usually go with decimal commas, and the other separators with points.
    unusual, mark = (point, ".") if separator == ";" else (comma, ",")
    cells = (cell for _, cell in _decimals(body, columns, mark))
    if unusual and all(map(_PERHAPS_THOUSANDS.fullmatch, cells)):
        raise ValueError(
            f"{unusual[0]}: ambiguous: the {mark!r} in {quote(unusual[1])} may mark decimals or "
            "thousands; save with commas between cells, decimal points and no thousands separators"
        )
    return comma is not None


def _require_no_rows_among(
    comments: dict[int, str], first_line: int, model: TableRow, columns: range, separator: str
) -> None:
    """Refuse a comment that may be a labelled row, as "% share,3,4" may."""
    for line, text in comments.items():
        cells = [cell.strip() for cell in text.split(None if separator == " " else separator)]
        if line < first_line or len(cells) != len(model.cells):
            continue
        if all(cells[column] and not is_word(cells[column]) for column in columns):
            raise ValueError(
                f"line {line}: ambiguous: a comment, or a row labelled {quote(cells[0])}; "
                "delete the line, or put its label in double quotes"
            )


def _require_two_columns(rows: list[TableRow], body: list[TableRow], columns: range) -> None:
    """Refuse what may be one column with decimal commas."""
    pairs = [row.cells[columns.start : columns.stop] for row in body]
    if not all(is_integer(left) and not re.match(r"0\d", left) for left, _ in pairs):
        return
    one_name = any(row.extent == 1 and row.line == body[0].line - 1 for row in rows)
    fractions = len(pairs) > 1 and all(
        (left == "0" != right) or len(right) > len(left.lstrip("-")) + 2 for left, right in pairs
    )
    unspaced = all(re.fullmatch(r"-?\d+,\d+\s*", row.text) for row in body)
    scientific = all(re.fullmatch(r"\d{2,}[eE][-+]\d+", right) for _, right in pairs)
    all_rows = scientific or (unspaced and (one_name or fractions))
    for row, (left, right) in zip(body, pairs, strict=True):
        # Nobody writes two numbers as 1,05 or -0,5, nor all of a column as 25E-03.
        if all_rows or re.match(r"0\d", right) or (left == "-0" and right.isdecimal()):
            raise ValueError(
                f"line {row.line}: ambiguous: {quote(row.text.strip())} may be two numbers, or one "
                "with a decimal comma; pass --index no for two, or save with decimal points"
            )


def _require_no_gaps(body: list[TableRow], comments: dict[int, str]) -> None:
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
