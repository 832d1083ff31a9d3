"""Other schemes: what more or fewer products, and other word formats, do to the error."""

from sgemmcube.study.claims import BEATS, Claim, Selection
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.common import on_both_distributions
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.trials.methods import SGEMMS, TERMWISE
from sgemmcube.study.trials.runner import Runner

_SCHEMES = ("fp16x3", "fp16x1", "fp16x2", "fp16x4", "fp16x3-rz", "bf16x3", "bf16x6")
_BELOW_INSIDE_ABOVE = (-24, 0, 24)


def _schemes(runner: Runner) -> list[TableRow]:
    side, k = runner.default_or_full((128, 704), (512, PAPER_K))
    schemes = {name: TERMWISE.varied(scheme=name) for name in _SCHEMES}
    methods = {name: one.labelled(products=one.method.products) for name, one in schemes.items()}
    cases = [
        Inputs(name, side, k, side, exponent)
        for name in PAPER_DISTRIBUTIONS
        for exponent in _BELOW_INSIDE_ABOVE
    ]
    claimed = [methods[name] for name in ("fp16x3", "fp16x4", "fp16x3-rz")]
    inside = [case for case in cases if case.offset_exponent == 0]
    rows = runner.errors(cases, [*SGEMMS, *methods.values()])
    return rows + runner.errors(inside, on_other_cubes(*claimed))


def _scheme(name: str) -> Selection:
    return {"method": "termwise", "scheme": name}


EACH_SCHEME = Experiment(
    "schemes",
    "Error against cost for each scheme",
    "emulated",
    "Termwise, with entries below FP16's range, inside it and above it. The cost is "
    "the number of 16-bit products. fp16x3 is the paper's scheme, and fp16x4 keeps low·low.",
    _schemes,
    Panel("products", "error", colour="scheme", joined=False).for_each(
        distribution=PAPER_DISTRIBUTIONS, offset_exponent=_BELOW_INSIDE_ABOVE
    ),
    across=3,
    caption="Inside the range, three FP16 products reach FP32's accuracy. A fourth helps only "
    "below it, where the low words hold most of each number. Above it, all but BF16 words "
    "overflow.",
    claims=[
        Claim(
            "low-low-buys-little",
            "4.4",
            "At exponent 0, a fourth product, low·low, would add almost no accuracy.",
            on_both_distributions(
                "fp16x4 / fp16x3",
                _scheme("fp16x4"),
                _scheme("fp16x3"),
                at_least=0.95,
                where={"offset_exponent": 0},
            ),
        ),
        Claim(
            "split-to-nearest",
            "3.3",
            "A split that rounds to nearest beats one that truncates.",
            on_both_distributions(
                "fp16x3 / fp16x3-rz",
                _scheme("fp16x3"),
                _scheme("fp16x3-rz"),
                at_most=BEATS,
                where={"offset_exponent": 0},
            ),
        ),
    ],
)
