"""A report in one screen of the terminal."""

from collections.abc import Iterator

from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from sgemmcube.study.claims.claim import Judgement
from sgemmcube.study.experiments.accuracy.exponent import SCALE_EXPONENTS
from sgemmcube.study.experiments.accuracy.exponent_claims import HGEMM
from sgemmcube.study.report.findings import findings, scientific
from sgemmcube.study.report.run import SOURCES, Report
from sgemmcube.study.tables.table import Table

_VERDICT_STYLES = {"holds": "green", "partly": "yellow", "fails": "bold red"}
_EXPONENTS = (-18, -14, -12, -8, -4, -2, 0, 6, 14)
_METHODS = (
    (HGEMM, None),
    ("SGEMM", None),
    *(("termwise", scale) for scale in SCALE_EXPONENTS),
    ("elementwise", 12),
)
_FEW_CLAIMS = 8
"""Up to this many claims are printed in full. Of more, only the ids of those that fail are."""


def show(report: Report) -> None:
    """Print the main sweep if it ran, the findings, and the tallies."""
    console = Console(markup=False, highlight=False, emoji=False)
    # In fewer columns, rich would truncate the numbers.
    console.width = max(console.width, 80)
    if "exponent" in report.tables:
        console.print(_sweep(report.tables["exponent"].where(distribution="signed")), "")
    if headlines := [f"- {finding.headline}" for finding in findings(report)]:
        console.print(*headlines, "", sep="\n")
    for line in _verdicts(report):
        console.print(line)


def _sweep(table: Table) -> RichTable:
    first = table.rows[0]
    sweep = RichTable(
        title=f"Relative error against offset exponent, {first['distribution']} entries, "
        f"{first['m']} x {first['k']} x {first['n']}",
        title_justify="left",
        box=None,
        padding=(0, 0, 0, 1),
        pad_edge=False,
    )
    sweep.add_column("method      s_b", no_wrap=True)
    for exponent in _EXPONENTS:
        sweep.add_column(str(exponent), justify="right", no_wrap=True)
    for method, scale in _METHODS:
        errors = table.numbers(
            "error", method=method, scale_exponent=scale, offset_exponent=set(_EXPONENTS)
        )
        label = method if scale is None else f"{method:<12}{scale:>3}"
        sweep.add_row(label, *map(scientific, errors))
    return sweep


def _verdicts(report: Report) -> Iterator[RenderableType]:
    for source in SOURCES:
        if not (claims := report.claims_of(source)):
            continue
        yield report.tally_in_words(source)
        if len(report.claims) <= _FEW_CLAIMS:
            yield _beside_verdicts([(each, each.claim.statement) for each in claims])
        elif failed := [each for each in claims if each.verdict == "fails"]:
            yield _beside_verdicts([(failed[0], ", ".join(each.claim.id for each in failed))])


def _beside_verdicts(lines: list[tuple[Judgement, str]]) -> RichTable:
    table = RichTable.grid(padding=(0, 0, 0, 2), pad_edge=True)
    for judgement, text in lines:
        table.add_row(Text(judgement.verdict, _VERDICT_STYLES[judgement.verdict]), text)
    return table
