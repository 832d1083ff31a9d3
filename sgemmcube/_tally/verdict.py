"""The sentences that open a report: were the products accurate, and would the paper's have been?"""

import math
from collections.abc import Sequence

from sgemmcube._arithmetic import Option
from sgemmcube._text import counted, how_it_ended, listed, percent, printable, ratio_text, shortened

from .coverage import is_mostly_emulated, on_coverage, on_work
from .folding import common_prefixes, folded_name
from .rows import EmulatedRow, RunSummary, Status

_LONGEST_NAME, _LONGEST_UNSEEN_NAME, _MOST_UNSEEN_NAMES = 48, 80, 3


def is_accurate(run: RunSummary) -> bool | None:
    """Answer for the whole program. If it failed, or mostly ran natively, only a loss decides."""
    statuses = {row._status for row in run.rows}
    if statuses & {Status.OVERFLOW, Status.LESS_ACCURATE}:
        return False
    is_undecided = Status.UNCHECKED in statuses or statuses == {Status.NOT_FINITE}
    is_incomplete = run.exit_status or run.unseen or not is_mostly_emulated(run)
    return None if is_undecided or is_incomplete else True


def verdict_of(run: RunSummary, as_flags: bool) -> list[str]:
    """Return the sentences, with the one that matters most first."""
    failure, coverage = _on_failure(run), on_coverage(run)
    caveats = [*_on_unseen(run.unseen), *run._caveats]
    if not run.rows:
        return [*failure, *coverage, *caveats]
    accuracy = _Sentences(run, as_flags).on_accuracy()
    if run.rows[0]._status == Status.OVERFLOW:  # which is why the program failed, if it did
        return [*accuracy, *failure, *coverage, on_work(run), *caveats]
    return [*failure, *coverage, *accuracy, on_work(run), *caveats]


def cure_of(row: EmulatedRow, as_flags: bool) -> str:
    """Spell a row's cure, if it has one, for a command or for Python."""
    return (row._cure.flags if as_flags else row._cure.keywords) if row._cure else ""


def _on_failure(run: RunSummary) -> list[str]:
    if not run.exit_status:
        return []
    how = how_it_ended(run.exit_status)
    return [f"The program failed: {how}. This report covers only what it did until then."]


def _on_unseen(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    shown = [shortened(printable(x), _LONGEST_UNSEEN_NAME) for x in names[:_MOST_UNSEEN_NAMES]]
    if len(names) > len(shown):
        shown.append(f"{len(names) - len(shown)} more")
    return [f"Not seen: {listed(shown)}. Any products there ran natively, and are not counted."]


class _Sentences:
    """The worst status of any row decides which sentences are said. That row comes first."""

    def __init__(self, run: RunSummary, as_flags: bool) -> None:
        self.run, self.as_flags, self.worst = run, as_flags, run.rows[0]

    def on_accuracy(self) -> list[str]:
        if self.worst._status == Status.OVERFLOW:
            return self._overflow()
        if self.worst._status == Status.LESS_ACCURATE:
            return self._less_accurate() + self._rescaling()[:1]
        if self.worst._status == Status.UNCHECKED:
            return self._unchecked() + self._rescaling()[:1]
        not_finite = self._rows(Status.NOT_FINITE)
        if len(not_finite) == len(self.run.rows):
            return ["No error could be measured: float32 itself gives inf or NaN."]
        sentences = [self._accurate(), *(self._rescaling() or self._no_rescaling())]
        if not_finite:
            share = self._share(not_finite)
            sentences.append(f"Inf or NaN, in float32 too, left {share} unmeasured.")
        return sentences

    def _overflow(self) -> list[str]:
        where = self._name(self.worst)
        if others := len({row.layer for row in self._rows(Status.OVERFLOW)}) - 1:
            where += f", and in {counted(others, f'other {self.run._site_title}')}"
        cure = cure_of(self.worst, self.as_flags)
        fix = f"pass {cure}" if cure else "scale the data down, or choose other words"
        return [f"Overflow in {where}.", f"An entry is too large for the words: {fix}."]

    def _less_accurate(self) -> list[str]:
        rows, worst = self._rows(Status.LESS_ACCURATE), self.worst
        precisions = listed(sorted({row.precision for row in rows}), "or")
        work = self._of_the_work(sum(row._inaccurate_flops for row in rows))
        loss = "has inf or NaN where the true result has not"
        if (excess := worst.excess or 0) < math.inf:
            loss = f"has {ratio_text(excess)} times the error that would pass"
        sentences = [
            f"Less accurate than {precisions} in {self._share(rows)}, for {work}.",
            f"The worst product, in {self._name(worst)}, {loss}.",
        ]
        if self.run._keeps_bound and worst.precision == "float32":
            sentences.append("It keeps the proved error bound, which allows small entries more.")
        if worst._cure and (left := worst._cure.excess) is not None:
            gain = "made it accurate" if left <= 1 else f"took that down to {ratio_text(left)}"
            sentences.append(f"Pass {cure_of(worst, self.as_flags)}, which {gain}.")
        elif self.run._range_policy and worst.precision == "float32":
            sentences.append("No other scheme or range policy was seen to help it.")
        return sentences

    def _unchecked(self) -> list[str]:
        share = self._share(self._rows(Status.UNCHECKED))
        return [f"Not judged in {share}: no error bound is proved, and no error was measured."]

    def _accurate(self) -> str:
        rows = self._rows(Status.ACCURATE) + self._rows(Status.RESCALED)
        excesses = [row.excess for row in rows if row.excess is not None]
        if not excesses:
            return f"Accurate in {self._share(rows)}: every product keeps the proved error bound."
        precisions = listed(sorted({row.precision for row in rows}))
        return (
            f"As accurate as {precisions} in {self._share(rows)}: "
            f"the largest measured error is {percent(max(excesses))} of what would pass."
        )

    def _no_rescaling(self) -> list[str]:
        has_fp32 = any(row.precision == "float32" for row in self.run.rows)
        # It is a claim about the whole program, so it needs a run that shows the whole program.
        if self.run._range_policy != "auto" or not (has_fp32 and is_accurate(self.run)):
            return []
        return ["The method as published would have done: no product needed rescaling."]

    def _rescaling(self) -> list[str]:
        rows = [row for row in self.run.rows if row.rescaled]
        if self.run._range_policy != "auto" or not rows:
            return []
        work = self._of_the_work(sum(row._rescaled_flops for row in rows))
        finding = f"The method as published needed rescaling for {work}"
        ignore = Option("range_policy", "ignore")
        advice = (
            f"Pass {ignore.as_flag() if self.as_flags else ignore} to see the damage without it."
        )
        if len({row.layer for row in self.run.rows}) == 1:
            return [f"{finding}.", advice]
        most = self._name(max(rows, key=lambda row: row._rescaled_flops))
        where = f"The largest part was in {most}." if len(rows) > 1 else f"That was in {most}."
        return [f"{finding}, in {self._share(rows)}.", where, advice]

    def _rows(self, status: Status) -> list[EmulatedRow]:
        return [row for row in self.run.rows if row._status == status]

    def _name(self, row: EmulatedRow) -> str:
        name = printable(folded_name([row], common_prefixes(self.run.rows)))
        backward = " (backward)" if row.direction == "backward" else ""
        return shortened(name, _LONGEST_NAME) + backward

    def _of_the_work(self, flops: int) -> str:
        total = sum(row.flops for row in self.run.rows)
        return "all of the work" if flops == total else f"{percent(flops / total)} of the work"

    def _share(self, rows: Sequence[EmulatedRow]) -> str:
        """Write "3 of 37 layers" or "all 37 layers"."""
        some, total = (len({row.layer for row in x}) for x in (rows, self.run.rows))
        title = self.run._site_title
        if some < total:
            return f"{some:,} of {counted(total, title)}"
        return {1: f"the one {title}", 2: f"both {title}s"}.get(
            total, f"all {counted(total, title)}"
        )
