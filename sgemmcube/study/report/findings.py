"""What a run found, in plain sentences. Their numbers and their wording follow from its results."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sgemmcube.study.checks import BEATS, ratio, span
from sgemmcube.study.cubes import CUBES
from sgemmcube.study.experiments.exponent_claims import HGEMM, LOW, at
from sgemmcube.study.experiments.hard_inputs import SHARP_BOUND, WORST_ENTRY, WORST_RELATIVE
from sgemmcube.study.experiments.readings import most_without_overhead, speed_claim
from sgemmcube.study.experiments.speed import PUBLISHED_PEAK
from sgemmcube.study.inputs import PAPER_K
from sgemmcube.study.methods import READINGS
from sgemmcube.study.report import agreement
from sgemmcube.study.report.run import Report
from sgemmcube.study.table import between


class Finding(NamedTuple):
    """A headline that fits a line of the terminal, its grounds, and their experiments."""

    headline: str
    detail: str
    experiments: Sequence[str]


def findings(report: Report) -> list[Finding]:
    """Return every finding whose experiments have run."""
    return [
        Finding(*find(report), experiments)
        for find, experiments in _FINDERS.items()
        if all(name in report.tables for name in experiments)
    ]


def scientific(error: float) -> str:
    """Write an error in two digits, as 1.6e-7."""
    return f"{error:.1e}".replace("e-0", "e-").replace("e+0", "e+")


def _accuracy(report: Report) -> tuple[str, str]:
    rows = report.tables["exponent"].where(offset_exponent=0, scale_exponent=12)
    termwise, sgemm, hgemm = (
        scientific(rows.numbers("error", distribution="signed", method=method).item())
        for method in ("termwise", "SGEMM", HGEMM)
    )
    non_negative = ratio("termwise", "SGEMM", distribution="non-negative")(rows).item()
    matches = report.judgement("matches-sgemm")
    reach = {"holds": "do reach", "partly": "only partly reach", "fails": "do not reach"}
    return (
        f"Three FP16 products {reach[matches.verdict]} the accuracy of SGEMM.",
        f"At k = {PAPER_K} on [-1, 1], termwise errs by {termwise}, SGEMM by {sgemm} and HGEMM by "
        f"{hgemm}. On [0, 1] termwise has {non_negative:.2f} times SGEMM's error. Both modes stay "
        f"comparable with SGEMM throughout the window on "
        f"{len(agreement.cubes_where([matches], 'holds'))} of the {len(CUBES)} Cubes.",
    )


def _readings(report: Report) -> tuple[str, str]:
    errors = report.tables["groups"].where(distribution="signed", k=PAPER_K)
    sentences, giving_both = [], []
    for reading in READINGS:
        lead = ratio("termwise", "elementwise", reading=reading)(errors).item()
        speed = most_without_overhead(reading)(report.tables["readings"])
        leads, fast = lead <= BEATS, report.holds(speed_claim(reading))
        giving_both += [reading] * (leads and fast)
        sentences.append(
            f"With the accumulator drained {reading}, termwise has {lead:.2f} times elementwise's "
            f"error, {'and' if leads == fast else 'but'} the device model allows "
            f"{'up to' if fast else 'only'} {speed:.0f} TFLOP/s."
        )
    return (
        f"Read {' or '.join(giving_both)}, Algorithm 1 gives both of the paper's headlines."
        if giving_both
        else "Neither reading of Algorithm 1 gives both of the paper's headlines.",
        f"The paper reports a lead for termwise at k = {PAPER_K}, and {PUBLISHED_PEAK} TFLOP/s. "
        + " ".join(sentences),
    )


def _scaling(report: Report) -> tuple[str, str]:
    table = report.tables["exponent"]
    termwise, elementwise = (
        ratio(at(mode, 0), "SGEMM", distribution="signed", offset_exponent=0)(table).item()
        for mode in ("termwise", "elementwise")
    )
    low = between(LOW.lowest, LOW.highest)
    gains = ratio(at("termwise", 0), at("termwise"), offset_exponent=low)(table)
    trails = {"holds": "trails", "partly": "does not always trail", "fails": "never trails"}
    verdict = report.judgement("unscaled-trails-sgemm").verdict
    special = report.judgement("lead-special-to-small-exponents").verdict != "fails"
    return (
        f"{'As in' if verdict == 'holds' else 'Contrary to'} the paper, the unscaled method "
        f"{trails[verdict]} SGEMM.",
        f"At s_b = 0 on [-1, 1], the two modes have {termwise:.2f} and {elementwise:.2f} times "
        f"SGEMM's error. At low exponents s_b = 12 gains a factor of {span(gains)}, where the "
        f"paper says 10 to 100. {'Some' if special else 'None'} of termwise's lead is special to "
        "those exponents.",
    )


def _cubes(report: Report) -> tuple[str, str]:
    reports = agreement.reports(report.claims)
    agreeing = agreement.cubes_where(reports, "holds")
    possible = agreement.cubes_where(reports, "holds", "partly")
    explaining = agreement.cubes_where([report.judgement("unscaled-trails-sgemm")], "holds")
    flushing = [cube for cube in explaining if cube.flushes]
    most = max(len(agreement.with_verdict(reports, cube, "holds")) for cube in CUBES)
    sentences = [
        f"All {len(reports)} hold on {agreement.in_words(agreeing)}." if agreeing else "",
        f"None fails outright on {agreement.in_words(possible)}."
        if possible
        else "On each Cube, at least one fails outright.",
    ]
    if flushing:
        cost = min(len(agreement.with_verdict(reports, cube, "fails")) for cube in flushing)
        sentences.append(
            "Flushing subnormals would explain the claim about s_b = 0"
            + (f", but makes at least {cost} of the others fail." if cost else ".")
        )
    return (
        f"{len(agreeing) or 'None'} of {len(CUBES)} plausible Cubes "
        f"{'agree' if len(agreeing) > 1 else 'agrees'} with all the errors that the paper reports.",
        f"It makes {len(reports)} statements about them, of which the closest Cube bears out "
        f"{most} in full. {' '.join(filter(None, sentences))} "
        "This is an inference; only a probe of the device can settle it.",
    )


def _hard_input(report: Report) -> tuple[str, str]:
    entries, cancelling = report.tables["componentwise"], report.tables["cancellation"]
    adversarial = ratio("termwise", "SGEMM", WORST_ENTRY, distribution="adversarial")(entries)
    of_bound = ratio("termwise", SHARP_BOUND, WORST_ENTRY)(entries).max()
    cancelled = ratio("termwise", "SGEMM", WORST_RELATIVE)(cancelling)
    bounded, level = report.holds("componentwise-bound"), report.holds("adversarial-sgemm")
    return (
        f"The error bound {'holds' if bounded else 'is broken'}, "
        f"{'and' if bounded == level else 'but'} on adversarial input termwise "
        f"{'matches' if level else 'trails'} SGEMM.",
        f"On input built against it, its worst entry errs {span(adversarial, 2)} times as much as "
        f"SGEMM's. It reaches {of_bound:.2f} of the sharp bound. On sums that cancel, with κ up to "
        f"{scientific(cancelling.numbers('kappa').max())}, its worst relative error is "
        f"{span(cancelled, 2)} times SGEMM's.",
    )


_FINDERS: dict[Callable[[Report], tuple[str, str]], Sequence[str]] = {
    _accuracy: ["exponent"],
    _readings: ["groups", "readings"],
    _scaling: ["exponent"],
    _cubes: agreement.REPORTING,
    _hard_input: ["componentwise", "cancellation"],
}
