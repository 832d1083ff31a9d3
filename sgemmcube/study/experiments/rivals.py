"""Other engines and other schemes, and the paper's findings on a Cube that truncates."""

import math
from dataclasses import replace

from sgemmcube._arithmetic import SCHEMES
from sgemmcube.study.checks import BEATS, COMPARABLE, Check, Selection, ratio
from sgemmcube.study.claims import Claim
from sgemmcube.study.cubes import on_other_cubes
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.comparisons import DEEP, deep, on_both, termwise_against
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import EACH_MODE, READINGS, SGEMM, TERMWISE, as_read
from sgemmcube.study.table import Row

_ENGINES = ("cube", "cube-rz", "sequential", "v100", "a100", "h100", "mi200", "mi300x")
_SCHEMES = ("fp16x3", "fp16x1", "fp16x2", "fp16x4", "fp16x3-rz", "bf16x3", "bf16x6")
_DRAINS = {"every 16": 16, "every 64": 64, "never": None}


def _engines(lab: Lab) -> list[Row]:
    methods = [
        replace(TERMWISE, bk=bk, n_fused=PAPER_K // (bk or PAPER_K))
        .varied(engine=engine)
        .labelled(drained=drained)
        for engine in _ENGINES
        for drained, bk in _DRAINS.items()
    ]
    # Tensor cores are slow to emulate.
    cases = [case for case in deep(lab, PAPER_K) if case.k <= 16 * PAPER_K]
    return lab.errors(cases, [SGEMM, *methods])


def _over_sgemm(
    engine: str, drained: str, at_least: float = -math.inf, at_most: float = math.inf
) -> Check:
    rows = {"method": "termwise", "engine": engine, "drained": drained}
    quantity = ratio(rows, "SGEMM", distribution="non-negative", k=PAPER_K)
    return Check(f"{engine}, drained {drained} / SGEMM", quantity, at_least, at_most)


ENGINES_STUDY = Experiment(
    "engines",
    "Error against k on each engine",
    "emulated",
    "Termwise, with the engine's accumulator drained into an FP32 sum that rounds to nearest: "
    "every 16 products, every 64, or never. Draining often is the idea of Ootomo and Yokota's "
    "remedy for engines that truncate. m = n = 128.",
    _engines,
    Panel("k", "error", colour="engine").for_each(
        distribution=PAPER_DISTRIBUTIONS, drained=_DRAINS
    ),
    across=3,
    caption="Engines that truncate climb in proportion to k unless they are drained. Those that "
    "round to nearest climb far more slowly. The MI200 flushes subnormal words.",
    claims=[
        Claim(
            "truncation-bias",
            "4.3",
            "The A100, which truncates, needs its sums taken outside to stay comparable with "
            "SGEMM; the Cube as the paper assumes it does not. (Non-negative entries, k = 2816.)",
            [
                _over_sgemm("a100", "never", at_least=10),
                _over_sgemm("a100", "every 16", at_most=COMPARABLE),
                _over_sgemm("cube", "never", at_most=COMPARABLE),
            ],
            source="project",
        )
    ],
)


def _truncating_cube(lab: Lab) -> list[Row]:
    truncating = [mode.varied(engine="cube-rz") for mode in EACH_MODE]
    methods = [SGEMM, *(as_read(mode, reading) for reading in READINGS for mode in truncating)]
    return lab.errors(deep(lab, PAPER_K), methods)


def _survives(reading: str) -> Claim:
    limits = {"SGEMM": COMPARABLE, "elementwise": BEATS}
    return Claim(
        f"truncating-{reading.replace(' ', '-')}",
        "7",
        f"The findings survive a Cube that truncates, if its accumulator starts from zero "
        f"{reading}: termwise is comparable with SGEMM, and beats elementwise (k from 2816).",
        termwise_against(limits, reading=reading, k=DEEP),
        source="project",
    )


TRUNCATING_CUBE = Experiment(
    "truncating-cube",
    "If the Cube truncates",
    "emulated",
    'The paper assumes, unchecked, that the Cube rounds to nearest. Engine "cube-rz" rounds '
    "toward zero instead. m = n = 128.",
    _truncating_cube,
    Panel("k", "error").for_each(distribution=PAPER_DISTRIBUTIONS, reading=READINGS),
    caption="Drained per block, truncation costs little. Drained per group, its bias builds up, "
    "and within one group the modes have nothing to differ in.",
    claims=[_survives(reading) for reading in READINGS],
)

_BELOW_INSIDE_ABOVE = (-24, 0, 24)


def _schemes(lab: Lab) -> list[Row]:
    side, k = lab.size((128, 704), (512, PAPER_K))
    methods = [
        TERMWISE.varied(scheme=name).labelled(products=len(SCHEMES[name].products))
        for name in _SCHEMES
    ]
    cases = [
        Inputs(name, side, k, side, exponent)
        for name in PAPER_DISTRIBUTIONS
        for exponent in _BELOW_INSIDE_ABOVE
    ]
    claimed = [method for method in methods if method.scheme in ("fp16x3", "fp16x4", "fp16x3-rz")]
    inside = [case for case in cases if case.offset_exponent == 0]
    return lab.errors(cases, [SGEMM, *methods]) + lab.errors(inside, on_other_cubes(*claimed))


def _scheme(name: str) -> Selection:
    return {"method": "termwise", "scheme": name}


SCHEMES_STUDY = Experiment(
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
    caption="Inside the range, three FP16 products reach FP32's accuracy. A fourth counts only "
    "below it, where the low words hold most of each number. Above it, only BF16 words survive.",
    claims=[
        Claim(
            "low-low-buys-little",
            "4.4",
            "At exponent 0, a fourth product, low·low, would buy next to no accuracy.",
            on_both(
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
            on_both(
                "fp16x3 / fp16x3-rz",
                _scheme("fp16x3"),
                _scheme("fp16x3-rz"),
                at_most=BEATS,
                where={"offset_exponent": 0},
            ),
        ),
    ],
)
