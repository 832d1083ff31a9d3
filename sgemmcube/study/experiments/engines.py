"""The error on other engines: GPUs, a Cube that truncates, and each Cube variant."""

import math
from collections.abc import Iterator
from itertools import groupby

from sgemmcube.ascend._blocking import Reading
from sgemmcube.study.claims import BEATS, COMPARABLE, Check, Claim, ratio
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.common import LARGE_K, k_sweep, termwise_against
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K
from sgemmcube.study.trials.methods import (
    ALL_OF_K,
    EACH_MODE,
    GENERIC,
    KUNPENG,
    READINGS,
    SGEMMS,
    TERMWISE,
    under_reading,
)
from sgemmcube.study.trials.runner import Runner

_ENGINES = ("cube", "cube-rz", "sequential", "v100", "a100", "h100", "mi200", "mi300x")
_DRAINS = {"every 16": 16, "every 64": 64, "never": ALL_OF_K}


def _engines(runner: Runner) -> list[TableRow]:
    methods = [
        TERMWISE.with_blocks(bk, n_fused=max(PAPER_K // bk, 1))
        .varied(engine=engine)
        .labelled(drained=drained)
        for engine in _ENGINES
        for drained, bk in _DRAINS.items()
    ]
    # Tensor cores are slow to emulate.
    cases = [case for case in k_sweep(runner, PAPER_K) if case.k <= 16 * PAPER_K]
    return runner.errors(cases, [*SGEMMS, *methods])


def _over_sgemm(
    engine: str, drained: str, at_least: float = -math.inf, at_most: float = math.inf
) -> Check:
    rows = {"method": "termwise", "engine": engine, "drained": drained}
    sgemm = KUNPENG if engine == "cube" else GENERIC
    quantity = ratio(rows, sgemm, distribution="non-negative", k=PAPER_K)
    return Check(f"{engine}, drained {drained} / {sgemm}", quantity, at_least, at_most)


EACH_ENGINE = Experiment(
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
    caption="On engines that truncate, the error grows in proportion to k unless they are drained. "
    "On those that round to nearest it grows far more slowly. The MI200 flushes subnormal words.",
    claims=[
        Claim(
            "truncation-bias",
            "4.3",
            "The A100, which truncates, stays comparable with SGEMM only if its accumulator is "
            "drained often. The Cube, as the paper assumes it, needs no draining. "
            "(Non-negative entries, k = 2816. The A100 is judged by the generic Arm SGEMM.)",
            [
                _over_sgemm("a100", "never", at_least=10),
                _over_sgemm("a100", "every 16", at_most=COMPARABLE),
                _over_sgemm("cube", "never", at_most=COMPARABLE),
            ],
            source="project",
        )
    ],
)


def _truncating_cube(runner: Runner) -> list[TableRow]:
    truncating = [mode.varied(engine="cube-rz") for mode in EACH_MODE]
    methods = [
        *SGEMMS,
        *(under_reading(mode, reading) for reading in READINGS for mode in truncating),
    ]
    return runner.errors(k_sweep(runner, PAPER_K), methods)


def _truncation_claim(reading: Reading) -> Claim:
    limits = {KUNPENG: COMPARABLE, "elementwise": BEATS}
    return Claim(
        f"truncating-{reading.replace(' ', '-')}",
        "7",
        f"On a Cube that truncates and whose accumulator is drained {reading}, "
        "termwise is comparable with SGEMM, and beats elementwise (k from 2816).",
        termwise_against(limits, reading=reading, k=LARGE_K),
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
    "and within one group the modes compute the same sum.",
    claims=[_truncation_claim(reading) for reading in READINGS],
)


def _each_cube(runner: Runner) -> Iterator[TableRow]:
    # A sample of a product with small k holds too few subnormals to show what flushing costs.
    for sampled, cases in groupby(k_sweep(runner), lambda case: case.k >= PAPER_K):
        methods = [
            cube.applied_to(TERMWISE, sampled=sampled).labelled(
                step=cube.step, reading=cube.reading
            )
            for cube in CUBE_VARIANTS
        ]
        yield from runner.errors(cases, [*SGEMMS, *methods])


EACH_CUBE = Experiment(
    "cubes",
    "Error against k on each Cube variant",
    "emulated",
    "Termwise on the ten Cube variants, at m = n = 128 and offset exponent 0.",
    _each_cube,
    Panel("k", "error", colour="step").for_each(distribution=PAPER_DISTRIBUTIONS, reading=READINGS),
    caption="Chain, tree and fused lie together: the order inside a step decides the bits, but not "
    "the accuracy. Rounding toward zero costs little until the accumulator is kept through a "
    "group. Flushing loses the few entries that lie below 2^-14.",
)
