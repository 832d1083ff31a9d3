"""Finding the matrix in a table, below its titles and header and right of its labels.

Text is skipped only where it cannot be a mistyped row or column of numbers. Numbers are skipped
only where they are laid out as pandas and R lay out their default names, or quoted as names.
"""

import re
from collections import Counter
from collections.abc import Sequence

from sgemmcube._files.table.cells import Row
from sgemmcube._files.text.lines import format_lines, quote
from sgemmcube._files.values.numbers import is_integer, is_word
from sgemmcube._text import counted

_INDEX_NAME = re.compile(r"#|id|idx|index|row|unnamed: 0(\.\d+)?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_YEARS = range(1900, 2100)
_KEPT_AS_DATA = "kept line {} as data, though it counts like a header"


def find_matrix(rows: list[Row], separator: str, notes: list[str]) -> tuple[list[Row], range]:
    """Return the rows of numbers, and the columns that the numbers stand in."""
    end = len(rows)
    while end and not rows[end - 1].extent:
        end -= 1
    start = _count_rows_of_text(rows[:end], separator)
    above, body = rows[:start], rows[start:end]
    if empty := [row for row in above + rows[end:] if not row.extent]:
        if quoted := [row.line for row in empty if row.text.strip() == '""']:
            raise ValueError(f"line {quoted[0]}, column 1: the cell is empty")  # NaN, from pandas
        notes.append(f"skipped empty cells on {format_lines([row.line for row in empty])}")
    notes += [_skip_note(row, "a title or header") for row in above if row.extent]

    names = _numbers_as_names(body)
    if names and not (
        above and separator != " " and _names_every_column(above[-1], len(names), body[0])
    ):
        notes.append(_skip_note(body.pop(0)))
    else:
        names = _column_names(above, body, separator)
    width = _common_width(body, names or [])
    columns = _columns_of_numbers(body, names, width, notes)
    if names is None and len(body) > 1 and _first_row_is_header(body, columns, notes):
        notes.append(_skip_note(body.pop(0)))
    while names and len(body) > 1 and _is_further_header_level(body, names, columns, notes):
        notes.append(_skip_note(body.pop(0)))

    _check_totals_and_index(body, columns, notes)
    lines = [row.line for row in above[-1:] + body]
    if width == 1 and lines[-1] - lines[0] >= len(lines):
        notes.append("skipped lines between the values; in one column, they may be empty cells")
    return body, columns


def _skip_note(row: Row, reason: str = "which numbers the columns") -> str:
    return f"skipped line {row.line}, {reason}: {quote(row.text.strip())}"


def _are_consecutive(cells: Sequence[str], starts: Sequence[int], at_least: int = 1) -> bool:
    """Whether the cells are consecutive integers, from one of `starts` on."""
    if len(cells) < at_least or not cells[0].isdecimal() or len(cells[0]) > 4:
        return False
    start = int(cells[0])
    return start in starts and all(cell == str(i) for i, cell in enumerate(cells, start))


def _cell_kinds(row: Row) -> str:
    """Return a letter for each filled cell: w for a word, n for a number, valid or malformed."""
    return "".join("w" if is_word(cell) else "n" for cell in row.cells if cell)


def _count_rows_of_text(rows: list[Row], separator: str) -> int:
    last = next((row for row in reversed(rows) if "n" in _cell_kinds(row)), None)
    if last is None:
        found = f"; line {rows[-1].line} is {quote(rows[-1].text.strip())}" if rows else ""
        raise ValueError(f"the file holds no numbers{found}")
    typical, count = _cell_kinds(last), 0
    for index, row in enumerate(rows):
        kinds = _cell_kinds(row)
        if kinds == typical or re.fullmatch("n|w?nn+", kinds):
            break
        # A title such as "Run 3" needs a header below it, or a form that no row of data has.
        unlike_data = len(row.cells) != len(last.cells) or (separator, kinds[:2]) == (" ", "ww")
        if "n" not in kinds or (count == index and kinds[0] + typical[0] == "wn" and unlike_data):
            count = index + 1
    return count


def _is_prose(row: Row, data: Row) -> bool:
    """Whether a row puts a space after its commas, as a title does and the data does not."""
    return ", " in re.sub(r'"[^"]*"', "", row.text) and ", " not in data.text


def _names_every_column(row: Row, width: int, data: Row) -> bool:
    """Whether a row of text has a name for each column, and so is more likely header than title."""
    return row.extent == width and all(row.cells[1:width]) and not _is_prose(row, data)


def _column_names(above: list[Row], body: list[Row], separator: str) -> list[str] | None:
    """Return the header's name for each column, or None if there is at most a title."""
    width = Counter(row.extent for row in body).most_common(1)[0][0]
    if not above:
        return None
    full = [row for row in above if row.extent == width > 1 and all(row.cells[1:width])]
    header = above[-1]
    names = header.cells[: header.extent]
    if full and len(names) <= is_word(body[0].cells[0]) and len(header.cells) >= width:
        raise ValueError(f"line {header.line}: the cells below the header are empty")
    if width == 1 and len(above) > 1 and re.search(r"\s[-+]?\d*\.\d+$", header.text):
        raise ValueError(f"line {header.line}: {quote(header.text.strip())} is not a real number")
    if sum(map(bool, names)) < 2 and len(names) != width:
        return None
    if len(names) == width:  # a row of units may be blank where the row above it has a name
        upper = next((row for row in full if not _is_prose(row, body[0])), header)
        return [name or other for name, other in zip(names, upper.cells, strict=False)]

    first = [row.cells[0] for row in body]
    if len(names) == width - 1 and (_are_consecutive(first, [0, 1]) or all(map(is_word, first))):
        # R and pandas give an index no name, so their header is one cell short. But a title may
        # have just as many words or clauses.
        set_apart = header.text[0] == '"' or header.text[0] == " " != body[0].text[0]
        if is_word(first[0]) or (set_apart if separator == " " else not _is_prose(header, body[0])):
            return ["", *names]
        raise ValueError(
            f"line {header.line}: ambiguous: a title, or a header that makes column 1 an index; "
            "start a title with #, or name the first column 'index'"
        )
    if separator == " " or header.line + header.text.count("\n") < body[0].line:
        return None
    if len(header.cells) == len(body[0].cells):
        return names
    raise ValueError(
        f"line {header.line}: ragged: the header has {len(names)} cells, but line {body[0].line} "
        f"has {body[0].extent}; if it is a title, start it with #"
    )


def _numbers_as_names(body: list[Row]) -> list[str] | None:
    """Return the first row, if it is numbers that name the columns, beside an index."""
    if len(body) < 2:
        return None
    cells, index = body[0].cells[: body[0].extent], [row.cells[0] for row in body[1:]]
    while len(index) > 2 and not index[0]:  # further levels of names
        del index[0]
    labelled = all(map(is_word, index))
    if len(cells) == body[1].extent - 1 and _are_consecutive(cells, [0]):
        return ["", *cells] if labelled or _are_consecutive(index, [0]) else None
    corner, *names = cells
    if not (names and all(names) and all(index)):
        return None
    both_count = _are_consecutive(names, [0, 1, *_YEARS]) and _are_consecutive(index, [0, 1])
    if not corner:
        one_counts = _are_consecutive(names, [0], at_least=3) or _are_consecutive(
            index, [0], at_least=3
        )
        found = labelled or one_counts or (both_count and len(names) + len(index) > 2)
    else:
        found = is_word(corner) and both_count and len(names) > 1 and len(index) > 1
    return ["", *names] if found else None


def _common_width(body: list[Row], names: list[str]) -> int:
    """Return the number of columns, not counting empty cells that end every row."""
    extents = Counter(row.extent for row in body)
    if len({len(row.cells) for row in body}) == 1:
        return min(max(*extents, len(names)), len(body[0].cells))
    width = len(names) if len(names) in extents else extents.most_common(1)[0][0]
    for row in body:
        if not row.extent <= width <= len(row.cells):
            truncated = row.extent < width and not row.text.endswith("\n")
            model = next(other for other in body if other.extent == width)
            raise ValueError(
                f"line {row.line}: {'truncated' if truncated else 'ragged'}: "
                f"{counted(row.extent, 'cell')}, but line {model.line} has {width}"
            )
    return width


def _columns_of_numbers(
    body: list[Row], names: list[str] | None, width: int, notes: list[str]
) -> range:
    if all(len(row.cells) > width for row in body):
        notes.append(f"skipped the empty cells after column {width}")
    while width > 1 and len(body) > 1 and all(is_word(row.cells[width - 1]) for row in body):
        notes.append(f"skipped column {width}, which holds only text")
        width -= 1
    # Unnamed columns are an index only if they all come before the named ones.
    unnamed = names.count("") if names and not any(names[: names.count("")]) else 0
    if len(body) > 1 and all(re.fullmatch(rf'"{i}"[^"]*', r.text) for i, r in enumerate(body, 1)):
        unnamed = unnamed or 1  # R starts its rows "1", "2", ..., and quotes nothing else
    for column in range(width - 1):
        cells = [row.cells[column] for row in body]
        name = names[column] if names and column < len(names) else ""
        if not any(cells) and not name:
            notes.append(f"skipped column {column + 1}, which is empty")
        elif any(cells) and all(is_word(cell) for cell in cells if cell):
            notes.append(f"skipped column {column + 1}, the row labels: {quote(*cells)}")
        elif column < unnamed or (_INDEX_NAME.fullmatch(name) and all(map(is_integer, cells))):
            notes.append(f"skipped column {column + 1}, an index: {quote(*cells)}")
        else:
            return range(column, width)
    return range(width - 1, width)


def _floats_below(body: list[Row], columns: range) -> list[bool]:
    """For each column, whether no cell below the first row is written as an integer.

    A program formats a whole column alike, so an integer above only floats is likely a name.
    """
    return [not any(is_integer(row.cells[column]) for row in body[1:]) for column in columns]


def _is_further_header_level(
    body: list[Row], names: list[str], columns: range, notes: list[str]
) -> bool:
    """Whether the numbers below a header are a further level of pandas' column names."""
    names, cells = (row[columns.start : columns.stop] for row in (names, body[0].cells))
    grouped = len(set(names)) < len(names) and len(set(cells)) > 1
    unlabelled = not any(body[0].cells[: columns.start]) and any(body[-1].cells[: columns.start])
    integers = all(map(is_integer, cells))
    out_of_place = integers and all(_floats_below(body, columns))
    if unlabelled and (grouped or out_of_place or _are_consecutive(cells, [0])):
        return True
    if (
        grouped
        and out_of_place
        and not columns.start
        and _are_consecutive([*dict.fromkeys(cells)], [0])
    ):
        return True
    counts = _are_consecutive(cells, [0, 1, *_YEARS] if out_of_place else [0], at_least=2)
    if unlabelled or counts or (grouped and integers) or (out_of_place and cells == ["0"]):
        notes.append(_KEPT_AS_DATA.format(body[0].line))
    return False


def _first_row_is_header(body: list[Row], columns: range, notes: list[str]) -> bool:
    """Whether the first row names the columns, by quoted integers or by pandas' 0, 1, 2, ..."""
    if re.fullmatch(r'("\d+"[\s,;]*)+', body[0].text):  # above bare numbers, not all integers
        below = "".join(row.text for row in body[1:])
        if '"' not in below and "." in below:
            return True
    names = body[0].cells[columns.start : columns.stop]
    if not (_are_consecutive(names, [0, 1]) or _are_consecutive(names, _YEARS, at_least=2)):
        return False
    floats = _floats_below(body, columns)
    above_only_floats = all(floats) and len(names) > 2
    starts_at_one = names[0] == "1"  # as a matrix typed by hand often starts
    if above_only_floats and not starts_at_one:
        return True
    if any(floats) and len(names) > 1 and not starts_at_one:
        raise ValueError(
            f"line {body[0].line}: ambiguous: {quote(body[0].text.strip())} may be data or may "
            f"number the columns; delete the line, or write {names[0]} as {names[0]}.0"
        )
    if above_only_floats if starts_at_one else (any(floats) or len(names) > 1):
        notes.append(_KEPT_AS_DATA.format(body[0].line))
    return False


def _check_totals_and_index(body: list[Row], columns: range, notes: list[str]) -> None:
    """Refuse, or at least point out, a last row or a first column that may not be data."""
    if len(body) > 1 and any(map(_TOTAL.fullmatch, body[-1].cells[: columns.start])):
        raise ValueError(
            f"line {body[-1].line}: ambiguous: a row of totals may be no part of the matrix; "
            "delete it, or give it another label"
        )
    first = [row.cells[columns.start] for row in body]
    if len(columns) == 1 or not _are_consecutive(first, [0, 1], at_least=2):
        return
    out_of_place = not any(is_integer(row.cells[i]) for row in body for i in columns[1:])
    if first[0] == "0" and len(first) > 2 and out_of_place:
        raise ValueError(
            f"line {body[0].line}, column {columns.start + 1}: ambiguous: 0, 1, 2 may be data or "
            "may number the rows; head the column 'index', or write 0 as 0.0"
        )
    if first[0] == "0" or len(first) > 2 or out_of_place:
        notes.append(f"kept column {columns.start + 1} as data, though it counts like an index")
