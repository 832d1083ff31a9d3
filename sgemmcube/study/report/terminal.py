"""A report as tables for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sgemmcube.study.claims import MISSED
from sgemmcube.study.experiments.accuracy import EXPONENT, MAIN_EXPONENTS
from sgemmcube.study.report.document import Report
from sgemmcube.study.table import Table

_VERDICT_STYLES = {"holds": "green", "partly": "yellow", "fails": "bold red"}


def show(report: Report) -> None:
    """Print the sweep of error against offset exponent, if it ran, and the claims."""
    console = Console(markup=False, highlight=False, emoji=False)
    # Narrower, and rich would cut numbers short.
    console.width = max(console.width, 80)
    for result in report.results:
        if result.experiment is EXPONENT:
            for distribution in result.table.distinct("distribution"):
                console.print(_sweep(result.table.where(distribution=distribution)), "")
    if report.claims:
        console.print(_claims(report))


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
    for exponent in MAIN_EXPONENTS:
        sweep.add_column(str(exponent), justify="right", no_wrap=True)
    for row in table.where(offset_exponent=0).rows:
        method, scale = row["method"], row["scale_exponent"]
        errors = table.numbers(
            "error",
            method=method,
            scale_exponent=scale,
            offset_exponent=MAIN_EXPONENTS.__contains__,
        )
        label = str(method) if scale is None else f"{method:<12}{scale:>3}"
        sweep.add_row(label, *map(_short, errors))
    return sweep


def _short(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-").replace("e+0", "e+")


def _claims(report: Report) -> RichTable:
    claims = RichTable(
        "Verdict",
        "Claim, and any check that it misses",
        caption=report.tally(),
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
    )
    for claim in report.claims:
        lines = claim.evidence.splitlines()
        checks = "".join(f"\n {line[len(MISSED) :]}" for line in lines if line.startswith(MISSED))
        claims.add_row(
            Text(claim.verdict, _VERDICT_STYLES[claim.verdict]),
            Text.assemble(claim.statement, (checks, "dim")),
        )
    return claims
