"""What a run found, in plain sentences. Both numbers and wording follow from the results."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sgemmcube._text import counted, error_text, listed, plural, ratio_text
from sgemmcube.study.claims import BEATS, format_range, ratio
from sgemmcube.study.experiments.exponent_claims import HGEMM, LOW_EXPONENTS, rows_of
from sgemmcube.study.experiments.hard_inputs import SHARP_BOUND, WORST_ENTRY, WORST_RELATIVE
from sgemmcube.study.experiments.readings import peak_without_overhead, speed_claim
from sgemmcube.study.experiments.throughput import PUBLISHED_PEAK
from sgemmcube.study.report import agreement
from sgemmcube.study.report.run import StudyReport
from sgemmcube.study.table import between
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS
from sgemmcube.study.trials.inputs import PAPER_K
from sgemmcube.study.trials.methods import GENERIC, KUNPENG, LOCAL_SGEMM, READINGS


class StudyFinding(NamedTuple):
    """A headline that fits a line of the terminal, its evidence, and the experiments used."""

    headline: str
    detail: str
    experiments: Sequence[str]


def findings(report: StudyReport) -> list[StudyFinding]:
    """Return every finding whose experiments have run."""
    return [
        StudyFinding(*find(report), experiments)
        for find, experiments in _FINDERS.items()
        if all(name in report.tables for name in experiments)
    ]


def _accuracy(report: StudyReport) -> tuple[str, str]:
    rows = report.tables["exponent"].where(offset_exponent=0, scale_exponent=12)
    termwise, sgemm, hgemm = (
        error_text(rows.numbers("error", distribution="signed", method=method).item())
        for method in ("termwise", KUNPENG, HGEMM)
    )
    non_negative = ratio("termwise", KUNPENG, distribution="non-negative")(rows).item()
    matches = report.judgement("matches-sgemm")
    verb = {"holds": "do reach", "partly": "only partly reach", "fails": "do not reach"}
    return (
        f"Three FP16 products {verb[matches.verdict]} the accuracy of SGEMM.",
        f"At k = {PAPER_K} on [-1, 1], termwise has an error of {termwise}, the {KUNPENG} of "
        f"{sgemm} and HGEMM of {hgemm}. On [0, 1] termwise has {non_negative:.2f} times that "
        "SGEMM's error. Both modes stay comparable with it throughout the window on "
        f"{len(agreement.cubes_where([matches], 'holds'))} of the {len(CUBE_VARIANTS)} Cube "
        "variants.",
    )


def _sgemms(report: StudyReport) -> tuple[str, str]:
    rows = report.tables["exponent"].where(offset_exponent=0, scale_exponent=12)
    generic, local = (
        listed(f"{x:.2f}" for x in ratio("termwise", sgemm)(rows))
        for sgemm in (GENERIC, LOCAL_SGEMM.name)
    )
    changes = [
        f"{each.claim.id} from “{each.verdict}” to “{each.with_generic_sgemm.verdict}”"
        for each in report.claims
        if each.depends_on_kernel
    ]
    return (
        f"If the paper's SGEMM was OpenBLAS's generic one, {counted(len(changes), 'verdict')} "
        "would change.",
        "The paper does not say how its OpenBLAS was built. A build without the Kunpeng's kernel "
        f"runs the generic Arm one, which would change {listed(changes) or 'no verdict'}. "
        f"At k = {PAPER_K}, on [-1, 1] and on [0, 1], termwise has {generic} times that kernel's "
        f"error, and {local} times that of this machine's SGEMM.",
    )


def _readings(report: StudyReport) -> tuple[str, str]:
    errors = report.tables["groups"].where(distribution="signed", k=PAPER_K)
    sentences, giving_both = [], []
    for reading in READINGS:
        error_ratio = ratio("termwise", "elementwise", reading=reading)(errors).item()
        speed = peak_without_overhead(reading)(report.tables["readings"])
        beats, fast = error_ratio <= BEATS, report.holds(speed_claim(reading))
        if beats and fast:
            giving_both.append(reading)
        sentences.append(
            f"With the accumulator drained {reading}, termwise has {error_ratio:.2f} times "
            f"elementwise's error, {'and' if beats == fast else 'but'} the device model allows "
            f"{'up to' if fast else 'only'} {speed:.0f} TFLOP/s."
        )
    return (
        f"Drained {' or '.join(giving_both)}, Algorithm 1 gives the paper's accuracy and its speed."
        if giving_both
        else "Neither reading of Algorithm 1 gives both the paper's accuracy and its speed.",
        f"The paper reports that termwise beats elementwise at k = {PAPER_K}, and runs at "
        f"{PUBLISHED_PEAK} TFLOP/s. {' '.join(sentences)}",
    )


def _scaling(report: StudyReport) -> tuple[str, str]:
    table = report.tables["exponent"]
    termwise, elementwise = (
        ratio(rows_of(mode, 0), KUNPENG, distribution="signed", offset_exponent=0)(table).item()
        for mode in ("termwise", "elementwise")
    )
    low = between(LOW_EXPONENTS.lowest, LOW_EXPONENTS.highest)
    gains = ratio(rows_of("termwise", 0), rows_of("termwise"), offset_exponent=low)(table)
    how_often = {"holds": "always", "partly": "not always", "fails": "never"}
    verdict = report.judgement("unscaled-trails-sgemm").verdict
    special = report.judgement("lead-special-to-small-exponents").verdict != "fails"
    return (
        f"{'As in' if verdict == 'holds' else 'Contrary to'} the paper, the unscaled method is "
        f"{how_often[verdict]} worse than SGEMM.",
        f"At s_b = 0 on [-1, 1], the two modes have {termwise:.2f} and {elementwise:.2f} times "
        f"the {KUNPENG}'s error. At low exponents s_b = 12 divides the error by "
        f"{format_range(gains)}, where the paper says 10 to 100. Termwise's advantage is larger at "
        f"{'some' if special else 'none'} of those exponents than at exponent 0.",
    )


def _cubes(report: StudyReport) -> tuple[str, str]:
    measured = agreement.measured_claims(report.claims)
    agreeing = agreement.cubes_where(measured, "holds")
    possible = agreement.cubes_where(measured, "holds", "partly")
    explaining = agreement.cubes_where([report.judgement("unscaled-trails-sgemm")], "holds")
    flushing = [cube for cube in explaining if cube.flushes]
    most = max(len(agreement.with_verdict(measured, cube, "holds")) for cube in CUBE_VARIANTS)
    sentences = [
        f"All {len(measured)} hold on {agreement.name_cubes(agreeing)}." if agreeing else "",
        f"None fails on {agreement.name_cubes(possible)}."
        if possible
        else "On each variant, at least one fails.",
    ]
    if flushing:
        cost = min(len(agreement.with_verdict(measured, cube, "fails")) for cube in flushing)
        sentences.append(
            "Flushing subnormals would explain the claim about s_b = 0"
            + (f", but makes at least {cost} of the others fail." if cost else ".")
        )
    verb = plural(len(agreeing) or 1, "agrees", "agree")
    return (
        f"{len(agreeing) or 'None'} of {len(CUBE_VARIANTS)} Cube variants "
        f"{verb} with all the errors that the paper reports.",
        f"The paper makes {len(measured)} claims about measured errors, of which {most} hold in "
        f"full on the closest variant. {' '.join(filter(None, sentences))} "
        "This is an inference; only a probe of the device can settle it.",
    )


def _hard_input(report: StudyReport) -> tuple[str, str]:
    entries, cancelling = report.tables["componentwise"], report.tables["cancellation"]
    adversarial = ratio("termwise", KUNPENG, WORST_ENTRY, distribution="adversarial")(entries)
    of_bound = ratio("termwise", SHARP_BOUND, WORST_ENTRY)(entries).max()
    cancelled = ratio("termwise", KUNPENG, WORST_RELATIVE)(cancelling)
    bounded, matches = report.holds("componentwise-bound"), report.holds("adversarial-sgemm")
    return (
        f"The error bound {'holds' if bounded else 'is broken'}, "
        f"{'and' if bounded == matches else 'but'} on adversarial input termwise "
        f"{'matches' if matches else 'is worse than'} SGEMM.",
        f"On adversarial input, termwise's worst entry has {format_range(adversarial, 2)} times "
        f"the error of the {KUNPENG}'s. Its error reaches {of_bound:.2f} of the sharp bound. "
        "On sums that cancel, with κ up to "
        f"{ratio_text(cancelling.numbers('kappa').max())}, its worst relative error is "
        f"{format_range(cancelled, 2)} times SGEMM's.",
    )


_FINDERS: dict[Callable[[StudyReport], tuple[str, str]], Sequence[str]] = {
    _accuracy: ["exponent"],
    _sgemms: agreement.MEASURED_EXPERIMENTS,
    _readings: ["groups", "readings"],
    _scaling: ["exponent"],
    _cubes: agreement.MEASURED_EXPERIMENTS,
    _hard_input: ["componentwise", "cancellation"],
}
