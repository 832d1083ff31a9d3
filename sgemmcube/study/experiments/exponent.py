"""The paper's main accuracy experiment: error against offset exponent."""

from dataclasses import replace

from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.exponent_claims import CLAIMS
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.trials.methods import (
    EACH_MODE,
    ELEMENTWISE,
    HGEMM_FP16_OUT,
    HGEMMS,
    PAPER_MODES,
    SGEMMS,
    TERMWISE,
)
from sgemmcube.study.trials.runner import Runner

SCALE_EXPONENTS = (0, 6, 12)


def _sweep(runner: Runner) -> list[TableRow]:
    side, exponents = runner.default_or_full(
        (128, (-18, *range(-14, 1, 2), 6, 14)), (256, tuple(range(-24, 15)))
    )
    scaled = [mode.varied(scale_exponent=s) for mode in EACH_MODE for s in SCALE_EXPONENTS]
    claimed = [
        HGEMM_FP16_OUT,
        *(TERMWISE.varied(scale_exponent=s) for s in SCALE_EXPONENTS),
        *(ELEMENTWISE.varied(scale_exponent=s) for s in (0, 12)),
    ]
    return runner.errors(
        (Inputs(name, side, PAPER_K, side, e) for name in PAPER_DISTRIBUTIONS for e in exponents),
        [*HGEMMS, *SGEMMS, *scaled, *on_other_cubes(*claimed)],
    )


_WHOLE = Panel(
    "offset_exponent",
    "error",
    line_style="scale_exponent",
    where={"method": {method.name for method in (*HGEMMS, *SGEMMS, TERMWISE)}},
)
_CLOSE_UP = replace(
    _WHOLE,
    y_limits=(7e-8, 1e-6),
    where={"method": {method.name for method in (*SGEMMS, *PAPER_MODES)}},
)

EXPONENT = Experiment(
    "exponent",
    "Error against offset exponent",
    "emulated",
    "Entries are uniform in [-2^e, 2^e] (signed) or in [0, 2^e] (non-negative), at k = 2816. The "
    "paper does not say which exponents are low: here they are e from -14 to -2.",
    _sweep,
    [
        *_WHOLE.for_each(distribution=PAPER_DISTRIBUTIONS),
        *_CLOSE_UP.for_each(scale_exponent=SCALE_EXPONENTS, distribution=PAPER_DISTRIBUTIONS),
    ],
    caption="The top row has the whole range, where HGEMM's FP16 output underflows at the left and "
    "overflows at the right. The other rows enlarge the flat, lowest part of the curves, for one "
    "s_b each. A larger s_b only extends that part to the left: within it, neither s_b nor e "
    "matters.",
    figure="8",
    claims=CLAIMS,
)
