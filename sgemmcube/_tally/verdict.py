"""The sentences that open a report: was anything emulated, and is it as accurate as float32?"""

import math
from collections import Counter
from typing import TYPE_CHECKING

from sgemmcube._text import counted, error_text, printable, ratio_text, shortened

from .cures import ENOUGH_BITS, spell
from .folding import common_prefixes, folded_name
from .rows import Row, Status, error_ratio, status_of

if TYPE_CHECKING:
    from .report import Report

_LONGEST_NAME, _LONGEST_REASON = 60, 32


def on_coverage(report: "Report") -> list[str]:
    """Say why, and what to do, if nothing was emulated, or less than ran natively."""
    emulated = sum(row.calls for row in report.rows)
    native = sum(row.calls for row in report.native)
    if not emulated and not native:
        return [f"Nothing was emulated. {report._explain_no_products()}".rstrip()]
    if emulated >= native:
        return []
    reasons: Counter[str] = Counter()
    for row in report.native:
        reasons[row.reason] += row.calls
    ((reason, _),) = reasons.most_common(1)
    why = f"({'chiefly ' * (len(reasons) > 1)}{shortened(printable(reason), _LONGEST_REASON)})"
    if emulated:
        finding = f"Little was emulated: {native:,} of {native + emulated:,} calls ran natively"
    else:
        finding = f"Nothing was emulated: {counted(native, 'call')} ran natively"
    advice = report._advise_on_native(next(x for x in report.native if x.reason == reason))
    return [f"{finding} {why}.", *filter(None, [advice])]


def on_accuracy(report: "Report", as_flags: bool) -> list[str]:
    """Say what is known of the emulated products, and then what to do about it."""
    return _Verdict(report, as_flags).sentences() if report.rows else []


def _is_measured(row: Row) -> bool:
    """Beside an infinite error of SGEMM's, any error would pass."""
    return row.sgemm_error is not None and row.sgemm_error < math.inf


class _Verdict:
    """The worst status of any row decides which sentences are said."""

    def __init__(self, report: "Report", as_flags: bool) -> None:
        self.report, self.as_flags = report, as_flags
        self.status = max(map(status_of, report.rows))
        self.rows = [row for row in report.rows if status_of(row) == self.status]
        self.worst = self.rows[0]
        self.cure = spell(self.worst._cure_options, as_flags) or self.worst.cure
        self.measure = "--measure" if as_flags else "measure=True"

    def sentences(self) -> list[str]:
        if self.status == Status.OVERFLOW:
            return self._overflow()
        if self.status == Status.LESS_ACCURATE:
            return self._less_accurate()
        if any(map(_is_measured, self.report.rows)):
            return self._accurate()
        if self.report._measured:
            return ["No error could be measured: float32 itself gives inf or NaN."]
        return self._unmeasured()

    def _overflow(self) -> list[str]:
        name = printable(folded_name([self.worst], common_prefixes(self.report.rows)))
        where = shortened(name, _LONGEST_NAME)
        if others := len({row.layer for row in self.rows}) - 1:
            where += f", and in {counted(others, f'other {self.report._site_title}')}"
        fix = f"pass {self.cure}" if self.cure else "scale the data down, or choose other words"
        return [f"Overflow in {where}.", f"An entry is too large for the words: {fix}."]

    def _less_accurate(self) -> list[str]:
        ratio = error_ratio(self.worst)
        if ratio == math.inf:
            loss = "the worst error is infinite"
        else:
            loss = f"up to {ratio_text(ratio)} times SGEMM's error"
        finding = f"Less accurate than float32 in {self._share(self.rows)}: {loss}."
        if not self.cure:
            cause = "No other scheme, range policy or mode was seen to help the worst."
            return [finding, *[cause] * (self.report._range_policy is not None)]
        if self.worst._cured_error is None:
            return [finding, f"Pass {self.cure}."]
        before, after = error_text(self.worst.error), error_text(self.worst._cured_error)
        return [finding, f"Pass {self.cure}: it took the worst error from {before} to {after}."]

    def _accurate(self) -> list[str]:
        rows = [row for row in self.report.rows if _is_measured(row)]
        ours = max(row.error or 0 for row in rows)
        sgemm = max(row.sgemm_error or 0 for row in rows)
        finding = (
            f"As accurate as float32 in {self._share(rows)}: "
            f"the largest error is {error_text(ours)}, and SGEMM's {error_text(sgemm)}."
        )
        if unmeasured := [row for row in self.report.rows if not _is_measured(row)]:
            share = self._share(unmeasured)
            return [finding, f"Inf or NaN, in float32 too, left {share} unmeasured."]
        behind = {row.layer for row in rows if (row.error or 0) >= (row.sgemm_error or 0)}
        if ahead := [row for row in rows if row.layer not in behind]:
            return [finding, f"The error is smaller than SGEMM's in {self._share(ahead)}."]
        return [finding]

    def _unmeasured(self) -> list[str]:
        bits, share = self.report._bits, self._share(self.rows)
        settle = f"Pass {self.measure} to settle it: that compares each product with float32's."
        if bits is not None and bits < ENOUGH_BITS:
            outside = f", and the range is wrong in {share}"
            also = outside if self.status == Status.OUT_OF_RANGE else ""
            return [f"This scheme keeps only {bits} of float32's 24 bits{also}.", settle]
        if self.status == Status.OUT_OF_RANGE:
            return [
                f"Accuracy is likely lost in {share}, where operands lie outside the window.",
                f"Pass {self.cure}, or {self.measure} to settle it.",
            ]
        if self.status == Status.IN_DOUBT:
            doubt = "Some entries" if bits is None else "A few entries"
            return [
                f"No overflow. {doubt} rest on tiny values, and are in doubt, in {share}.",
                settle,
            ]
        if self.report._range_policy in ("ignore", "saturate"):
            return ["This range policy checks nothing, and no error was measured.", settle]
        if self.report._range_policy is None:  # a user's method may overflow without a word
            return ["The method raised no range error or warning. No error was measured.", settle]
        return ["No overflow, and no range warning. No error was measured.", settle]

    def _share(self, rows: list[Row]) -> str:
        """Write "3 of 37 layers" or "all 37 layers"."""
        some, total = (len({row.layer for row in x}) for x in (rows, self.report.rows))
        sites = counted(total, self.report._site_title)
        if some < total:
            return f"{some:,} of {sites}"
        if total == 1:
            return f"the one {self.report._site_title}"
        return f"both {self.report._site_title}s" if total == 2 else f"all {sites}"
