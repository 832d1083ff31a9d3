"""An experiment as a record: how to compute its table, how to draw it, and its claims."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Literal

from sgemmcube.study.claims import Claim, Judgement
from sgemmcube.study.columns import Scale, name_of
from sgemmcube.study.table import Cell, Condition, Table, TableRow
from sgemmcube.study.trials.cube_variants import table_of_each_cube
from sgemmcube.study.trials.methods import GENERIC, KUNPENG
from sgemmcube.study.trials.runner import Runner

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

    The columns `colour` and `line_style` tell the series apart. If `heat_map` names a column, the
    panel is instead a heat map of that column. `guides` are named horizontal lines, and a row with
    no x is drawn as one too. `band` names the two columns that bound a shaded band around y.
    `y_limits` make the panel a close-up. `point_names` is a column whose cells are written beside
    the points, and `joined` says whether lines join them.
    """

    x: str
    y: str
    colour: str = "method"
    line_style: str | None = None
    heat_map: str | None = None
    point_names: str | None = None
    joined: bool = True
    title: str = ""
    x_label: str = ""
    y_scale: Scale | None = None
    y_limits: tuple[float, float] | None = None
    band: tuple[str, str] | None = None
    where: Mapping[str, Condition] = field(default_factory=dict)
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
class Summary:
    """A second table, made from an experiment's own, that is short enough to print on the page."""

    rows: Callable[[Table], Iterable[TableRow]]
    caption: str


@dataclass(frozen=True)
class Experiment:
    """One experiment. `run` computes its rows, and `name` names its files.

    Its figure is a grid of `panels`, with `across` of them in each row. `description` says what was
    done, and `caption` what the figure shows. `figure` is the number of that figure in the paper.
    """

    name: str
    title: str
    kind: Kind
    description: str
    run: Callable[[Runner], Iterable[TableRow]]
    panels: Sequence[Panel]
    _: KW_ONLY
    caption: str
    figure: str = ""
    across: int = 2
    summary: Summary | None = None
    claims: Sequence[Claim] = ()


@dataclass(frozen=True)
class Result:
    """A finished experiment: its table, and any rows that it measured on other Cube variants."""

    experiment: Experiment
    table: Table
    other_cubes: Table

    @classmethod
    def of(cls, experiment: Experiment, rows: Iterable[TableRow]) -> "Result":
        """Sort the rows of a run into the two tables."""
        rows = list(rows)
        own = Table(row for row in rows if "cube" not in row)
        return cls(experiment, own, Table(row for row in rows if "cube" in row))

    @cached_property
    def summary(self) -> Table:
        """The experiment's summary, which has no rows if it asks for none."""
        summary = self.experiment.summary
        return Table(summary.rows(self.table) if summary else ())

    def judgements(self) -> list[Judgement]:
        """Judge every claim, and the paper's claims also on each Cube variant that was measured."""
        tables = table_of_each_cube(self.table, self.other_cubes) if self.other_cubes.rows else {}
        with_generic_sgemm = _with_generic_sgemm(self.table)
        return [
            Judgement(
                claim,
                *claim.judge(self.table),
                {cube: claim.judge(t) for cube, t in tables.items() if claim.source == "paper"},
                claim.judge(with_generic_sgemm),
            )
            for claim in self.experiment.claims
        ]


def _with_generic_sgemm(table: Table) -> Table:
    """Give the Kunpeng's rows the errors of the generic kernel."""
    others = [row for row in table.rows if row.get("method") != KUNPENG]
    stand_ins = [{**row, "method": KUNPENG} for row in others if row.get("method") == GENERIC]
    return Table([*others, *stand_ins], table.columns)
