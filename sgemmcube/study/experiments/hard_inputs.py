"""What the paper left open about hard input: the worst entry, and the rest of FP32's range."""

from collections.abc import Iterator
from dataclasses import asdict

from sgemmcube import analysis
from sgemmcube.study.claims import COMPARABLE, Check, Claim, ratio
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import EACH_MODE, SGEMM, TERMWISE, Method
from sgemmcube.study.table import Row, between

_HARD = (*PAPER_DISTRIBUTIONS, "cancelling", "adversarial")
_BOUND = "paper's bound"


def _componentwise(lab: Lab) -> Iterator[Row]:
    depths = lab.size([16, 64, 256, 1024], [2**power for power in range(4, 16)])
    cases = [Inputs(name, k=k) for name in _HARD for k in depths]
    yield from lab.errors(cases, [SGEMM, *EACH_MODE], "componentwise_error")
    for case in cases:
        bound = analysis.error_coefficient(case.k)
        yield {**asdict(case), "method": _BOUND, "componentwise_error_max": bound}


COMPONENTWISE = Experiment(
    "componentwise",
    "The worst entry against the bound",
    "emulated",
    "The largest |AB - C| / (|A||B|) over all entries and seeds. Cancelling sums climb for half of "
    "k and fall back almost to zero. Adversarial ones are built so that the split and every "
    "addition in a group err in one direction. The bound is proved for termwise alone.",
    _componentwise,
    Panel("k", "componentwise_error_max").for_each(distribution=_HARD),
    claims=[
        Claim(
            "componentwise-bound",
            "Every entry of a termwise product lies within the componentwise bound.",
            [
                Check(
                    f"worst entry / bound, {name}",
                    ratio("termwise", _BOUND, "componentwise_error_max", distribution=name),
                    at_most=1,
                )
                for name in _HARD
            ],
        )
    ],
)


def _rescale(lab: Lab) -> list[Row]:
    shifts, spreads = lab.size(
        (range(-149, 128, 12), range(0, 121, 20)), (range(-149, 128), range(0, 121, 3))
    )
    return lab.errors(
        [
            *(Inputs("shifted", k=128, offset_exponent=exponent) for exponent in shifts),
            *(Inputs("scattered", k=128, offset_exponent=exponent) for exponent in spreads),
        ],
        [SGEMM, TERMWISE, Method("termwise", range_policy="rescale").labelled(method="rescale")],
    )


RESCALE = Experiment(
    "rescale",
    'Range policy "rescale" across all FP32 exponents',
    "emulated",
    "Signed entries, at m = k = n = 128. Shifted: A lies at exponent e and B at -7, so at the far "
    "left the result itself underflows FP32. Scattered: each column of A has its own exponent from "
    "-e to e, and the matching row of B the opposite one, so that every entry counts.",
    _rescale,
    Panel("offset_exponent", "error").for_each(distribution=("shifted", "scattered")),
    claims=[
        Claim(
            "limited-range",
            "Far outside the window, the method as published loses FP32's accuracy.",
            [
                Check(
                    f"SGEMM / termwise, exponents {side}",
                    ratio("SGEMM", "termwise", distribution="shifted", offset_exponent=exponents),
                    at_most=0.01,
                )
                for side, exponents in (
                    ("-100 to -24", between(-100, -24)),
                    ("from 24", between(24)),
                )
            ],
        ),
        Claim(
            "range-by-scaling",
            "Managing the exponents would extend the method to all of FP32's range.",
            [
                Check(
                    f"rescale / SGEMM, {name}",
                    ratio("rescale", "SGEMM", distribution=name),
                    at_most=COMPARABLE,
                )
                for name in ("shifted", "scattered")
            ],
        ),
    ],
)
