"""The plausible Cubes: five kinds of step, each under both readings of Algorithm 1.

An experiment has its paper's claims judged on all of them by measuring `on_other_cubes(methods)`
beside its own methods. Those rows name their Cube, and are kept apart from its table.
"""

from dataclasses import dataclass, replace

from sgemmcube._arithmetic import FP16, Engine, EngineLike
from sgemmcube._arithmetic.engines import find_engine
from sgemmcube.study.methods import PAPER_BOUND, READINGS, SGEMM, Method, as_read
from sgemmcube.study.table import Table

STEPS: dict[str, EngineLike] = {
    "chain": "cube",
    "tree": "cube-tree",
    "fused": "cube-fused",
    "fused toward zero": Engine("fused", 16, rounding="zero"),
    "fused with flushing": Engine("fused", 16, flush=True),
}


@dataclass(frozen=True)
class Cube:
    """How a step adds its 16 products, and how often the accumulator is drained."""

    step: str
    reading: str

    @property
    def name(self) -> str:
        """The Cube's key in results.json."""
        return f"{self.step}, {self.reading}"

    @property
    def flushes(self) -> bool:
        """Whether subnormals count as zero."""
        return find_engine(STEPS[self.step], FP16).flush

    def running(self, method: Method, *, sampled: bool = True) -> Method:
        """Return `method` on this Cube, with its own labels. The default is never sampled."""
        moved = replace(as_read(method, self.reading), engine=STEPS[self.step])
        return replace(moved, sampled=sampled and self != DEFAULT_CUBE, labels=method.labels)


CUBES = tuple(Cube(step, reading) for reading in READINGS for step in STEPS)
DEFAULT_CUBE, *_OTHER_CUBES = CUBES


def on_other_cubes(*methods: Method, sampled: bool = True) -> list[Method]:
    """Return the methods on each Cube but the library's default."""
    return [
        cube.running(one, sampled=sampled).labelled(cube=cube.name)
        for cube in _OTHER_CUBES
        for one in methods
    ]


def table_of_each_cube(default: Table, others: Table) -> dict[str, Table]:
    """Give each Cube its own rows, and those of the default's in which no Cube takes part."""
    common = [row for row in default.rows if row.get("method") in (SGEMM.name, PAPER_BOUND)]
    tables = {DEFAULT_CUBE.name: default}
    for cube in _OTHER_CUBES:
        tables[cube.name] = Table([*common, *others.where(cube=cube.name).rows], default.columns)
    return tables
