"""Octave's text format, which no library reads. As a table, it would give a wrong matrix."""

import re
from dataclasses import dataclass, field

from sgemmcube._files.lines import Lines
from sgemmcube._files.matrix_market import Header, read_entries, read_matrix_market
from sgemmcube._files.numbers import Values, parse_numbers
from sgemmcube._files.source import Source, quote

_KEYWORD = re.compile(r"\s*[#%]\s*(name|type|rows|columns|nnz|ndims):(.*)\n?")
OCTAVE_VARIABLE = re.compile(
    r"[#%] name: .*\n\s*[#%] type: "
    r"(.*(scalar|bool)\s*\n|.*\n\s*[#%] (rows|ndims|nnz|elements|base|size)\b)"
)
_REAL_TYPE = re.compile(
    r"(global )?(float |bool |u?int\d+ |sparse (bool )?|(float )?diagonal )?(matrix|scalar|bool)"
)
_ADVICE = "in Octave, save it with -v7"


@dataclass
class _Variable:
    line: int
    keywords: dict[str, str] = field(default_factory=dict)
    data: list[tuple[int, str]] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.keywords.get("type", "")

    def sizes(self, *keys: str) -> list[int]:
        if not all(self.keywords.get(key, "").isdecimal() for key in keys):
            raise ValueError(f"line {self.line}: the variable must declare {' and '.join(keys)}")
        return [int(self.keywords[key]) for key in keys]


def read_octave(lines: Lines, source: Source) -> Values:
    """Read one real variable: a scalar, or a full, sparse or diagonal matrix."""
    variables = _find_variables(lines)
    name = source.choose({name: (variable.kind, None) for name, variable in variables.items()})
    variable, notes = variables[name], source.notes
    if not _REAL_TYPE.fullmatch(variable.kind) or variable.keywords.get("ndims", "2") != "2":
        raise ValueError(
            f"line {variable.line}: {name!r} is Octave's {quote(variable.kind)}, "
            f"but only real matrices of two axes are read from its text; {_ADVICE}"
        )
    if "sparse" in variable.kind:
        m, n, count = variable.sizes("rows", "columns", "nnz")
        return read_entries(variable.data, Header(variable.line, m, n, count), notes)
    if "ndims" in variable.keywords:  # a line of sizes, then the values by columns
        banner = (1, "%%MatrixMarket matrix array real general")
        return read_matrix_market(iter([banner, *variable.data]), source)
    m, n = variable.sizes("rows", "columns") if "matrix" in variable.kind else (1, 1)
    if "diagonal" in variable.kind:
        entries = [(line, f"{i} {i} {text}") for i, (line, text) in enumerate(variable.data, 1)]
        return read_entries(entries, Header(variable.line, m, n, min(m, n)), notes)
    return _read_rows(variable, m, n)


def _find_variables(lines: Lines) -> dict[str, _Variable]:
    variables: dict[str, _Variable] = {}
    current = _Variable(0)  # for whatever stands above the first
    for number, text in lines:
        if not (keyword := _KEYWORD.fullmatch(text)):
            if text.strip() and text.lstrip()[0] not in "#%":
                current.data.append((number, text))
            continue
        key, value = keyword[1], keyword[2].strip()
        if key == "name":
            current = variables[value] = _Variable(number)  # Octave keeps the last
        elif key == "type" and re.search("struct|cell|class|handle", value):
            # Its members are written just as variables are.
            raise ValueError(f"line {number}: Octave's text holds a {value}; {_ADVICE}")
        else:
            current.keywords[key] = value
    return variables


def _read_rows(variable: _Variable, m: int, n: int) -> Values:
    rows = [(line, text.split()) for line, text in variable.data]
    for line, cells in rows:
        if len(cells) != n:
            raise ValueError(f"line {line}: {len(cells)} values, but {n} columns are declared")
    if n and len(rows) != m:
        raise ValueError(f"line {variable.line}: {m} rows are declared, but {len(rows)} follow")
    cells = [cell for _, row in rows for cell in row]
    values = parse_numbers(cells, lambda i: f"line {rows[i // n][0]}, column {i % n + 1}")
    return values.reshape(m, n)
