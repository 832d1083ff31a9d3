"""Finding the matrix in a table, below its titles and header and right of its labels.

Text is skipped only where it cannot be a mistyped row or column of numbers. Numbers are skipped
only where pandas or R has marked them as names, by a blank corner or by quotes, or where the user
says so with the options `header` and `index`.
"""

import re
from collections import Counter

from sgemmcube._files.lines import format_lines
from sgemmcube._files.numbers import is_integer, is_word
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table.ambiguity import (
    YEARS,
    are_consecutive,
    may_be_typo,
    require_no_index,
    require_no_sizes,
    settle,
)
from sgemmcube._files.table.cells import TableRow
from sgemmcube._text import counted

_INDEX_NAME = re.compile(r"#|id|idx|index|row|unnamed: 0(\.\d+)?", re.IGNORECASE)
_COLUMN_NAME = re.compile(r"col(umn)?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def find_matrix(
    rows: list[TableRow], separator: str, source: Source
) -> tuple[list[TableRow], range]:
    """Return the rows of numbers, and the columns that the numbers stand in."""
    notes, header = source.notes, source.options.get("header")
    end = len(rows)
    while end and not rows[end - 1].extent:
        end -= 1
    start = _count_rows_of_text(rows[:end], separator)
    if start and len(rows[end - 1].cells) == 1 and may_be_typo(rows[start - 1].cells[0]):
        start -= 1
    above, body = rows[:start], rows[start:end]
    if empty := [row for row in above + rows[end:] if not row.extent]:
        if quoted := [row.line for row in empty if row.text.strip() == '""']:
            raise ValueError(f"line {quoted[0]}, column 1: the cell is empty")  # NaN, from pandas
        notes.append(f"skipped empty cells on {format_lines([row.line for row in empty])}")
    notes += [_skip_note(row, "a title or header") for row in above if row.extent]

    names = None if header == "no" else _numbers_as_names(body)
    if names and not (
        above and separator != " " and _names_every_column(above[-1], len(names), body[0])
    ):
        notes.append(_skip_note(body.pop(0)))
    else:
        names = _column_names(above, body, separator, source)
    if names is None and header == "yes":
        names = _take_header(body, notes)
    elif header is None:
        require_no_sizes(body, source)
    width = _common_width(body, names or [])
    columns = _columns_of_numbers(body, names, width, source)
    while header != "no" and len(body) > 1 and _has_names_on_top(body, names, columns, source):
        notes.append(_skip_note(body.pop(0)))
        names = names or []

    if len(body) > 1 and any(map(_TOTAL.fullmatch, body[-1].cells[: columns.start])):
        raise ValueError(
            f"line {body[-1].line}: ambiguous: a row of totals may be no part of the matrix; "
            "delete it, or give it another label"
        )
    if "index" not in source.options:
        require_no_index(body, columns, source)
    return body, columns


def _skip_note(row: TableRow, reason: str = "which names the columns") -> str:
    return f"skipped line {row.line}, {reason}: {quote(row.text.strip())}"


def _take_header(body: list[TableRow], notes: list[str]) -> list[str]:
    """Remove the row that the user calls a header, and return the names that it gives."""
    if len(body) == 1:
        raise ValueError(f"line {body[0].line}: no numbers follow the header")
    row = body.pop(0)
    notes.append(_skip_note(row, "the header"))
    return row.cells if row.extent == body[0].extent else []


def _cell_kinds(row: TableRow) -> str:
    """Return a letter for each filled cell: w for a word, n for a number, valid or malformed."""
    return "".join("w" if is_word(cell) else "n" for cell in row.cells if cell)


def _count_rows_of_text(rows: list[TableRow], separator: str) -> int:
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


def _is_prose(row: TableRow, data: TableRow) -> bool:
    """Whether a row puts a space after its commas, as a title does and the data does not."""
    return ", " in re.sub(r'"[^"]*"', "", row.text) and ", " not in data.text


def _names_every_column(row: TableRow, width: int, data: TableRow) -> bool:
    """Whether a row of text has a name for each column, and so is more likely header than title."""
    return row.extent == width and all(row.cells[1:width]) and not _is_prose(row, data)


def _column_names(
    above: list[TableRow], body: list[TableRow], separator: str, source: Source
) -> list[str] | None:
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
    if len(names) == width - 1 and (are_consecutive(first, [0, 1]) or all(map(is_word, first))):
        # R and pandas give an index no name, so their header is one cell short. But a title may
        # have just as many words or clauses.
        set_apart = header.text[0] == '"' or header.text[0] == " " != body[0].text[0]
        if is_word(first[0]) or (set_apart if separator == " " else not _is_prose(header, body[0])):
            return ["", *names]
        doubt = f"line {header.line}: ambiguous: a title, or a header that makes column 1 an index"
        return ["", *names] if settle(source, "index", doubt) else None
    if separator == " " or header.line + header.text.count("\n") < body[0].line:
        return None
    if len(header.cells) == len(body[0].cells):
        return names
    raise ValueError(
        f"line {header.line}: ragged: the header has {len(names)} cells, but line {body[0].line} "
        f"has {body[0].extent}; if it is a title, start it with #"
    )


def _numbers_as_names(body: list[TableRow]) -> list[str] | None:
    """Return the first row, if it is numbers that name the columns, beside an index."""
    if len(body) < 2:
        return None
    cells, index = body[0].cells[: body[0].extent], [row.cells[0] for row in body[1:]]
    while len(index) > 2 and not index[0]:  # further levels of names
        del index[0]
    labelled = all(map(is_word, index))
    if len(cells) == body[1].extent - 1 and are_consecutive(cells, [0]):
        return ["", *cells] if labelled or are_consecutive(index, [0]) else None
    corner, *names = cells
    if not (names and all(names) and all(index)):
        return None
    both_count = are_consecutive(names, [0, 1, *YEARS]) and are_consecutive(index, [0, 1])
    if not corner:
        one_counts = are_consecutive(names, [0], at_least=3) or are_consecutive(
            index, [0], at_least=3
        )
        found = labelled or one_counts or (both_count and len(names) + len(index) > 2)
    else:
        found = is_word(corner) and both_count and len(names) > 1 and len(index) > 1
    return ["", *names] if found else None


def _common_width(body: list[TableRow], names: list[str]) -> int:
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
    body: list[TableRow], names: list[str] | None, width: int, source: Source
) -> range:
    notes, index = source.notes, source.options.get("index")
    if all(len(row.cells) > width for row in body):
        notes.append(f"skipped the empty cells after column {width}")
    while width > 1 and len(body) > 1 and all(is_word(row.cells[width - 1]) for row in body):
        notes.append(f"skipped column {width}, which holds only text")
        width -= 1
    # Unnamed columns are an index only if they all come before the named ones.
    unnamed = names.count("") if names and not any(names[: names.count("")]) else 0
    if len(body) > 1 and all(re.fullmatch(rf'"{i}"[^"]*', r.text) for i, r in enumerate(body, 1)):
        unnamed = unnamed or 1  # R starts its rows "1", "2", ..., and quotes nothing else
    if index == "yes" and width == 1:
        raise ValueError(f"line {body[0].line}: no numbers stand beside the index")
    for column in range(width - 1):
        cells = [row.cells[column] for row in body]
        name, following, *_ = [*(names or [])[column : column + 2], "", ""]
        # Under "row,col,value", the first column is no index but one of two coordinates.
        named_index = _INDEX_NAME.fullmatch(name) and not _COLUMN_NAME.fullmatch(following)
        integers = all(is_integer(cell) for cell in cells if cell)
        labels = any(cells) and all(is_word(cell) for cell in cells if cell)
        doubt = f"line {body[0].line}, column {column + 1}: ambiguous: {quote(*cells)} may be data"
        if not any(cells) and not name:
            notes.append(f"skipped column {column + 1}, which is empty")
        elif labels and (names or len(body) > 1 or not may_be_typo(cells[0])):
            notes.append(f"skipped column {column + 1}, the row labels: {quote(*cells)}")
        elif (
            (index == "yes" and not any(body[0].cells[:column]))
            or (index != "no" and integers and (column < unnamed or named_index))
            or ((labels or column < unnamed) and settle(source, "index", f"{doubt} or names"))
        ):
            notes.append(f"skipped column {column + 1}, an index: {quote(*cells)}")
        else:
            return range(column, width)
    return range(width - 1, width)


def _has_names_on_top(
    body: list[TableRow], names: list[str] | None, columns: range, source: Source
) -> bool:
    """Whether the first row of numbers names the columns, perhaps as a further level of pandas."""
    row = body[0]
    if names is None and re.fullmatch(r'("\d+"[\s,;]*)+', row.text):
        below = "".join(other.text for other in body[1:])
        if '"' not in below and "." in below:
            return True
    cells, upper = (each[columns.start : columns.stop] for each in (row.cells, names or []))
    grouped = len(set(upper)) < len(upper) and len(set(cells)) > 1
    unlabelled = not any(row.cells[: columns.start]) and any(body[-1].cells[: columns.start])
    integers = all(map(is_integer, cells))
    # A program formats a whole column alike, so an integer above only floats may be a name.
    floats = [integers and not any(is_integer(x.cells[i]) for x in body[1:]) for i in columns]
    out_of_place = all(floats)
    if names and unlabelled and (grouped or out_of_place or are_consecutive(cells, [0])):
        return True
    if names is not None:
        # Words that are separated as in a sentence may be a title, with the header below it.
        below_title = not re.search(r"[,;\t]", row.text) and are_consecutive(cells, [0], 3)
        units = "-" in cells and all(cell == "-" or is_word(cell) for cell in cells)
        doubtful = (
            unlabelled
            or units
            or (out_of_place and (below_title or (grouped and not columns.start)))
        )
    else:
        doubtful = are_consecutive(cells, [0]) or are_consecutive(cells, YEARS, 2)
        doubtful &= all(floats) or (any(floats) and len(body) > 2)
    doubtful |= len(row.cells) == 1 and may_be_typo(cells[0])
    doubt = f"line {row.line}: ambiguous: {quote(row.text.strip())} may be data or name the columns"
    return doubtful and settle(source, "header", doubt)
