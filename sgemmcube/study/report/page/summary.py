"""An experiment's summary, as a table on the page."""

import math
from html import escape

from sgemmcube.study.experiment import Result
from sgemmcube.study.report.findings import scientific
from sgemmcube.study.tables.columns import COLUMNS
from sgemmcube.study.tables.table import Cell, Row


def summary(result: Result) -> str:
    """Return the table, or nothing if the experiment has none."""
    if not result.experiment.summary:
        return ""
    table = result.summary
    heads = "".join(
        f'<th title="{escape(COLUMNS[name].meaning)}">{escape(COLUMNS[name].label or name)}</th>'
        for name in table.columns
    )
    rows = "\n".join(map(_row, table.rows))
    return (
        f'<figure class="summary"><figcaption>{escape(result.experiment.summary.caption)}'
        f'</figcaption><div class="wide"><table><thead><tr>{heads}</tr></thead>\n'
        f"<tbody>{rows}</tbody></table></div></figure>\n"
    )


def _row(row: Row) -> str:
    name, *cells = row.values()
    breakable = escape(str(name)).replace(":", ":<wbr>").replace(",", ",<wbr>")
    return f'<tr><th scope="row">{breakable}</th>{"".join(map(_cell, cells))}</tr>'


def _cell(cell: Cell) -> str:
    """A float is an error. It is shaded by its decade, from none at 1e-7 to full at 1e-3."""
    if not isinstance(cell, float):
        return f"<td>{'' if cell is None else escape(str(cell))}</td>"
    shade = min(1, math.log10(max(cell, 1e-7) / 1e-7) / 4)
    text = scientific(cell) if math.isfinite(cell) else "overflows"
    return f'<td style="background: rgb(230 159 0 / {0.55 * shade:.2f})">{text}</td>'
