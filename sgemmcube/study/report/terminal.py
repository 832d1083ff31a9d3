"""A report in one screen of the terminal."""

from collections.abc import Iterator
from operator import itemgetter

from sgemmcube._text import Column, error_text, print_styled, table, wrapped
from sgemmcube.study.columns import label_of
from sgemmcube.study.experiments.exponent import SCALE_EXPONENTS
from sgemmcube.study.experiments.exponent_claims import HGEMM
from sgemmcube.study.report.findings import findings
from sgemmcube.study.report.run import SOURCES, StudyReport
from sgemmcube.study.table import Table
from sgemmcube.study.trials.methods import KUNPENG, LOCAL_SGEMM

_VERDICT_STYLES = {
    "(?m)^  holds ": "green",
    "(?m)^  partly ": "yellow",
    "(?m)^  fails ": "bold red",
}
_EXPONENTS = (-18, -14, -12, -8, 0, 14)
_METHODS = (
    (HGEMM, None),
    (KUNPENG, None),
    (LOCAL_SGEMM.name, None),
    *(("termwise", scale) for scale in SCALE_EXPONENTS),
    ("elementwise", 12),
)
_WIDTH = 80
_FEW_CLAIMS = 8
"""Up to this many claims are printed in full. Of more, only the ids of those that fail are."""


def show(report: StudyReport) -> None:
    """Print the main sweep if it ran, the findings, and the tallies."""
    lines = []
    if "exponent" in report.tables:
        lines += [*_sweep(report.tables["exponent"].where(distribution="signed")), ""]
    if headlines := [f"- {finding.headline}" for finding in findings(report)]:
        lines += [*headlines, ""]
    print_styled("\n".join([*lines, *_verdicts(report)]), _VERDICT_STYLES)


def _sweep(sweep: Table) -> list[str]:
    first = sweep.rows[0]
    title = (
        f"Relative error against offset exponent, {first['distribution']} entries, "
        f"{first['m']} x {first['k']} x {first['n']}"
    )
    rows = []
    for method, scale in _METHODS:
        errors = sweep.numbers(
            "error", method=method, scale_exponent=scale, offset_exponent=set(_EXPONENTS)
        )
        label = label_of(method) if scale is None else f"{method}, s_b = {scale}"
        rows.append((label, *map(error_text, errors)))
    titles = ["method", *map(str, _EXPONENTS)]
    columns = [Column(x, ">" if i else "<", itemgetter(i)) for i, x in enumerate(titles)]
    return [title, *table(rows, columns)]


def _verdicts(report: StudyReport) -> Iterator[str]:
    for source in SOURCES:
        if not (claims := report.claims_of(source)):
            continue
        yield report.tally_in_words(source)
        if len(report.claims) <= _FEW_CLAIMS:
            for each in claims:
                yield from _beside_verdict(each.verdict, each.claim.statement)
        elif failed := [each.claim.id for each in claims if each.verdict == "fails"]:
            yield from _beside_verdict("fails", ", ".join(failed))


def _beside_verdict(verdict: str, text: str) -> Iterator[str]:
    margin = f"  {verdict:8}"
    for line in wrapped([text], _WIDTH - len(margin)):
        yield margin + line
        margin = " " * len(margin)
