"""index.html: the whole report in one file, which fetches nothing."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from string import Template

from sgemmcube.study.claims import MISSED, Finding
from sgemmcube.study.experiment import KINDS, Result
from sgemmcube.study.report.document import Report
from sgemmcube.study.trials import Machine


def to_html(report: Report, figures: Mapping[str, bytes]) -> str:
    """Return the page. `figures` holds the PNG file of each finished experiment."""
    facts = {
        "Run": f"seed {report.seed}, {'full' if report.full else 'default'} sizes",
        "Machine": _describe(report.machine),
        "Other workers": " | ".join(_describe(w) for w in report.workers if w != report.machine),
        "Unfinished": ", ".join(report.unfinished),
    }
    homes = {c.id: r.experiment.name for r in report.results for c in r.experiment.claims}
    return Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        facts=_lines(f"<dt>{k}</dt><dd>{escape(text)}</dd>" for k, text in facts.items() if text),
        tally=report.tally(),
        claims=_lines(_claim(claim, homes[claim.id]) for claim in report.claims),
        contents=_lines(_link(result.experiment.name) for result in report.results),
        experiments=_lines(_section(r, figures[r.experiment.name]) for r in report.results),
    )


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(lines)


def _link(name: str) -> str:
    return f'<a href="#{name}">{name}</a>'


def _describe(machine: Machine) -> str:
    blas = " ".join(str(part) for part in machine["blas"].values() if part)
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return f"{machine['cpu']}; {machine['isa']} kernel; {blas}; {versions}"


def _claim(claim: Finding, experiment: str) -> str:
    checks = "".join(
        f'<li class="{"missed" if line.startswith(MISSED) else "met"}">{escape(line)}</li>'
        for line in claim.evidence.splitlines()
    )
    return (
        f'<tr><td><span class="{claim.verdict}">{claim.verdict}</span></td>'
        f"<td>{escape(claim.statement)} <small>{claim.id}, from {_link(experiment)}</small></td>"
        f"<td><ul>{checks}</ul></td></tr>"
    )


def _section(result: Result, figure: bytes) -> str:
    experiment = result.experiment
    title = escape(experiment.title)
    return (
        f'<section id="{experiment.name}"><h3>{title}</h3>'
        f"<p>{escape(experiment.description)} <small>{escape(KINDS[experiment.kind])}. "
        f"The numbers are in {experiment.name}.csv.</small></p>"
        f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(figure).decode()}">'
        "</section>"
    )
