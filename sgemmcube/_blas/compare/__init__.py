"""A whole program under each arithmetic, judged by how far ordinary rounding moves its answer.

The answer is the program's output, or the files that the user names. Two native runs show what
varies by itself. Five runs on native products, summed in other orders, give each number's median
and range: together these runs are the baseline. Under an arithmetic a number has moved if it is far
outside that range, and the arithmetic is as good as native if the words are the same and no number
has moved. docs/answers.md has the whole rule.

    Which runs are made     trials, with the native `products` of the baseline
    One run                 runs, with its `stdin`, its `answer_files`, and `hangs`
    Judging an answer       answers, by `texts` (split into `lines`) or `arrays`; both use `spread`
    The result              comparison
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from sgemmcube._blas import BlasReport
from sgemmcube._host.termination import cleanup_before_termination
from sgemmcube._tally.coverage import on_coverage
from sgemmcube._text import counted, percent, progress

from .answer_files import AnswerFile
from .answers import STDOUT
from .comparison import PRECISIONS, AnswerComparison, Row, verdict_on
from .runs import ProgramRunner
from .trials import ORDERS, NoVerdictError, Trials, TriedArithmetic

__all__ = ["STDOUT", "AnswerFile", "ProgramRunner", "TriedArithmetic", "compare"]

_LEAST_FP64_SHARE = 0.1
_NATIVE_RUNS, _RUNS_OF_A_SEARCH = 3, 5


def compare(
    runner: ProgramRunner,
    arithmetics: Sequence[TriedArithmetic],
    are_defaults: bool,
    tell: Callable[[str], None],
) -> AnswerComparison:
    """Run the comparison. Of default arithmetics, it tries those that the program has work for."""
    runs = Counter[str]()
    for x in arithmetics:
        runs[x.precision] += _RUNS_OF_A_SEARCH if x.needs_search else 1
    fewest = _NATIVE_RUNS + ORDERS + (min(runs.values()) if are_defaults else runs.total())
    tell(
        f"the program will run about {fewest} to {2 * fewest} times, and write its files each "
        "time; the last run is native"
    )
    with cleanup_before_termination(), progress(2 * fewest, tell) as announce:
        trials = Trials(runner, announce)
        try:
            try:
                comparison = _try_all(runner, trials, arithmetics, are_defaults)
            except NoVerdictError as error:
                comparison = AnswerComparison(f"No verdict. {error}", runner.command)
            if trials.has_emulated:  # so that the program's other files hold no emulated result
                with suppress(NoVerdictError):
                    trials.run_natively()
        finally:
            if trials.has_emulated:
                tell("warning: the program's own files may hold an emulated run's results")
    return replace(comparison, runs=trials.runs)


def _try_all(
    runner: ProgramRunner,
    trials: Trials,
    arithmetics: Sequence[TriedArithmetic],
    are_defaults: bool,
) -> AnswerComparison:
    trials.run_natively()
    first = trials.run_in_another_order()
    report = first.report
    assert report is not None
    coverage = on_coverage(report) or report.on_bypass()
    if first.warning:
        coverage.append(f"Warning: {first.warning}.")
    if not report.rows:
        trials.has_emulated = False
        raise NoVerdictError(" ".join([*coverage, *report._caveats]))
    arithmetics, notes = _with_work(arithmetics, are_defaults, report)
    if all(x.precision == "float32" for x in arithmetics):
        runner.routing = runner.routing._replace(fp64=False)
    trials.run_natively()
    for _ in range(1, ORDERS):
        trials.run_in_another_order()

    for arithmetic in arithmetics:
        (trials.find_fewest if arithmetic.needs_search else trials.add)(arithmetic)
    is_judged = {x: trials.shows_wrong_products(x) for x in PRECISIONS}
    rows = [Row.of(x, is_judged[x.arithmetic.precision]) for x in trials.done]
    verdict = " ".join([*coverage, *verdict_on(rows, is_judged)])
    if varying := trials.baseline.varying:
        notes.append(
            f"The answer varies by itself in {counted(len(varying), 'place')}, as in "
            f'"{varying[0]}". That variation is left out.'
        )
    notes += report._caveats
    return AnswerComparison(verdict, runner.command, rows=rows, varying=varying, notes=notes)


def _with_work(
    arithmetics: Sequence[TriedArithmetic], are_defaults: bool, report: BlasReport
) -> tuple[list[TriedArithmetic], list[str]]:
    """Return the arithmetics that have products to compute, and notes on what is not tried."""
    flops = Counter[str]()
    for row in report.rows:
        flops[row.precision] += row.flops
    chosen = [x for x in arithmetics if flops[x.precision]]
    if not chosen:
        raise NoVerdictError(
            f"The program's products are all in {PRECISIONS[next(iter(flops))]}, which no "
            "arithmetic of --try computes. Leave --try out."
        )
    notes, share = [], flops["float64"] / flops.total()
    if are_defaults and 0 < share < _LEAST_FP64_SHARE:
        chosen = [x for x in chosen if x.precision != "float64"]
        notes.append(
            f"The FP64 products, {percent(share)} of the work, stayed native. To judge them too, "
            "pass --try ozaki_2_fp64."
        )
    if not are_defaults:
        notes += [
            f"{x.name} was not tried: the program makes no {PRECISIONS[x.precision]} product."
            for x in arithmetics
            if not flops[x.precision]
        ]
    return chosen, notes
