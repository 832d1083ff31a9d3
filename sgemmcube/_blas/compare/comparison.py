"""The rows of a comparison, the verdict on them, and their text and JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

from sgemmcube._tally.comparing import products_text, which_are_as_good
from sgemmcube._text import WIDTH, Column, listed, plural, table, to_json, width_of, wrapped

from .products import WRONG_BY
from .trials import ProgramTrial

PRECISIONS = {"float32": "FP32", "float64": "FP64"}

_COLUMNS = [
    Column("arithmetic", "<", itemgetter(0)),
    Column("products", ">", itemgetter(1)),
    Column("as good", "<", itemgetter(2)),
    Column("worst line", "<", itemgetter(3)),
]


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
    def of(cls, trial: ProgramTrial, is_judged: bool) -> "Row":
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
class AnswerComparison:
    """Which arithmetics give a program's answer as well as native products do."""

    verdict: str
    command: Sequence[str]
    runs: int = 0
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
        if not self.rows:
            return "\n".join(wrapped([self.verdict]))
        failures = [f"{row.name}: {row.failure}." for row in self.rows if row.failure]
        rule = (
            "As good means the same words, and no number ten times further off than other "
            f"roundings move it. The program ran {self.runs} times."
        )
        notes = wrapped([*failures, *self.notes, rule])
        return "\n".join([*wrapped([self.verdict]), "", *_table(self.rows), "", *notes])


def verdict_on(rows: Sequence[Row], is_judged: Mapping[str, bool]) -> list[str]:
    """Say, for each precision, which arithmetics are as good, and the cheapest of those."""
    sentences = []
    for precision, name in PRECISIONS.items():
        own = [row for row in rows if row.precision == precision]
        standard = f"native {name} in the program's answer"
        if not is_judged[precision]:
            sentences.append(
                f"No verdict on {name}: the answer does not show even products that are up to "
                f"{WRONG_BY:.0%} wrong. Print the results with more digits, name their file with "
                "--answer, or fix the program's random seed."
            )
        if good := [row for row in own if row.as_good_as_native]:
            if precision == "float64":  # of one method, the fewest moduli say it all
                good.sort(key=lambda row: -(row.products or 0))
                good = list({row.name.partition(":")[0]: row for row in good}.values())
            sentences.append(which_are_as_good(good, standard))
        elif any(row.as_good_as_native is False for row in own):
            sentences.append(f"No arithmetic that was judged is as good as {standard}.")
        if unknown := [row.name for row in own if row.as_good_as_native is None and row.failure]:
            sentences.append(f"{listed(unknown)} {plural(len(unknown), 'was', 'were')} not judged.")
    return sentences


def _table(rows: Sequence[Row]) -> list[str]:
    """A long worst line is wrapped, where `table` would cut off its start."""
    cells = []
    for row in rows:
        answer = {True: "yes", False: "no", None: "?"}[row.as_good_as_native]
        worst = row.worst_line or ("(no answer: see below)" if row.failure else "")
        cells.append((row.name, products_text(row), answer, worst))
        if row.native_line:
            cells.append(("", "", "native:", row.native_line))
    room = max(WIDTH // 2, WIDTH - width_of(cells, _COLUMNS[:-1]) - 2)
    lines = []
    for *start, worst in cells:
        first, *rest = wrapped([worst], room) or [""]
        lines += [(*start, first), *(("", "", "", part) for part in rest)]
    return table(lines, _COLUMNS)
