"""The paper's speed experiments, on the model of the Ascend 910A."""

from collections.abc import Iterator, Sequence

from sgemmcube.ascend import rank_blockings, simulate
from sgemmcube.study.claims import Check, Claim, Quantity, ratio, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.blocks import PIPELINES, SHAPE, SIZE, sizes_of, square_blockings
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Numbers, Row, Table, between

GROWING = ("m and n", "k", "m, k and n")

_PUBLISHED_SINGLE, _PUBLISHED_DOUBLE, _PUBLISHED_910B3 = 41.7, 65.3, 63
_PUBLISHED_GAIN = 0.57
_MODEL_TOLERANCE = 0.15
_SQUARE, _BEST = "bm = bn", "best of all blockings"


def shapes(sizes: Sequence[int], fixed: int) -> Iterator[tuple[Row, tuple[int, int, int]]]:
    """The paper's three sweeps of (m, k, n), each shape with its cells in a table."""
    for growing, grows in zip(GROWING, ("mn", "k", "mkn"), strict=True):
        for size in sizes:
            m, k, n = (size if name in grows else fixed for name in "mkn")
            yield {"growing": growing, "size": size, "m": m, "k": k, "n": n}, (m, k, n)


def _buffering(_: Lab) -> Iterator[Row]:
    squares = square_blockings((16, 32, 64, 96, 128, 160, 176, 192), (16, 32, 64, 80, 128, 256))
    for pipeline in PIPELINES:
        runs = [(_SQUARE, simulate(*SHAPE, blocking, pipeline)) for blocking in squares]
        for series, run in [*runs, (_BEST, rank_blockings(*SHAPE, pipeline=pipeline)[0])]:
            sizes = sizes_of(run.blocking)
            yield {"pipeline": pipeline, "series": series, **sizes, "tflops": run.tflops}


def _near(what: str, quantity: Quantity, published: float) -> Check:
    """The check that the model is within its tolerance of a published figure."""
    return Check(what, quantity, *(published * (1 + s * _MODEL_TOLERANCE) for s in (-1, 1)))


def _gain(table: Table) -> Numbers:
    return ratio({"pipeline": "double"}, {"pipeline": "single"}, "tflops", series=_BEST)(table) - 1


def _share_of_best(bm: int, bk: int, bn: int) -> Quantity:
    rows: Row = {"series": _SQUARE, "bm": bm, "bk": bk, "bn": bn}
    return ratio(rows, {"series": _BEST}, "tflops", pipeline="double")


BUFFERING = Experiment(
    "buffering",
    "Single against double buffering",
    "modelled",
    f"Modelled TFLOP/s over block sizes, at {SIZE}³. The model's one constant is fitted to the "
    f"published {_PUBLISHED_DOUBLE} TFLOP/s at (176, 64, 176), so that figure is not a claim that "
    "it can test. Blank cells overfill a buffer.",
    _buffering,
    Panel("bm", "bk", cells="tflops", x_label="bm = bn", where={"series": _SQUARE}).for_each(
        pipeline=PIPELINES
    ),
    claims=[
        Claim(
            "double-buffering",
            f"Single buffering peaks at {_PUBLISHED_SINGLE} TFLOP/s, and double buffering gains "
            "57%. (Modelled, and checked to 15%.)",
            [
                _near(
                    "single-buffered peak",
                    values("tflops", pipeline="single", series=_BEST),
                    _PUBLISHED_SINGLE,
                ),
                _near("gain of the double-buffered peak", _gain, _PUBLISHED_GAIN),
            ],
        ),
        Claim(
            "best-blocking",
            "No blocking is much faster than (176, 64, 176), and small ones are slow. (Modelled.)",
            [
                Check("its speed / the best", _share_of_best(176, 64, 176), at_least=0.98),
                Check("(32, 32, 32) / the best", _share_of_best(32, 32, 32), at_most=0.5),
            ],
        ),
    ],
)


def _throughput(_: Lab) -> Iterator[Row]:
    sizes = [704 * multiple for multiple in (1, 2, 3, *range(4, 65, 2))]
    for cells, shape in shapes(sizes, SIZE):
        yield {**cells, "method": "termwise", "tflops": simulate(*shape).tflops}


THROUGHPUT = Experiment(
    "throughput",
    "Throughput against matrix size",
    "modelled",
    f"The paper's blocking, double-buffered; sizes that do not grow stay at {SIZE}. The dips are "
    "idle cores: m fills all 32 only at multiples of 5632. The vendor's SGEMM on the 910B3 cannot "
    f"be run here, so the paper's {_PUBLISHED_910B3} TFLOP/s is quoted as published.",
    _throughput,
    Panel("size", "tflops", guides={"910B3 SGEMM, as published": _PUBLISHED_910B3}).for_each(
        growing=GROWING
    ),
    across=3,
    claims=[
        Claim(
            "size-scaling",
            "Throughput passes 60 TFLOP/s, and stays there at large sizes. (Modelled.)",
            [
                Check(
                    f"TFLOP/s from size {SIZE}, growing {growing}",
                    values("tflops", growing=growing, size=between(SIZE)),
                    at_least=60,
                )
                for growing in GROWING
            ],
        )
    ],
)
