"""A report as text: the verdict, and then either the worst rows on one screen, or all of them."""

from collections.abc import Sequence
from dataclasses import replace

from sgemmcube._text import (
    WIDTH,
    Column,
    counted,
    error_text,
    percent,
    printable,
    ratio_text,
    shortened,
    table,
    width_of,
    wrapped,
)

from .coverage import flops_text
from .folding import common_prefixes, fold, folded_name
from .rows import EmulatedRow, NativeRow, RunSummary
from .verdict import cure_of, verdict_of

_HEIGHT = 30
_MOST_ROWS, _MOST_NATIVE_ROWS, _MOST_PIECES_OF_ADVICE = 12, 4, 2
_LONGEST_ARITHMETIC, _LONGEST_PREFIX = 300, 40

_DIRECTION = Column("direction", "<", lambda row: row.direction)
_SITE = [Column("routine", "<", lambda row: row.routine), _DIRECTION]
_CALLS = Column("calls", ">", lambda row: f"{row.calls:,}")
_WORK = Column("work", ">", lambda row: flops_text(row.flops) if row.flops else "")
_SHAPES = Column("m x k x n", "<", lambda row: _shapes(row.shapes))
_A = Column("A", ">", lambda row: _exponent_range(row.a_exponents))
_B = Column("B", ">", lambda row: _exponent_range(row.b_exponents))
_OUTSIDE = Column(
    "outside", ">", lambda row: percent(row.share_outside) if row.share_outside else ""
)
_RESCALED = Column("rescaled", ">", lambda row: _count(row.rescaled))
_WARNINGS = Column("warnings", ">", lambda row: _count(row.range_warnings))
_OVERFLOWS = Column("overflows", ">", lambda row: _count(row.range_errors))
_ERROR = Column("error", ">", lambda row: error_text(row.error))
_BLAS_ERROR = Column("BLAS's", ">", lambda row: error_text(row.sgemm_error))
_EXCESS = Column("excess", ">", lambda row: "" if row.excess is None else ratio_text(row.excess))
_NATIVE = [
    _CALLS,
    _WORK,
    Column("operator", "<", lambda row: row.operator),
    Column("reason", "<", lambda row: row.reason),
]


def report_text(report: RunSummary, *, full: bool = False, as_flags: bool = False) -> str:
    """Return the report in 30 lines of 100 columns, or in `full`; for a command, `as_flags`."""
    verdict = verdict_of(report, as_flags)
    site = Column(report._site_title, "<", lambda row: row.layer)
    cure = Column("cure", "<", lambda row: cure_of(row, as_flags))
    # Under "auto" a warning is a rescaling, and under "rescale" every call is one.
    of_range = _RESCALED if report._range_policy == "auto" else _WARNINGS
    columns = [site, *_SITE, _CALLS, _WORK, _SHAPES, _A, _B, _OUTSIDE, of_range, _OVERFLOWS]
    columns += [_ERROR, _BLAS_ERROR, _EXCESS, cure]
    advice = dict.fromkeys(map(report._advise_on_native, report.native))
    new_advice = [sentence for sentence in advice if sentence and sentence not in verdict]

    if full:
        native = table(report.native, [site, *_SITE, *_NATIVE])
        emulated = _emulated_heading(report) + table(report.rows, columns)
        return _joined(
            [wrapped(verdict), emulated, _native_heading(report) + native + wrapped(new_advice)]
        )

    prefixes = common_prefixes([*report.rows, *report.native])
    groups = fold(report.rows, lambda row: (row._status, row.cure))
    native_groups = fold(report.native, lambda row: (row.operator, row.reason))
    native_groups.sort(key=_native_work, reverse=True)
    shown_native = [_merge_native(group, prefixes) for group in native_groups[:_MOST_NATIVE_ROWS]]
    native = [
        *_native_heading(report),
        *table(shown_native, [site, *_SITE, *_NATIVE], WIDTH),
        *wrapped(new_advice[:_MOST_PIECES_OF_ADVICE]),
    ]
    for count in range(_MOST_ROWS, 0, -1):
        shown = [_merge(group, prefixes) for group in groups[:count]]
        emulated = _emulated_heading(report) + _short_table(shown, columns)
        all_shown: list[Sequence[EmulatedRow | NativeRow]] = [
            *groups[:count],
            *native_groups[:_MOST_NATIVE_ROWS],
        ]
        text = _joined(
            [wrapped(verdict), emulated, native, _notes(report, all_shown, prefixes, as_flags)]
        )
        if text.count("\n") < _HEIGHT:
            break
    return text


def _short_table(rows: list[EmulatedRow], columns: list[Column]) -> list[str]:
    """Give up the columns that say least, before any name is shortened."""
    columns = [column for column in columns if column is not _SHAPES]
    plain = [] if any(row.direction == "backward" for row in rows) else [_DIRECTION]
    least_first = [_A, _B], [_OUTSIDE], plain, [_CALLS, _WARNINGS], [_WORK], [_ERROR, _BLAS_ERROR]
    for dispensable in least_first:
        if width_of(rows, columns) > WIDTH:
            columns = [column for column in columns if column not in dispensable]
    return table(rows, columns, WIDTH)


def _merge(group: list[EmulatedRow], prefixes: list[str]) -> EmulatedRow:
    """Keep the errors of the worst row, which is the first, and total the counts."""
    return replace(
        group[0],
        layer=folded_name(group, prefixes),
        calls=sum(row.calls for row in group),
        flops=sum(row.flops for row in group),
        rescaled=sum(row.rescaled for row in group),
        a_exponents=_union([row.a_exponents for row in group]),
        b_exponents=_union([row.b_exponents for row in group]),
        share_outside=max(row.share_outside for row in group),
        range_warnings=sum(row.range_warnings for row in group),
        range_errors=sum(row.range_errors for row in group),
    )


def _merge_native(group: list[NativeRow], prefixes: list[str]) -> NativeRow:
    flops, calls = _native_work(group)
    return replace(group[0], layer=folded_name(group, prefixes), calls=calls, flops=flops)


def _native_work(group: list[NativeRow]) -> tuple[int, int]:
    return sum(row.flops or 0 for row in group), sum(row.calls for row in group)


def _emulated_heading(report: RunSummary) -> list[str]:
    if not report.rows:
        return []
    arithmetic = printable(report.arithmetic)[:_LONGEST_ARITHMETIC]
    heading = f"Products emulated by {arithmetic}: {sum(row.calls for row in report.rows):,}."
    if not any(row.a_exponents or row.b_exponents for row in report.rows):
        return wrapped([heading])
    window = _exponent_range(report.a_window)
    if report.b_window != report.a_window:
        window += f" in A, and {_exponent_range(report.b_window)} in B"
    whose = "The" if report._range_policy else "gemm's"
    return wrapped([f"{heading} {whose} window holds exponents {window}."])


def _native_heading(report: RunSummary) -> list[str]:
    calls = sum(row.calls for row in report.native)
    return [f"Calls that ran natively: {calls:,}."] if calls else []


def _notes(
    report: RunSummary,
    shown: list[Sequence[EmulatedRow | NativeRow]],
    prefixes: list[str],
    as_flags: bool,
) -> list[str]:
    """Say what the short tables fold and leave out, and where to find it."""
    on_errors, on_names, on_the_rest = [], [], []
    if any(row.excess is not None for row in report.rows):
        on_errors.append("Excess is a row's worst error, over the most that would pass.")
    if prefixes:
        names = (shortened(printable(prefix), _LONGEST_PREFIX) for prefix in prefixes)
        on_names.append('Names leave out "{}".'.format('" and "'.join(names)))
    if any(len(group) > 1 for group in shown):
        on_names.append("A row with * shows the worst of its (n) layers.")
    if hidden := len(report.rows) + len(report.native) - sum(map(len, shown)):
        on_the_rest.append(f"Not shown: {counted(hidden, 'more row')}.")
    if hidden or on_names:
        how = "pass --full-report" if as_flags else "print report.full_table()"
        on_the_rest.append(f"For the full table, {how}.")
    return wrapped([" ".join(note) for note in (on_errors, on_names, on_the_rest)])


def _joined(paragraphs: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _union(ranges: list[tuple[int, int] | None]) -> tuple[int, int] | None:
    exponents = [exponent for pair in ranges for exponent in pair or ()]
    return (min(exponents), max(exponents)) if exponents else None


def _shapes(shapes: Sequence[tuple[int, ...]]) -> str:
    first = "x".join(map(str, shapes[0]))
    return f"{first}, ..." if len(shapes) > 1 else first


def _count(calls: int) -> str:
    return f"{calls:,}" if calls else ""


def _exponent_range(exponents: tuple[int, int] | None) -> str:
    return "{} to {}".format(*exponents) if exponents else ""
