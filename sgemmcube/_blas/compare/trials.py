"""Trying an arithmetic, with the further runs that tell a loss from chance or from a timer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgemmcube.methods._catalog import Method

from .answers import Answer, NativeAnswers
from .products import reordered, slower_than, wrong_on_purpose
from .runs import Methods, ProgramRun, ProgramRunner
from .spread import Difference

ORDERS, _MOST_ORDERS = 5, 10
_BEYOND_CHANCE = 10
"""A smaller excess gets more orders: of a million numbers, some have a tiny range in five."""
_MOST_MODULI = 20  # or slices


class NoVerdictError(Exception):
    """The program cannot be judged. The message says why, in whole sentences."""


class TriedArithmetic(NamedTuple):
    """A method for the products of one precision. Those of the other stay native."""

    name: str
    method: Method
    precision: str

    @classmethod
    def of(cls, method: Method) -> "TriedArithmetic":
        return cls(method.name, method, np.dtype(method.dtype).name)

    @property
    def needs_search(self) -> bool:
        """Whether it is for FP64, and leaves us to find its number of moduli or slices."""
        option = self.method.accuracy_option
        return self.precision == "float64" and bool(option) and option not in self.method.options

    def methods(self, method: Method | None = None) -> Methods:
        """Return the methods of a run, with `method` in place of our own if it is given."""
        chosen, native = method or self.method, reordered(0)
        return Methods(chosen, native) if self.precision == "float32" else Methods(native, chosen)


@dataclass
class ProgramTrial:
    """An arithmetic's runs, and the worst place that has moved in all of them."""

    arithmetic: TriedArithmetic
    run: ProgramRun
    answers: list[Answer] = field(default_factory=list)
    difference: Difference | None = None

    @property
    def is_as_good(self) -> bool | None:
        """None if the run does not show it."""
        if self.run.failure:
            return None if self.run.timed_out else False
        rows = self.run.report.rows if self.run.report else ()
        has_products = any(row.precision == self.arithmetic.precision for row in rows)
        return not self.difference if has_products else None


class Trials:
    """The runs with native products, and the arithmetics that have been judged by them."""

    def __init__(self, runner: ProgramRunner, announce: Callable[[str], None]) -> None:
        self.done: list[ProgramTrial] = []
        self.runs = 0
        self.has_emulated = False
        """Whether some run since the last native one had other products than the program's."""
        self._runner, self._announce = runner, announce
        self._native: list[ProgramRun] = []
        self._reordered: list[ProgramRun] = []
        self._orders = 0

    def run_natively(self) -> None:
        """Run the program as it is."""
        self._native.append(self._run("native", None))
        if failure := self._native[-1].failure:
            again = " this time" if len(self._native) > 1 else ""
            raise NoVerdictError(f"The native run failed{again}: {failure}.")
        self.has_emulated = False

    def run_in_another_order(self) -> ProgramRun:
        """Run the program on native products, in the next order."""
        method = reordered(self._orders)
        self._orders += 1
        return self._add_to_baseline("native, in another order", Methods(method, method))

    @cached_property
    def baseline(self) -> NativeAnswers:
        """What the answer is like with native products. `_add_to_baseline` renews it."""
        report = self._reordered[0].report
        has_fp32 = report is not None and any(row.precision == "float32" for row in report.rows)
        native = [run.answer for run in self._native[:2]]
        return NativeAnswers([run.answer for run in self._reordered], native, has_fp32)

    def add(self, arithmetic: TriedArithmetic) -> None:
        """Try an arithmetic, and keep the trial."""
        self.done.append(self._try(arithmetic))
        self._judge_again()

    def find_fewest(self, arithmetic: TriedArithmetic) -> None:
        """Bisect for the fewest moduli or slices that are as good."""
        method, option = arithmetic.method, str(arithmetic.method.accuracy_option)
        counts = [n for n in range(1, _MOST_MODULI + 1) if method.accepts(**{option: n})]
        tried: dict[int, ProgramTrial] = {}
        while True:
            # A trial that --timeout ended may have been too slow, so fewer are tried next.
            high = min((n for n, x in tried.items() if x.is_as_good is not False), default=np.inf)
            low = max((n for n in tried if n < high), default=0)
            if not (left := [n for n in counts if low < n < high]):
                break
            count = left[len(left) // 2]
            self.add(TriedArithmetic.of(method.with_options(**{option: count})))
            tried[count] = self.done[-1]
        self.done[-len(tried) :] = [tried[n] for n in sorted(tried)]

    def shows_wrong_products(self, precision: str) -> bool:
        """Say whether wrong products of this precision can change the answer at all."""
        trials = [x for x in self.done if x.arithmetic.precision == precision]
        if any(x.difference for x in trials) or not any(x.is_as_good for x in trials):
            return True
        wrong = TriedArithmetic("products that are wrong on purpose", wrong_on_purpose(), precision)
        trial = self._try(wrong)
        self._judge_again()
        return trial.is_as_good is not True

    def _try(self, arithmetic: TriedArithmetic) -> ProgramTrial:
        trial = ProgramTrial(arithmetic, self._run(arithmetic.name, arithmetic.methods()))
        if trial.run.failure:
            return trial
        trial.answers.append(trial.run.answer)

        def may_be_a_time() -> bool:
            trial.difference = self.baseline.worst(trial.answers)
            return bool(trial.difference and trial.difference.may_be_a_time)

        if may_be_a_time():
            slowed = arithmetic.methods(slower_than(arithmetic.method))
            self._add_to_baseline(f"native, but slower than {arithmetic.name}", slowed)
            if may_be_a_time():
                again = self._run(f"{arithmetic.name}, again", arithmetic.methods())
                if again.failure:
                    return ProgramTrial(arithmetic, again)
                trial.answers.append(again.answer)
                trial.difference = self.baseline.worst(trial.answers)
        while self._orders < _MOST_ORDERS and (worst := trial.difference):
            if worst.excess > _BEYOND_CHANCE:
                break
            self.run_in_another_order()
            trial.difference = self.baseline.worst(trial.answers)
        return trial

    def _judge_again(self) -> None:
        """Further runs with native products may have shown that a difference is ordinary."""
        for trial in self.done:
            if trial.difference:
                trial.difference = self.baseline.worst(trial.answers)

    def _add_to_baseline(self, name: str, methods: Methods) -> ProgramRun:
        run = self._run(name, methods)
        if run.failure:
            raise NoVerdictError(
                "The program fails under sgemmcube blas even with native products, summed in "
                f"another order: {run.failure}."
            )
        self._reordered.append(run)
        vars(self).pop("baseline", None)
        return run

    def _run(self, name: str, methods: Methods | None) -> ProgramRun:
        self._announce(name)
        self.runs += 1
        self.has_emulated |= methods is not None
        return self._runner.run(methods)
