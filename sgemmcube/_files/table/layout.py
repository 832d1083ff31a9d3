"""Finding the matrix in a table, below its titles and header and right of its labels.

Text is skipped only where it cannot be a mistyped row or column of numbers. Numbers are skipped
only where pandas or R has marked them as names, by a blank corner or by quotes, or where the user
says so with the options `header` and `index`.
"""

import re
from collections import Counter
from itertools import dropwhile, islice
from operator import not_

from sgemmcube._files.lines import format_lines
from sgemmcube._files.numbers import is_integer, is_word
from sgemmcube._files.source import Source, quote
from sgemmcube._files.table.ambiguity import are_consecutive, require_no_sizes
from sgemmcube._files.table.cells import TableRow
from sgemmcube._text import counted

MAX_ROWS_ABOVE, MAX_LEVELS_OF_NAMES = 10_000, 16
_SAMPLE = 1000  # cells of a row that show whether it is text
_YEARS = range(1900, 2100)
# A word that may be a mistyped number starts with a digit, or has letters like digits: 2x, l5.
_TYPO = re.compile(r"[+-]?(\.?\d\w*|(?=.*\d)[\dOoIl]+|\w?\.\d+|\d+\.\w+)")
_INDEX_NAME = re.compile(r"#|id|idx|index|row|unnamed: 0(\.\d+)?", re.IGNORECASE)
_COLUMN_NAME = re.compile(r"col(umn)?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def find_matrix(
    rows: list[TableRow], separator: str, source: Source
) -> tuple[list[TableRow], range]:
    """Return the rows of numbers, and the columns that the numbers stand in."""
    header = source.options.get("header")
    above, body = _split_off_text(rows, separator, source.notes)

    def skip_first_row() -> TableRow:
        if len(body) == 1:
            raise ValueError(f"line {body[0].line}: no numbers follow the header")
        source.notes.append(_skip_note(body[0], "which names the columns"))
        return body.pop(0)

    if header != "no" and (names := _numbers_as_names(above, body, separator)):
        skip_first_row()
    else:
        names = _column_names(above, body, separator, source) if above else None
    if names is None and header == "yes":
        row = skip_first_row()
        names = row.cells if row.extent == body[0].extent else []
    elif header is None:
        require_no_sizes(body, source)
    columns, top = _columns_of_numbers(body, names, source), body[0].line
    while header != "no" and len(body) > 1 and _has_names_on_top(body, names, columns, source):
        if skip_first_row().line > top + MAX_LEVELS_OF_NAMES:
            raise ValueError(f"line {top}: over {MAX_LEVELS_OF_NAMES} rows name the columns")
        names = names or []
    if len(body) > 1 and any(map(_TOTAL.fullmatch, body[-1].cells[: columns.start])):
        raise ValueError(
            f"line {body[-1].line}: ambiguous: a row of totals may be no part of the matrix; "
            "delete it, or give it another label"
        )
    return body, columns


def _skip_note(row: TableRow, reason: str) -> str:
    return f"skipped line {row.line}, {reason}: {quote(row.text.strip())}"


def _may_be_typo(cell: str) -> bool:
    return is_word(cell) and bool(_TYPO.fullmatch(cell))


def _cell_kinds(row: TableRow) -> str:
    """Return a letter for each filled cell: w for a word, n for a number, valid or malformed."""
    return "".join("w" if is_word(cell) else "n" for cell in row.cells[:_SAMPLE] if cell)


def _split_off_text(
    rows: list[TableRow], separator: str, notes: list[str]
) -> tuple[list[TableRow], list[TableRow]]:
    """Return the rows of text on top, and the rest without the empty rows that end the table."""
    last = next((row for row in reversed(rows) if "n" in _cell_kinds(row)), None)
    if last is None:
        found = f"; line {rows[-1].line} is {quote(rows[-1].text.strip())}" if rows else ""
        raise ValueError(f"the file holds no numbers{found}")
    typical, start = _cell_kinds(last), 0
    for index, row in enumerate(rows[: MAX_ROWS_ABOVE + 1]):
        kinds = _cell_kinds(row)
        if kinds == typical or re.fullmatch("n|w?nn+", kinds):
            break
        # A title such as "Run 3" needs a header below it, or a form that no row of data has.
        unlike_data = len(row.cells) != len(last.cells) or (separator, kinds[:2]) == (" ", "ww")
        if "n" not in kinds or (start == index and kinds[0] + typical[0] == "wn" and unlike_data):
            start = index + 1
    if start > MAX_ROWS_ABOVE:
        raise ValueError(f"over {MAX_ROWS_ABOVE:,} rows of text stand on top; delete them")
    if start and len(last.cells) == 1 and _may_be_typo(rows[start - 1].cells[0]):
        start -= 1
    end = next(i for i in range(len(rows), 0, -1) if rows[i - 1].extent)
    if empty := [row for row in rows[:start] + rows[end:] if not row.extent]:
        if quoted := [row.line for row in empty if row.text.strip() == '""']:
            raise ValueError(f"line {quoted[0]}, column 1: the cell is empty")  # NaN, from pandas
        notes.append(f"skipped empty cells on {format_lines([row.line for row in empty])}")
    notes += [_skip_note(row, "a title or header") for row in rows[:start] if row.extent]
    return rows[:start], rows[start:end]


def _is_prose(row: TableRow, data: TableRow) -> bool:
    """Whether a row puts a space after its commas, as a title does and the data does not."""
    return ", " in re.sub(r'"[^"]*"', "", row.text) and ", " not in data.text


def _names_every_column(row: TableRow, width: int, data: TableRow) -> bool:
    """Whether a row of text has a name for each column, and so is more likely header than title."""
    return row.extent == width > 1 and all(row.cells[1:width]) and not _is_prose(row, data)


def _column_names(
    above: list[TableRow], body: list[TableRow], separator: str, source: Source
) -> list[str] | None:
    """Return the header's name for each column, or None if there is at most a title."""
    width = Counter(row.extent for row in body).most_common(1)[0][0]
    full = [row for row in above if _names_every_column(row, width, body[0])]
    header = above[-1]
    names = header.cells[: header.extent]
    if full and len(names) <= is_word(body[0].cells[0]) and len(header.cells) >= width:
        raise ValueError(f"line {header.line}: the cells below the header are empty")
    if width == 1 and len(above) > 1 and re.search(r"\s[-+]?\d*\.\d+$", header.text):
        raise ValueError(f"line {header.line}: {quote(header.text.strip())} is not a real number")
    is_from_r = header.text[0] == '"' and body[0].text.startswith('"1"')
    if sum(map(bool, names)) < 2 and len(names) != width and not is_from_r:
        return None
    if len(names) == width:  # a row of units may be blank where the row above it has a name
        return [x or upper for x, upper in zip(names, [*full, header][0].cells, strict=False)]

    first = [row.cells[0] for row in body]
    if len(names) == width - 1 and (are_consecutive(first, [0, 1]) or all(map(is_word, first))):
        # R and pandas give an index no name, so their header is one cell short. But a title may
        # have just as many words or clauses.
        set_apart = header.text[0] == '"' or header.text[0] == " " != body[0].text[0]
        if is_word(first[0]) or (set_apart if separator == " " else not _is_prose(header, body[0])):
            return ["", *names]
        doubt = f"line {header.line}: ambiguous: a title, or a header that makes column 1 an index"
        return ["", *names] if source.ask("index", doubt) == "yes" else None
    if separator == " " or header.line + header.text.count("\n") < body[0].line:
        return None
    if len(header.cells) == len(body[0].cells):
        return names
    raise ValueError(
        f"line {header.line}: ragged: the header has {len(names)} cells, but line {body[0].line} "
        f"has {body[0].extent}; if it is a title, start it with #"
    )


def _numbers_as_names(
    above: list[TableRow], body: list[TableRow], separator: str
) -> list[str] | None:
    """Return the first row, if it is numbers that name the columns, beside an index."""
    cells = body[0].cells[: body[0].extent]
    index = list(dropwhile(not_, (row.cells[0] for row in body[1:])))  # below further levels
    if len(body) > 1 and len(cells) == body[1].extent - 1 and are_consecutive(cells, [0]):
        return ["", *cells] if all(map(is_word, index)) or are_consecutive(index, [0]) else None
    has_header = above and separator != " " and _names_every_column(above[-1], len(cells), body[0])
    if has_header or len(cells) < 2 or not (index and all(cells[1:]) and all(index)):
        return None
    corner, *names = cells
    both_count = are_consecutive(names, [0, 1, *_YEARS]) and are_consecutive(index, [0, 1])
    if corner:
        found = is_word(corner) and both_count and len(names) > 1 and len(index) > 1
    else:
        one_counts = any(are_consecutive(each, [0], at_least=3) for each in (names, index))
        found = all(map(is_word, index)) or one_counts or (both_count and len(names + index) > 2)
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


def _columns_of_numbers(body: list[TableRow], names: list[str] | None, source: Source) -> range:
    notes, index, width = (
        source.notes,
        source.options.get("index"),
        _common_width(body, names or []),
    )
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
        doubt = f"line {body[0].line}, column {column + 1}: ambiguous: {quote(*cells)} may be names"
        if not any(cells) and not name:
            notes.append(f"skipped column {column + 1}, which is empty")
        elif labels and (names or len(body) > 1 or not _may_be_typo(cells[0])):
            notes.append(f"skipped column {column + 1}, the row labels: {quote(*cells)}")
        elif (
            (index == "yes" and not any(body[0].cells[:column]))
            or (index != "no" and integers and (column < unnamed or named_index))
            or ((labels or column < unnamed) and source.ask("index", doubt) == "yes")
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
    # A program formats a whole column alike, so integers above columns of floats may be names.
    # Columns of integers may stand between those, but it takes two rows to tell them from data.
    kinds = ({is_integer(other.cells[i]) for other in islice(body, 1, None)} for i in columns)
    found = list(kinds) if all(map(is_integer, cells)) else []
    some_integers = {True} in found and len(body) == 2
    out_of_place = {False} in found and {True, False} not in found and not some_integers
    if names and unlabelled and (grouped or out_of_place or are_consecutive(cells, [0])):
        return True
    if names is None:
        like_names = are_consecutive(cells, [0]) or are_consecutive(cells, _YEARS, 2)
    else:  # words that are separated as in a sentence may be a title, with the header below it
        below_title = not re.search(r"[,;\t]", row.text) and are_consecutive(cells, [0], 3)
        like_names = below_title or (grouped and not columns.start)
    units = "-" in cells and all(cell == "-" or is_word(cell) for cell in cells)
    typo = len(row.cells) == 1 and _may_be_typo(cells[0])
    doubtful = (
        typo or (like_names and out_of_place) or (names is not None and (unlabelled or units))
    )
    doubt = f"line {row.line}: ambiguous: {quote(row.text.strip())} may be data or name the columns"
    return doubtful and source.ask("header", doubt) == "yes"
