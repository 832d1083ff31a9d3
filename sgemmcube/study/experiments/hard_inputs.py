"""Hard inputs, which the paper does not test: the worst entry of C, and sums that cancel."""

from collections.abc import Iterator

from sgemmcube import analysis
from sgemmcube.study.claims import Check, Claim, ratio
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, Inputs
from sgemmcube.study.trials.measures import PortableReference
from sgemmcube.study.trials.methods import EACH_MODE, KUNPENG, PAPER_BOUND, SGEMMS, TERMWISE
from sgemmcube.study.trials.runner import Runner

SHARP_BOUND = "sharp bound"
WORST_ENTRY, WORST_RELATIVE = "componentwise_error_max", "entrywise_error_max"

_HARD = (*PAPER_DISTRIBUTIONS, "cancelling", "adversarial")
# A sample would miss the worst entry.
_METHODS = [*SGEMMS, *EACH_MODE, *on_other_cubes(TERMWISE, sampled=False)]
_BOUNDS = {PAPER_BOUND: analysis.error_coefficient, SHARP_BOUND: analysis.sharp_error_coefficient}


def _componentwise(runner: Runner) -> Iterator[TableRow]:
    depths = runner.default_or_full([16, 64, 256, 1024], [2**power for power in range(4, 16)])
    cases = [Inputs(name, k=k) for name in _HARD for k in depths]
    yield from runner.errors(cases, _METHODS, "componentwise_error")
    for bound, coefficient in _BOUNDS.items():
        for case in cases:
            yield {**case.cells, "method": bound, WORST_ENTRY: coefficient(case.k)}


def _within(bound: str) -> list[Check]:
    return [
        Check(
            f"worst entry / bound, {name}",
            ratio("termwise", bound, WORST_ENTRY, distribution=name),
            at_most=1,
        )
        for name in _HARD
    ]


COMPONENTWISE = Experiment(
    "componentwise",
    "The worst entry against the bounds",
    "emulated",
    "The largest |AB - C| / (|A||B|) over all entries and seeds. Cancelling sums climb for half of "
    "k and fall back almost to zero. Adversarial ones are built so that termwise's split and every "
    "addition in a group err in one direction. Both bounds are termwise's.",
    _componentwise,
    Panel("k", WORST_ENTRY).for_each(distribution=_HARD),
    caption="The paper's bound grows with k and soon lies far above the errors. The sharp bound "
    "counts only the roundings that one product goes through, and adversarial input comes "
    "close to it.",
    claims=[
        Claim(
            "componentwise-bound",
            "4.4",
            "Every entry of a termwise product lies within the componentwise bound.",
            _within(PAPER_BOUND),
        ),
        Claim(
            "sharp-bound",
            "4.4",
            "Every entry lies within the sharp bound too.",
            _within(SHARP_BOUND),
            source="project",
        ),
        Claim(
            "adversarial-sgemm",
            "7",
            "On adversarial input, termwise is still as accurate as SGEMM.",
            [
                Check(
                    f"termwise / {KUNPENG}, worst entries",
                    ratio("termwise", KUNPENG, WORST_ENTRY, distribution="adversarial"),
                    at_most=1,
                )
            ],
            source="project",
        ),
    ],
)


def _cancellation(runner: Runner) -> Iterator[TableRow]:
    k, cancelled = runner.default_or_full((256, range(2, 23, 5)), (2816, range(2, 23, 2)))
    cases = [Inputs("cancelling", k=k, cancelled_bits=bits) for bits in cancelled]
    rows = runner.errors(cases, _METHODS, "entrywise_error")
    for case in cases:
        references = (PortableReference(a, b) for a, b in runner.draws(case))
        kappa = max(float(reference.cancellation().max()) for reference in references)
        cells = {**case.cells, "kappa": kappa}
        yield from ({**cells, **r} for r in rows if r["cancelled_bits"] == case.cancelled_bits)
        for bound, coefficient in _BOUNDS.items():
            yield {**cells, "method": bound, WORST_RELATIVE: coefficient(k) * kappa}


def _relative_to(other: str) -> list[Check]:
    return [Check(f"termwise / {other}", ratio("termwise", other, WORST_RELATIVE), at_most=1)]


CANCELLATION = Experiment(
    "cancellation",
    "The worst relative error against cancellation",
    "emulated",
    "The largest |AB - C| / |AB| over all entries and seeds, against the largest κ = |A||B| / "
    "|AB|, at k = 256 (2816 with --full). AB is the exact product. Each bound is its coefficient "
    "times κ.",
    _cancellation,
    [Panel("kappa", WORST_RELATIVE)],
    caption="Every method loses a digit for each digit that cancels, SGEMM too. At the right, the "
    "worst entry has no correct digit left.",
    claims=[
        Claim(
            "cancellation-bound",
            "4.4",
            "An entry's relative error is at most the bound's coefficient times κ.",
            _relative_to(PAPER_BOUND),
        ),
        Claim(
            "cancellation-sgemm",
            "7",
            "However much the sums cancel, termwise stays within the sharp bound, and as accurate "
            "as SGEMM.",
            [*_relative_to(SHARP_BOUND), *_relative_to(KUNPENG)],
            source="project",
        ),
    ],
)
