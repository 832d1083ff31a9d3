"""index.html: the whole report in one file, which fetches nothing."""

import base64
import math
from collections.abc import Mapping, Sequence
from html import escape

from sgemmcube._text import error_text, listed
from sgemmcube.study.claims import BEATS, COMPARABLE, MISSED, Judgement
from sgemmcube.study.columns import COLUMNS, label_of
from sgemmcube.study.experiment import KINDS, Experiment, Result
from sgemmcube.study.experiments import BEYOND_THE_PAPER, IN_THE_PAPER
from sgemmcube.study.experiments.other_methods import COMPARISON
from sgemmcube.study.experiments.sizes import ERROR_K
from sgemmcube.study.report.cube_tables import grid, inference
from sgemmcube.study.report.findings import StudyFinding, findings
from sgemmcube.study.report.markup import fragment, link
from sgemmcube.study.report.run import SOURCES, StudyReport
from sgemmcube.study.table import Cell, TableRow
from sgemmcube.study.trials.methods import GENERIC
from sgemmcube.study.trials.trial import Machine

_PARTS = {"The paper's figures": IN_THE_PAPER, "Beyond the paper": BEYOND_THE_PAPER}
_WHICH_CUBE_LINK = "<br>" + link("which-cube", "Which Cube did the paper measure?")


def to_html(
    report: StudyReport, figures: Mapping[str, bytes], kept_apart: Sequence[str] = ()
) -> str:
    """Return the page. `figures` holds the PNG file of each finished experiment.

    `kept_apart` names the experiments in the same folder that belong to other runs.
    """
    facts = {
        "Run": f"seed {report.seed}, {'full' if report.full else 'default'} sizes",
        "Machine": _describe(report.machine),
        "Other workers": " | ".join(_describe(w) for w in report.workers if w != report.machine),
        "Left out, as run with other options or elsewhere": ", ".join(kept_apart),
    }
    unfinished = f'<p class="partly">Unfinished: {", ".join(report.unfinished)}.</p>'
    which_cube = inference(report)
    return fragment(
        "index",
        unfinished=unfinished if report.unfinished else "",
        findings="\n".join(map(_finding, findings(report)))
        or "<p>The findings need experiments that this run left out.</p>",
        tally="<br>".join(report.tally_in_words(s) for s in SOURCES if report.claims_of(s)),
        of_other_methods=_of_other_methods(report),
        beats=f"{BEATS:g}",
        comparable=f"{COMPARABLE:g}",
        main_figure=_figure(ERROR_K, figures[ERROR_K.name]) if ERROR_K.name in figures else "",
        grid=grid(report),
        parts="\n".join(_part(title, each, report, figures) for title, each in _PARTS.items()),
        inference=which_cube,
        which_cube_link=_WHICH_CUBE_LINK if which_cube else "",
        facts="\n".join(
            f"<dt>{k}</dt><dd>{escape(text)}</dd>" for k, text in facts.items() if text
        ),
    )


def _of_other_methods(report: StudyReport) -> str:
    """Say how many of the claims in the tally concern other methods than the paper's own."""
    if COMPARISON.name not in report.tables:
        return ""
    count = sum(claim.source == "paper" for claim in COMPARISON.claims)
    return f"<br>Of the paper's claims, {count} are about {link(COMPARISON.name, 'other methods')}."


def _describe(machine: Machine) -> str:
    blas = " ".join(str(part) for part in machine["blas"].values() if part)
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return f"{machine['cpu']}; {machine['isa']} kernel; {blas}; {versions}"


def _finding(finding: StudyFinding) -> str:
    links = listed([link(name) for name in finding.experiments])
    return (
        f"<p><strong>{escape(finding.headline)}</strong> {escape(finding.detail)} "
        f"<small>See {links}.</small></p>"
    )


def _part(
    title: str, experiments: Sequence[Experiment], report: StudyReport, figures: Mapping[str, bytes]
) -> str:
    results = {r.experiment.name: r for r in report.results if r.experiment in experiments}
    if not results:
        return ""
    sections = (_section(result, report, figures[name]) for name, result in results.items())
    return "\n".join([f"<h2>{title}</h2>", "<nav>", *map(link, results), "</nav>", *sections])


def _section(result: Result, report: StudyReport, png: bytes) -> str:
    experiment, name = result.experiment, result.experiment.name
    number = f"Figure {experiment.figure}. " if experiment.figure else ""
    others = ""
    if result.other_cubes.rows:
        others += f", and those of other Cube variants in {name}-cubes.csv"
    if experiment.summary:
        others += f", and the table in {name}-summary.csv"
    claims = "\n".join(_claim(report.judgement(claim.id)) for claim in experiment.claims)
    return (
        f'<section id="{name}"><h3>{number}{escape(experiment.title)}</h3>\n'
        f"{_summary(result)}{_figure(experiment, png)}\n<div>{claims}\n"
        f"<p><small>{escape(experiment.description)} {escape(KINDS[experiment.kind])}. "
        f"The numbers are in {name}.csv{others}.</small></p></div></section>"
    )


def _figure(experiment: Experiment, png: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return (
        f'<figure><div class="wide"><img alt="{escape(experiment.title)}" src="{source}"></div>'
        f"<figcaption>{escape(experiment.caption)}</figcaption></figure>"
    )


def _claim(judgement: Judgement) -> str:
    claim = judgement.claim
    checks = "".join(
        f'<li class="{"missed" if line.startswith(MISSED) else "met"}">{escape(line)}</li>'
        for line in judgement.evidence.splitlines()
    )
    whose = "the paper" if claim.source == "paper" else "this project, on"
    basis = "fitted, and so not counted" if claim.basis == "fitted" else claim.basis
    otherwise = ""
    if judgement.depends_on_kernel:
        otherwise = f" · with the {GENERIC}: {judgement.with_generic_sgemm.verdict}"
    return (
        f'<details id="{claim.id}"><summary><span class="{judgement.verdict}">{judgement.verdict}'
        f"</span><span>{escape(claim.statement)} <small>{claim.id} · {whose} §{claim.section} · "
        f"{basis}{otherwise}</small></span></summary><ul>{checks}</ul></details>"
    )


def _summary(result: Result) -> str:
    """Return an experiment's summary as a table, or nothing if it has none."""
    if not result.experiment.summary:
        return ""
    table = result.summary
    heads = "".join(
        f'<th title="{escape(COLUMNS[name].meaning)}">{escape(COLUMNS[name].label or name)}</th>'
        for name in table.columns
    )
    rows = "\n".join(map(_summary_row, table.rows))
    return (
        f'<figure class="summary"><figcaption>{escape(result.experiment.summary.caption)}'
        f'</figcaption><div class="wide"><table><thead><tr>{heads}</tr></thead>\n'
        f"<tbody>{rows}</tbody></table></div></figure>\n"
    )


def _summary_row(row: TableRow) -> str:
    name, *cells = row.values()
    breakable = escape(label_of(name)).replace(":", ":<wbr>").replace(",", ",<wbr>")
    return f'<tr><th scope="row">{breakable}</th>{"".join(map(_summary_cell, cells))}</tr>'


def _summary_cell(cell: Cell) -> str:
    """A float is an error. It is shaded by its decade, from none at 1e-7 to full at 1e-3."""
    if not isinstance(cell, float):
        return f"<td>{'' if cell is None else escape(str(cell))}</td>"
    shade = min(1, math.log10(max(cell, 1e-7) / 1e-7) / 4)
    text = error_text(cell) if math.isfinite(cell) else "overflows"
    return f'<td style="background: rgb(230 159 0 / {0.55 * shade:.2f})">{text}</td>'
