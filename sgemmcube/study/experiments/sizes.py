"""The paper's experiments on error against size."""

import math

from sgemmcube.study.claims import BEATS, MEASURED_ACCURACY, Check, Claim, Sweep, max_over_min
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.common import (
    BASELINES,
    LARGE_K,
    inputs_at_each_k,
    k_sweep,
    termwise_against,
)
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K
from sgemmcube.study.trials.methods import EACH_MODE, KUNPENG, PAPER_MODES, SGEMMS, TERMWISE
from sgemmcube.study.trials.runner import Runner

_METHODS = [*SGEMMS, *EACH_MODE]
_FULL_SIDES = [128, 256, 512, 1024, 2048, 2816]
_UNCHANGED = 1.1
"""The most that an error may vary by, as a factor, and still count as the same."""


def _growing_m_and_n(runner: Runner) -> list[TableRow]:
    sides = runner.default_or_full([128, 192, 256], _FULL_SIDES)
    cases = (case for side in sides for case in inputs_at_each_k([PAPER_K], side))
    return runner.errors(cases, [*_METHODS, *on_other_cubes(TERMWISE)])


def _growing_all(runner: Runner) -> list[TableRow]:
    sides = runner.default_or_full([128, 256, 512], _FULL_SIDES)
    cases = (case for side in sides for case in inputs_at_each_k([side], side))
    return runner.errors(cases, [*_METHODS, *on_other_cubes(*PAPER_MODES)])


def _spread_of_termwise(at_least: float = -math.inf, at_most: float = math.inf) -> list[Check]:
    return [
        Check(
            f"termwise's largest error / smallest, {name}",
            max_over_min("error", method="termwise", distribution=name),
            at_least,
            at_most,
        )
        for name in PAPER_DISTRIBUTIONS
    ]


ERROR_MN = Experiment(
    "error-mn",
    "Error against m and n",
    "emulated",
    "m = n grows, at k = 2816 and offset exponent 0.",
    _growing_m_and_n,
    Panel("m", "error", x_label="m = n").for_each(distribution=PAPER_DISTRIBUTIONS),
    caption="Every line is flat: each entry is a sum of the same length, however many there are.",
    figure="9a",
    claims=[
        Claim(
            "independent-of-mn",
            MEASURED_ACCURACY,
            "The error hardly depends on m and n.",
            _spread_of_termwise(at_most=_UNCHANGED),
        )
    ],
)

ERROR_K = Experiment(
    "error-k",
    "Error against k",
    "emulated",
    "k grows, at m = n = 128 and offset exponent 0.",
    # The reordered mode is measured here too, so that "reordering" need not draw the inputs again.
    lambda runner: runner.errors(k_sweep(runner), [*_METHODS, *on_other_cubes(*EACH_MODE)]),
    Panel("k", "error").for_each(distribution=PAPER_DISTRIBUTIONS),
    caption="Termwise levels off beyond k = 2816, where it starts to sum in groups. The other two "
    "modes keep one running sum, and their error keeps growing.",
    figure="9b",
    claims=[
        Claim(
            "varies-with-k",
            MEASURED_ACCURACY,
            "The error does depend on k.",
            _spread_of_termwise(at_least=_UNCHANGED),
        ),
        *(
            Claim(
                f"deep-{name.lower()}",
                MEASURED_ACCURACY,
                f"As k grows from 2816, termwise consistently beats {name}.",
                termwise_against({baseline: BEATS}, k=LARGE_K),
            )
            for name, baseline in BASELINES.items()
        ),
    ],
)

ERROR_MKN = Experiment(
    "error-mkn",
    "Error against m, k and n",
    "emulated",
    "m = k = n grows, at offset exponent 0.",
    _growing_all,
    Panel("k", "error", x_label="m = k = n").for_each(distribution=PAPER_DISTRIBUTIONS),
    caption="This is the figure against k again, since m and n do not matter. The modes diverge as "
    "the number of blocks grows.",
    figure="9c",
    claims=[
        Claim(
            "large-products",
            MEASURED_ACCURACY,
            "As all three sizes grow, termwise beats elementwise and SGEMM.",
            termwise_against({"elementwise": BEATS, KUNPENG: BEATS}, Sweep("k", "k")),
        )
    ],
)
