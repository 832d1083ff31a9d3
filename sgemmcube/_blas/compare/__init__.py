"""A whole program under each arithmetic, judged by how far ordinary rounding moves its answer.

The answer is the program's output, or the files that the user names. Two native runs show what
varies by itself. Five runs on native products, summed in other orders, give each number's median
and range. Under an arithmetic a number has moved if it is far outside that range, and the
arithmetic is as good as native if the words are the same and no number has moved.
docs/answers.md has the whole rule.

    trials          which runs are made, and what each arithmetic's runs show
    products        the products of the runs that an arithmetic is judged by
    runs, worker    one run, and the process that serves it
    stdin, answer_files         give every run the same input, and keep the user's files
    answers         reads an answer, and judges its parts by `texts` and `arrays`
    lines           a text's words and numbers, and which lines of two texts correspond
    spread          the rule for one number
    comparison      holds the rows, words the verdict, and prints both
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from sgemmcube._blas.report import BlasReport
from sgemmcube._host.termination import cleanup_before_termination
from sgemmcube._tally.coverage import on_coverage
from sgemmcube._text import counted, percent, progress

from .answer_files import AnswerFile
from .answers import STDOUT
from .comparison import PRECISIONS, Comparison, Row, judge
from .products import DAMAGE
from .runs import Runner
from .trials import ORDERS, Arithmetic, NoVerdictError, Trials
from .worker import Program

__all__ = ["STDOUT", "AnswerFile", "Arithmetic", "Comparison", "Program", "Runner", "compare"]

_LEAST_FP64_SHARE = 0.1
_RUNS_OF_A_SEARCH = 5


def compare(
    runner: Runner,
    arithmetics: Sequence[Arithmetic],
    are_defaults: bool,
    tell: Callable[[str], None],
) -> Comparison:
    """Run the comparison. Of default arithmetics, it tries those that the program has work for."""
    counts = Counter[str]()
    for x in arithmetics:
        counts[x.precision] += _RUNS_OF_A_SEARCH if x.is_open else 1
    fewest = 3 + ORDERS + (min(counts.values()) if are_defaults else counts.total())
    tell(
        f"the program will run about {fewest} to {2 * fewest} times, and write its files each "
        "time; the last run is native"
    )
    with cleanup_before_termination(), ExitStack() as stack:
        for file in {x.path: x for x in runner.files}.values():
            stack.enter_context(file.set_aside())
        trials = Trials(runner, stack.enter_context(progress(2 * fewest, tell)))
        try:
            try:
                verdict, rows, varying, notes = _try_all(trials, arithmetics, are_defaults)
            except NoVerdictError as error:
                verdict, rows, varying, notes = f"No verdict. {error}", [], [], []
            if trials.has_emulated:  # so that the program's other files hold no emulated result
                with suppress(NoVerdictError):
                    trials.run_natively()
        except BaseException:
            if trials.has_emulated:
                tell(
                    "warning: the files that the program writes may hold an emulated run's results"
                )
            raise
    return Comparison(verdict, runner.program.command, trials.runs, rows, varying, notes)


def _try_all(
    trials: Trials, arithmetics: Sequence[Arithmetic], are_defaults: bool
) -> tuple[str, list[Row], list[str], list[str]]:
    trials.run_natively()
    report = trials.run_in_another_order().report
    assert report is not None
    coverage = [*on_coverage(report), *report._caveats]
    if not report.rows:
        raise NoVerdictError(" ".join(coverage))
    arithmetics, notes = _with_work(arithmetics, are_defaults, report)
    trials.run_natively()
    for _ in range(1, ORDERS):
        trials.run_in_another_order()

    for arithmetic in arithmetics:
        (trials.find_fewest if arithmetic.is_open else trials.add)(arithmetic)
    shows_damage = {x: trials.shows_damage(x) for x in PRECISIONS}
    rows = [Row.of(x, shows_damage[x.arithmetic.precision]) for x in trials.done]

    sentences = on_coverage(report)
    for precision, name in PRECISIONS.items():
        if not shows_damage[precision]:
            sentences.append(
                f"No verdict on {name}: the answer does not show even products that are up to "
                f"{DAMAGE:.0%} wrong. Print the results with more digits, name their file with "
                "--answer, or fix the program's random seed."
            )
        sentences += judge(rows, precision)
    if varying := trials.baseline.varying:
        notes.append(
            f"The answer varies by itself in {counted(len(varying), 'place')}, as in "
            f'"{varying[0]}". That variation is left out.'
        )
    rule = (
        "As good means the same words, and no number ten times further off than other roundings "
        f"move it. The program ran {trials.runs + 1} times."
    )
    return " ".join(sentences), rows, varying, [*notes, *report._caveats, rule]


def _with_work(
    arithmetics: Sequence[Arithmetic], are_defaults: bool, report: BlasReport
) -> tuple[list[Arithmetic], list[str]]:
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
