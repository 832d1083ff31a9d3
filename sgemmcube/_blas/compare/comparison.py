"""The rows of a comparison, the verdict on them, and their text and JSON."""

from collections.abc import Sequence
from dataclasses import dataclass

from sgemmcube._tally.ranking import products_text, which_are_as_good
from sgemmcube._text import WIDTH, Column, listed, plural, printable, table, to_json, wrapped

from .trials import Trial

PRECISIONS = {"float32": "FP32", "float64": "FP64"}


@dataclass(frozen=True)
class Row:
    """One arithmetic. docs/reference/json.md describes the fields."""

    name: str
    precision: str
    as_good_as_native: bool | None
    products: int | None
    word_format: str | None
    may_take_more: bool
    worst_line: str | None
    native_line: str | None
    excess: float | None
    failure: str | None
    exit_status: int | None
    seconds: float

    @classmethod
    def of(cls, trial: Trial, is_judged: bool) -> "Row":
        (name, method, precision), run, worst = trial.arithmetic, trial.run, trial.difference
        failure = run.failure
        if trial.is_as_good is None and not failure:
            failure = f"it made no {PRECISIONS[precision]} product"
        elif run.report and any(row.range_errors for row in run.report.rows):
            failure = f"overflow in {failure}"
        return cls(
            name,
            precision,
            trial.is_as_good if is_judged or not trial.is_as_good else None,
            method.products,
            method.word_format,
            run.report is not None and run.report._range_policy in ("rescale", "auto"),
            worst.line if worst else None,
            worst.native_line if worst else None,
            worst.excess if worst else None,
            failure,
            run.report.exit_status if run.report else None,
            run.seconds,
        )


@dataclass(frozen=True)
class Comparison:
    """Which arithmetics give a program's answer as well as native products do."""

    verdict: str
    command: Sequence[str]
    runs: int
    rows: Sequence[Row] = ()
    varying: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def survives(self) -> bool | None:
        """Whether some arithmetic is as good, in each precision that was judged."""
        judged = [row for row in self.rows if row.as_good_as_native is not None]
        good = {row.precision for row in judged if row.as_good_as_native}
        return good == {row.precision for row in judged} if judged else None

    def to_json(self) -> str:
        """Return strict JSON."""
        document = {"format": 1, "verdict": self.verdict, "survives": self.survives, **vars(self)}
        return to_json(document, inf="inf")

    def text(self) -> str:
        """Return the verdict, the table and the notes."""
        cells = [line for row in self.rows for line in _lines_of(row)]
        failures = [f"{row.name}: {row.failure}." for row in self.rows if row.failure]
        blocks = wrapped([self.verdict]), _table(cells), wrapped([*failures, *self.notes])
        return "\n\n".join("\n".join(block) for block in blocks if block)


def judge(rows: Sequence[Row], precision: str) -> list[str]:
    """Say which arithmetics of one precision are as good, and which is the cheapest of those."""
    rows = [row for row in rows if row.precision == precision]
    standard = f"native {PRECISIONS[precision]} in the program's answer"
    sentences = []
    if good := [row for row in rows if row.as_good_as_native]:
        sentences.append(which_are_as_good(_without_dearer_variants(good), standard))
    elif any(row.as_good_as_native is False for row in rows):
        sentences.append(f"No arithmetic that was judged is as good as {standard}.")
    if unknown := [row.name for row in rows if row.as_good_as_native is None and row.failure]:
        sentences.append(f"{listed(unknown)} {plural(len(unknown), 'was', 'were')} not judged.")
    return sentences


def _without_dearer_variants(rows: list[Row]) -> list[Row]:
    """Of one method for FP64 with several numbers of moduli, the fewest says it all."""
    if rows[0].precision != "float64":
        return rows
    dearest_first = sorted(rows, key=lambda row: -(row.products or 0))
    return list({row.name.partition(":")[0]: row for row in dearest_first}.values())


def _lines_of(row: Row) -> list[tuple[str, ...]]:
    answer = {True: "yes", False: "no", None: "?"}[row.as_good_as_native]
    worst = row.worst_line or ("(no answer: see below)" if row.failure else "")
    below = [("", "", "native:", row.native_line)] if row.native_line else []
    return [(row.name, products_text(row), answer, worst), *below]


def _table(cells: list[tuple[str, ...]]) -> list[str]:
    """The worst lines go last and keep their starts, where `table` would keep their ends."""
    if not cells:
        return []
    columns = [
        Column("arithmetic", "<", lambda x: x[0]),
        Column("products", ">", lambda x: x[1]),
        Column("as good", "<", lambda x: x[2]),
    ]
    starts = table(cells, columns, WIDTH // 2)
    width = max(map(len, starts)) + 2
    ends = ["worst line" if any(x[3] for x in cells) else "", *(printable(x[3]) for x in cells)]
    return [
        (left.ljust(width) + part).rstrip()
        for start, end in zip(starts, ends, strict=True)
        for left, part in zip(
            [start, *[""] * 9], wrapped([end], WIDTH - width) or [""], strict=False
        )
    ]
