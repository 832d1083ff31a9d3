"""The FP32 exponents outside FP16's range, which the paper does not test."""

from sgemmcube.study.claims import COMPARABLE, Check, Claim, ratio
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.table import TableRow, between
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.methods import KUNPENG, SGEMMS, TERMWISE
from sgemmcube.study.trials.runner import Runner


def _rescale(runner: Runner) -> list[TableRow]:
    shifts, spreads = runner.default_or_full(
        (range(-149, 128, 12), range(0, 121, 20)), (range(-149, 128), range(0, 121, 3))
    )
    shifted = [Inputs("shifted", k=128, offset_exponent=exponent) for exponent in shifts]
    scattered = [Inputs("scattered", k=128, offset_exponent=exponent) for exponent in spreads]
    rescaled = TERMWISE.with_options(range_policy="rescale").labelled(method="rescale")
    methods = [*SGEMMS, TERMWISE, rescaled]
    rows = runner.errors(shifted, [*methods, *on_other_cubes(TERMWISE)])
    return rows + runner.errors(scattered, methods)


RESCALE = Experiment(
    "rescale",
    'Range policy "rescale" across all FP32 exponents',
    "emulated",
    "Signed entries, at m = k = n = 128. Shifted: A lies at exponent e and B at -7, so at the far "
    "left the result itself underflows FP32. Scattered: each column of A has its own exponent from "
    "-e to e, and the matching row of B the opposite one, so that every entry counts.",
    _rescale,
    Panel("offset_exponent", "error").for_each(distribution=("shifted", "scattered")),
    caption="The published method works in a narrow range of exponents. With rescaling it follows "
    "SGEMM across all of them.",
    claims=[
        Claim(
            "limited-range",
            "3.1",
            "Far outside the window, the method as published loses FP32's accuracy.",
            [
                Check(
                    f"{KUNPENG} / termwise, exponents {side}",
                    ratio(KUNPENG, "termwise", distribution="shifted", offset_exponent=exponents),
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
            "7",
            "Rescaling the operands would extend the method to all of FP32's range.",
            [
                Check(
                    f"rescale / {KUNPENG}, {name}",
                    ratio("rescale", KUNPENG, distribution=name),
                    at_most=COMPARABLE,
                )
                for name in ("shifted", "scattered")
            ],
            source="project",
        ),
    ],
)
