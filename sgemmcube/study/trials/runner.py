"""The runner that each experiment is given: it holds the run's options, and measures errors."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import TypeVar

from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.inputs import Inputs, Matrix
from sgemmcube.study.trials.measures import Measure
from sgemmcube.study.trials.methods import TrialMethod
from sgemmcube.study.trials.trial import Machine, Trial, run_trial

REPETITIONS = 5
"""The paper averages five seeds."""

T = TypeVar("T")


@dataclass
class Runner:
    """Sends trials to an executor, and caches their errors, which experiments often share."""

    executor: Executor
    seed: int = 0
    full: bool = False
    workers: list[Machine] = field(default_factory=list)
    _errors: dict[tuple[Inputs, TrialMethod, Measure], list[float]] = field(default_factory=dict)

    def default_or_full(self, default: T, full: T) -> T:
        """Choose between the default run's sizes and those of `--full`."""
        return full if self.full else default

    def draws(self, inputs: Inputs) -> Iterator[tuple[Matrix, Matrix]]:
        """Yield the operands of each trial on these inputs."""
        return (inputs.draw(self.seed, repetition) for repetition in range(REPETITIONS))

    def errors(
        self, cases: Iterable[Inputs], methods: Sequence[TrialMethod], measure: Measure = "error"
    ) -> list[TableRow]:
        """Return a row for each case and method, with the seeds' mean, least and largest error."""
        cases = list(cases)
        self._measure(cases, methods, measure)
        rows: list[TableRow] = []
        for inputs in cases:
            for method in methods:
                errors = self._errors[inputs, method, measure]
                summary = {
                    measure: sum(errors) / len(errors),
                    f"{measure}_min": min(errors),
                    f"{measure}_max": max(errors),
                }
                rows.append({**inputs.cells, "method": method.name, **method.labels, **summary})
        return rows

    def _measure(
        self, cases: list[Inputs], methods: Sequence[TrialMethod], measure: Measure
    ) -> None:
        pending: dict[Trial, Future[tuple[list[float], Machine]]] = {}
        try:
            # The largest go first, so that no worker is left alone with one at the end.
            for inputs in sorted(dict.fromkeys(cases), key=lambda case: -case.m * case.k * case.n):
                new = [one for one in methods if (inputs, one, measure) not in self._errors]
                for repetition in range(REPETITIONS if new else 0):
                    trial = Trial(inputs, tuple(dict.fromkeys(new)), measure, self.seed, repetition)
                    pending[trial] = self.executor.submit(run_trial, trial)
            for trial, future in pending.items():
                errors, machine = future.result()
                for method, error in zip(trial.methods, errors, strict=True):
                    self._errors.setdefault((trial.inputs, method, measure), []).append(error)
                if machine not in self.workers:
                    self.workers.append(machine)
        finally:
            for future in pending.values():
                future.cancel()
