"""An accuracy trial: a small, picklable task that gives the same numbers wherever it runs."""

import math
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from sgemmcube import info
from sgemmcube._host.machine import blas_info, cpu_name
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.measures import Measure, error_function
from sgemmcube.study.trials.methods import TrialMethod

Machine = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """One draw of the inputs, shared by several methods."""

    inputs: Inputs
    methods: tuple[TrialMethod, ...]
    measure: Measure
    seed: int
    repetition: int


def run_trial(trial: Trial) -> tuple[list[float], Machine]:
    """Return each method's error, inf where it overflowed, and the machine that ran it."""
    with one_blas_thread(), np.errstate(all="ignore"):
        a, b = trial.inputs.draw(trial.seed, trial.repetition)
        error_of = error_function(trial.measure, a, b)
        errors = [error_of(method.multiply(a, b)) for method in trial.methods]
    return [math.inf if math.isnan(error) else error for error in errors], this_machine()


@cache
def this_machine() -> Machine:
    """Describe what on this machine can change a result, under the keys of results.json."""
    kernel, blas = info(), blas_info()
    return {
        "versions": {
            "sgemmcube": kernel["version"],
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "cpu": cpu_name(),
        "isa": kernel["isa"],
        "blas": {"name": blas["name"], "version": blas["version"], "kernel": blas["kernel"]},
    }


class _OneBlasThread:
    """Holds the BLAS to one thread, since OpenBLAS's bits vary with their number.

    The limit belongs to the process, so only the last of several threads to leave may lift it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._blas = ThreadpoolController().select(user_api="blas")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            # A BLAS built on OpenMP keeps the limit per thread, so every holder sets it.
            limit = self._blas.limit(limits=1)
            if not self._holders:
                self._first_limit = limit
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._first_limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
