"""The paper's experiments on error against size, and the deepest of them on every Cube."""

import math
from collections.abc import Iterator
from itertools import groupby

from sgemmcube.study.checks import BEATS, Check, Sweep, spread
from sgemmcube.study.claims import MEASURED_ACCURACY, Claim
from sgemmcube.study.cubes import CUBES, on_other_cubes
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.comparisons import DEEP, deep, over_k, termwise_against
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import EACH_MODE, PAPER_MODES, READINGS, SGEMM, TERMWISE
from sgemmcube.study.table import Row

_METHODS = [SGEMM, *EACH_MODE]
_FULL_SIDES = [128, 256, 512, 1024, 2048, 2816]
_UNCHANGED = 1.1
"""The most that an error may vary by, as a factor, and still count as the same."""


def _growing_m_and_n(lab: Lab) -> list[Row]:
    cases = (x for side in lab.size([128, 192, 256], _FULL_SIDES) for x in over_k([PAPER_K], side))
    return lab.errors(cases, [*_METHODS, *on_other_cubes(TERMWISE)])


def _growing_all(lab: Lab) -> list[Row]:
    cases = (x for side in lab.size([128, 256, 512], _FULL_SIDES) for x in over_k([side], side))
    return lab.errors(cases, [*_METHODS, *on_other_cubes(*PAPER_MODES)])


def _spread_of_termwise(at_least: float = -math.inf, at_most: float = math.inf) -> list[Check]:
    return [
        Check(
            f"termwise's largest error / smallest, {name}",
            spread("error", method="termwise", distribution=name),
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
    caption="Every line is level: each entry is a sum of the same length, however many there are.",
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
    # The reordered mode comes along for its own experiment, which need then draw nothing again.
    lambda lab: lab.errors(deep(lab), [*_METHODS, *on_other_cubes(*EACH_MODE)]),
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
                f"deep-{rival.lower()}",
                MEASURED_ACCURACY,
                f"As k grows from 2816, termwise consistently beats {rival}.",
                termwise_against({rival: BEATS}, k=DEEP),
            )
            for rival in ("elementwise", "SGEMM")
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
    caption="This is the figure against k again, since m and n do not matter. The modes part as "
    "the number of blocks grows.",
    figure="9c",
    claims=[
        Claim(
            "large-products",
            MEASURED_ACCURACY,
            "As all three sizes grow, termwise beats elementwise and SGEMM.",
            termwise_against({"elementwise": BEATS, "SGEMM": BEATS}, Sweep("k", "k")),
        )
    ],
)


def _each_cube(lab: Lab) -> Iterator[Row]:
    # A sample of a shallow product holds too few subnormals to show what flushing costs.
    for sampled, cases in groupby(deep(lab), lambda case: case.k >= PAPER_K):
        methods = [
            cube.running(TERMWISE, sampled=sampled).labelled(step=cube.step, reading=cube.reading)
            for cube in CUBES
        ]
        yield from lab.errors(cases, [SGEMM, *methods])


EACH_CUBE = Experiment(
    "cubes",
    "Error against k on each Cube",
    "emulated",
    "Termwise on the ten Cubes of the grid, at m = n = 128 and offset exponent 0.",
    _each_cube,
    Panel("k", "error", colour="step").for_each(distribution=PAPER_DISTRIBUTIONS, reading=READINGS),
    caption="Chain, tree and fused lie together: the order inside a step decides the bits, but not "
    "the accuracy. Rounding toward zero costs little until the accumulator is kept through a "
    "group. Flushing costs the few entries that lie below 2^-14.",
)
