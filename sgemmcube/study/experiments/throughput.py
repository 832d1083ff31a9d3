"""The paper's speed experiments, on the model of the Ascend 910A."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from sgemmcube.ascend import Simulation, rank_blockings, simulate
from sgemmcube.ascend._blocking import Pipeline
from sgemmcube.study.claims import Check, Claim, Quantity, ratio, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.blocking import PIPELINES, SHAPE, SIZE, sizes_of, square_blockings
from sgemmcube.study.table import Numbers, Table, TableRow, between
from sgemmcube.study.trials.inputs import PAPER_BLOCKING
from sgemmcube.study.trials.runner import Runner

GROWING = ("m and n", "k", "m, k and n")
PUBLISHED_PEAK = 65.3

_PUBLISHED_SINGLE, _PUBLISHED_LARGE, _PUBLISHED_910B3 = 41.7, 60, 63
_PUBLISHED_GAIN = 0.57
MODEL_TOLERANCE = 0.15
_SQUARE, _BEST, _PAPER_BLOCKING_NAME = "bm = bn", "best of all blockings", "(176, 64, 176)"
_OTHER_SIZES = (2048, 4096, 6144, 8192, 12288)
"""Round sizes, none of them chosen for a blocking."""
MANY_SIZES = [704 * multiple for multiple in (1, 2, 3, *range(4, 65, 2))]


def shapes(sizes: Sequence[int], fixed: int) -> Iterator[tuple[TableRow, tuple[int, int, int]]]:
    """The paper's three sweeps of (m, k, n), each shape with its cells in a table."""
    for growing, grows in zip(GROWING, ("mn", "k", "mkn"), strict=True):
        for size in sizes:
            m, k, n = (size if name in grows else fixed for name in "mkn")
            yield {"growing": growing, "size": size, "m": m, "k": k, "n": n}, (m, k, n)


def _buffering(_: Runner) -> Iterator[TableRow]:
    def row(series: str, run: Simulation) -> TableRow:
        cells = {"size": run.shape[0], **sizes_of(run.blocking), "tflops": run.tflops}
        return {"pipeline": run.pipeline, "series": series, **cells}

    @cache
    def ranking(size: int, pipeline: Pipeline) -> list[Simulation]:
        return rank_blockings(size, size, size, pipeline=pipeline)

    squares = square_blockings((16, 32, 64, 96, 128, 160, 176, 192), (16, 32, 64, 80, 128, 256))
    for pipeline in PIPELINES:
        yield from (row(_SQUARE, simulate(*SHAPE, blocking, pipeline)) for blocking in squares)
        yield row(_BEST, ranking(SIZE, pipeline)[0])
    for size in sorted((SIZE, *_OTHER_SIZES)):
        runs = ranking(size, "double")
        place = [run.blocking for run in runs].index(PAPER_BLOCKING)
        share = runs[place].tflops / runs[0].tflops
        yield {**row(_PAPER_BLOCKING_NAME, runs[place]), "share_of_best": share, "rank": place + 1}


def _near(what: str, quantity: Quantity, published: float) -> Check:
    """The check that the model is within its tolerance of a published figure."""
    lowest, highest = (published * (1 + sign * MODEL_TOLERANCE) for sign in (-1, 1))
    return Check(what, quantity, lowest, highest)


def _gain(table: Table) -> Numbers:
    return ratio({"pipeline": "double"}, {"pipeline": "single"}, "tflops", series=_BEST)(table) - 1


_SMALL_BLOCKS = {"series": _SQUARE, "bm": between(16, 32), "bk": between(16, 32)}

BUFFERING = Experiment(
    "buffering",
    "Single against double buffering",
    "modelled",
    f"Above, block sizes at {SIZE}³; blank cells overfill a buffer. The model's one constant is "
    f"fitted to the published {PUBLISHED_PEAK} TFLOP/s at that size and {_PAPER_BLOCKING_NAME}, "
    "so that figure is not a claim that the model can test. Below, that blocking among all "
    "feasible ones, size by size.",
    _buffering,
    [
        *Panel(
            "bm", "bk", heat_map="tflops", x_label="bm = bn", where={"series": _SQUARE}
        ).for_each(pipeline=PIPELINES),
        *(
            Panel("size", y, colour="series", joined=False, where={"series": _PAPER_BLOCKING_NAME})
            for y in ("share_of_best", "rank")
        ),
    ],
    caption="Large blocks and double buffering both help. The paper's blocking nears the best only "
    f"at {SIZE}, which is 32 cores times 176 rows: the best bm is whichever divides m evenly among "
    "the cores.",
    figure="11",
    claims=[
        Claim(
            "double-buffering",
            "6.3",
            f"Single buffering peaks at {_PUBLISHED_SINGLE} TFLOP/s, and double buffering gains "
            "57%. (Checked to 15%.)",
            [
                _near(
                    "single-buffered peak",
                    values("tflops", pipeline="single", series=_BEST),
                    _PUBLISHED_SINGLE,
                ),
                _near("gain of the double-buffered peak", _gain, _PUBLISHED_GAIN),
            ],
            basis="fitted",
        ),
        Claim(
            "best-blocking",
            "6.3",
            f"No blocking is much faster than {_PAPER_BLOCKING_NAME}. (The paper gives no "
            f"matrix size. {SIZE} was chosen to suit that blocking, and so does not count.)",
            [
                Check(
                    f"its speed / the best, at {size}³",
                    values("share_of_best", series=_PAPER_BLOCKING_NAME, size=size),
                    at_least=0.98,
                )
                for size in _OTHER_SIZES
            ],
            basis="modelled",
        ),
        Claim(
            "small-blocks-are-slow",
            "6.3",
            "Small blocks are slow. (It follows from the fitted cost of each block.)",
            [
                Check(
                    "blocks of up to 32 / the best",
                    ratio(_SMALL_BLOCKS, {"series": _BEST}, "tflops", pipeline="double"),
                    at_most=0.5,
                )
            ],
            basis="fitted",
        ),
    ],
)


def _throughput(_: Runner) -> Iterator[TableRow]:
    for cells, shape in shapes(MANY_SIZES, SIZE):
        yield {**cells, "method": "termwise", "tflops": simulate(*shape).tflops}


def _stays_high(growing: str) -> Check:
    """Compare each speed with the sweep's best so far, since the absolute level is fitted."""

    def quantity(table: Table) -> Numbers:
        speeds = table.numbers("tflops", growing=growing, size=between(SIZE))
        return speeds / np.maximum.accumulate(speeds)

    what = f"speed / the best so far, from size {SIZE}, growing {growing}"
    return Check(what, quantity, at_least=_PUBLISHED_LARGE / PUBLISHED_PEAK)


THROUGHPUT = Experiment(
    "throughput",
    "Throughput against matrix size",
    "modelled",
    f"The paper's blocking, double-buffered; sizes that do not grow stay at {SIZE}. The height of "
    "the curves is fitted, so only their shape is judged. The vendor's SGEMM on the 910B3 cannot "
    f"be run here, so the paper's {_PUBLISHED_910B3} TFLOP/s is quoted as published.",
    _throughput,
    Panel("size", "tflops", guides={"910B3 SGEMM, as published": _PUBLISHED_910B3}).for_each(
        growing=GROWING
    ),
    across=3,
    caption=f"The dips are idle cores: m fills all 32 only at multiples of {SIZE}. A sweep of "
    "those multiples alone would show none.",
    figure="12",
    claims=[
        Claim(
            "size-scaling",
            "6.3",
            "As m and n grow large, throughput stays high: it drops by no larger a share than "
            f"from {PUBLISHED_PEAK} TFLOP/s to {_PUBLISHED_LARGE}.",
            [_stays_high(growing) for growing in GROWING if growing != "k"],
            basis="modelled",
        ),
        Claim(
            "stable-in-k",
            "6.3",
            "As k grows large, throughput is stable.",
            [_stays_high("k")],
            basis="modelled",
        ),
    ],
)
