"""The page's two tables of Cube variants: the verdicts by claim, and their counts by variant."""

from html import escape

from sgemmcube._text import listed
from sgemmcube.study.claims import VERDICTS, Judgement, Outcome
from sgemmcube.study.experiments.readings import speed_claim
from sgemmcube.study.report import agreement
from sgemmcube.study.report.markup import fragment, link
from sgemmcube.study.report.run import StudyReport
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS, STEPS, CubeVariant
from sgemmcube.study.trials.methods import READINGS

_MARKS = dict(zip(VERDICTS, "✓~✗", strict=True))


def grid(report: StudyReport) -> str:
    """Return every verdict on every Cube variant, with the paper's measurements first."""
    measured = agreement.measured_claims(report.claims)
    parts = {
        "What the paper measured": measured,
        "What the paper argues": [
            each for each in report.claims if each.by_cube and each not in measured
        ],
    }
    if not any(parts.values()):
        return ""
    return fragment(
        "grid",
        key=" ".join(f'<span class="{name}">{mark} {name}</span>' for name, mark in _MARKS.items()),
        readings="".join(f'<th colspan="{len(STEPS)}">{reading}</th>' for reading in READINGS),
        steps="".join(f"<th><span>{cube.step}</span></th>" for cube in CUBE_VARIANTS),
        rows="\n".join(
            f'<tr><th class="part" colspan="{1 + len(CUBE_VARIANTS)}">{title}</th></tr>\n'
            + "\n".join(map(_claim_row, claims))
            for title, claims in parts.items()
            if claims
        ),
    )


def _claim_row(judgement: Judgement) -> str:
    cells = "".join(_cell(cube, outcome) for cube, outcome in judgement.by_cube.items())
    return f"<tr><th>{link(judgement.claim.id, judgement.claim.statement)}</th>{cells}</tr>"


def _cell(cube: str, outcome: Outcome) -> str:
    hint = escape(f"{cube}: {outcome.verdict}\n{outcome.evidence}")
    return f'<td class="{outcome.verdict}" title="{hint}">{_MARKS[outcome.verdict]}</td>'


def inference(report: StudyReport) -> str:
    """Return the section "Which Cube did the paper measure?", if its experiments have all run."""
    if not all(name in report.tables for name in agreement.MEASURED_EXPERIMENTS):
        return ""
    measured = agreement.measured_claims(report.claims)
    holding = {each.claim.id: agreement.cubes_where([each], "holds") for each in measured}
    return fragment(
        "inference",
        count=len(measured),
        rows="\n".join(_cube_row(report, cube) for cube in CUBE_VARIANTS),
        unscaled=agreement.name_cubes(holding["unscaled-trails-sgemm"]),
        nowhere=listed([link(name) for name, cubes in holding.items() if not cubes]) or "none",
    )


def _cube_row(report: StudyReport, cube: CubeVariant) -> str:
    measured = agreement.measured_claims(report.claims)
    holds, partly, fails = (agreement.with_verdict(measured, cube, name) for name in VERDICTS)
    speed = "not run"
    if "readings" in report.tables:
        speed = "yes" if report.holds(speed_claim(cube.reading)) else "no"
    failures = ", ".join(link(each.claim.id) for each in fails) or "none"
    cells = "".join(f"<td>{cell}</td>" for cell in (len(holds), len(partly), speed, failures))
    return f"<tr><th>{cube.name}</th>{cells}</tr>"
