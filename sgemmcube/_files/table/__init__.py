"""Tables of text, such as CSV, which do not declare where in the file the matrix is.

`cells` splits the lines. `layout` finds the matrix among titles, names and labels, and `ambiguity`
stops at what may be no such table at all. Here the cells become numbers.
"""

import re
from collections.abc import Callable

from sgemmcube._files.lines import Lines
from sgemmcube._files.numbers import Values, check_last_number, is_integer, is_word, parse_numbers
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table import ambiguity
from sgemmcube._files.table.cells import split_rows
from sgemmcube._files.table.layout import find_matrix

_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+([edq][+-]?\d+)?", re.IGNORECASE)
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(lines: Lines, source: Source) -> Values:
    """Read a table of numbers, without its titles, header and labels."""
    rows, separator, comments = split_rows(lines, source.notes)
    body, columns = find_matrix(rows, separator, source)
    cells = [cell for row in body for cell in row.cells[columns.start : columns.stop]]

    def place(index: int) -> str:
        row, column = divmod(index, len(columns))
        return f"line {body[row].line}, column {columns[column] + 1}"

    if is_word(body[0].cells[0]):
        ambiguity.require_no_rows_among(comments, rows[0].line, columns, separator)
    if all(len(row.cells) == 1 for row in body):
        ambiguity.require_no_gaps(body, comments)
    if "index" not in source.options:
        if len(columns) == 2 and separator == ",":
            ambiguity.require_two_columns(rows, body, cells)
        if len(columns) == 3:
            ambiguity.require_no_coordinates(body[0].line, cells)
        counts_rows = ambiguity.are_consecutive(cells[:: len(columns)], [0, 1], at_least=3)
        if counts_rows and not all(map(is_integer, cells)):
            source.ask("index", f"{place(0)}: ambiguous: the column may be data or number the rows")
    if _has_decimal_commas(cells, separator, place):
        source.notes.append("read commas as decimal marks")
        cells = [cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell for cell in cells]

    values = parse_numbers(cells, place)
    if '"' not in body[-1].text and not body[-1].text[-1].isspace():
        check_last_number(cells, body[-1].line, source.notes)
    return values.reshape(len(body), len(columns))


def _has_decimal_commas(cells: list[str], separator: str, place: Callable[[int], str]) -> bool:
    """Whether commas are the decimal mark. Refuse a mark that may separate thousands instead."""
    # Semicolons usually go with decimal commas, and the other separators with points.
    usual, mark = ",." if separator == ";" else ".,"
    unusual = [cell for cell in cells if mark in cell and _DECIMAL.fullmatch(cell)]
    other = next((cell for cell in cells if usual in cell and _DECIMAL.fullmatch(cell)), None)
    if unusual and (other or all(map(_PERHAPS_THOUSANDS.fullmatch, unusual))):
        beside = f", beside {quote(other)} at {place(cells.index(other))}," if other else ""
        raise ValueError(
            f"{place(cells.index(unusual[0]))}: ambiguous: the {mark!r} in {quote(unusual[0])}"
            f"{beside} may mark decimals or thousands; "
            "save with commas between cells, decimal points and no thousands separators"
        )
    return bool(unusual if mark == "," else other)
