"""An experiment as a record: how to get its table, how to draw it, and what it can decide."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

from sgemmcube.study.claims import Claim
from sgemmcube.study.columns import Scale, name_of
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Cell, Row, Table

Kind = Literal["emulated", "derived", "modelled", "timed"]

KINDS: dict[Kind, str] = {
    "emulated": "Measured on the emulation",
    "derived": "Derived from the paper's formulas",
    "modelled": "Modelled for the Ascend 910A, not measured",
    "timed": "Timed on this CPU, not on an NPU",
}


@dataclass(frozen=True)
class Panel:
    """One pair of axes: column `y` against column `x`, for the rows that match `where`.

    The columns `colour` and `role` tell the series apart. With `cells`, the panel is instead a
    heat map of that column. `guides` are named horizontal lines, and a row with no x is one too.
    """

    x: str
    y: str
    colour: str = "method"
    role: str | None = None
    cells: str | None = None
    joined: bool = True
    title: str = ""
    x_label: str = ""
    y_scale: Scale | None = None
    where: Row = field(default_factory=dict)
    guides: Mapping[str, float] = field(default_factory=dict)

    def for_each(self, **values: Iterable[Cell]) -> list["Panel"]:
        """Repeat this panel for every combination of some columns' values."""
        panels = []
        for cells in product(*values.values()):
            chosen = dict(zip(values, cells, strict=True))
            title = ", ".join(name_of(column, cell) for column, cell in chosen.items())
            panels.append(replace(self, where={**self.where, **chosen}, title=title))
        return panels


@dataclass(frozen=True)
class Experiment:
    """`name` is that of its files. Its panels fill a grid, `across` to a row."""

    name: str
    title: str
    kind: Kind
    description: str
    run: Callable[[Lab], Iterable[Row]]
    panels: Sequence[Panel]
    across: int = 2
    claims: Sequence[Claim] = ()


@dataclass(frozen=True)
class Result:
    """A finished experiment."""

    experiment: Experiment
    table: Table
