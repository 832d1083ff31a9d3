"""Ten variants of the Cube, the Ascend's matrix engine, whose real arithmetic is unpublished.

A variant is one of five ways to add a step's 16 products, under one of the two readings of the
paper's Algorithm 1. To have the paper's claims judged on every variant, an experiment measures
`on_other_cubes(methods)` beside its own methods. The resulting rows name their variant in the
column "cube", and are stored apart from the experiment's main table.
"""

from dataclasses import dataclass, replace

from sgemmcube._arithmetic import FP16, Engine, EngineLike, find_engine
from sgemmcube.ascend._blocking import Reading
from sgemmcube.study.table import Table
from sgemmcube.study.trials.methods import PAPER_BOUND, READINGS, SGEMMS, TrialMethod, under_reading

STEPS: dict[str, EngineLike] = {
    "chain": "cube",
    "tree": "cube-tree",
    "fused": "cube-fused",
    "fused toward zero": Engine("fused", 16, rounding="zero"),
    "fused with flushing": Engine("fused", 16, flush=True),
}


@dataclass(frozen=True)
class CubeVariant:
    """How a step adds its 16 products, and how often the accumulator is drained."""

    step: str
    reading: Reading

    @property
    def name(self) -> str:
        """The variant's key in results.json."""
        return f"{self.step}, {self.reading}"

    @property
    def flushes(self) -> bool:
        """Whether subnormals count as zero."""
        return find_engine(STEPS[self.step], FP16).flush

    def applied_to(self, method: TrialMethod, *, sampled: bool = True) -> TrialMethod:
        """Return `method` on this variant, with its own labels. The default is never sampled."""
        moved = under_reading(method, self.reading).with_options(engine=STEPS[self.step])
        return replace(moved, sampled=sampled and self != DEFAULT_CUBE, labels=method.labels)


CUBE_VARIANTS = tuple(CubeVariant(step, reading) for reading in READINGS for step in STEPS)
DEFAULT_CUBE, *_OTHER_VARIANTS = CUBE_VARIANTS


def on_other_cubes(*methods: TrialMethod, sampled: bool = True) -> list[TrialMethod]:
    """Return the methods on each variant except the library's default."""
    return [
        cube.applied_to(one, sampled=sampled).labelled(cube=cube.name)
        for cube in _OTHER_VARIANTS
        for one in methods
    ]


def table_of_each_cube(default: Table, others: Table) -> dict[str, Table]:
    """Return a table for each variant: its own rows, with the SGEMMs' and the paper's bound."""
    shared = {PAPER_BOUND, *(sgemm.name for sgemm in SGEMMS)}
    common = [row for row in default.rows if row.get("method") in shared]
    tables = {DEFAULT_CUBE.name: default}
    for cube in _OTHER_VARIANTS:
        tables[cube.name] = Table([*common, *others.where(cube=cube.name).rows], default.columns)
    return tables
