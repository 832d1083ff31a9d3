"""An accuracy trial: a small, picklable task that any worker can run."""

import math
import platform
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sgemmcube import info
from sgemmcube._host.machine import blas_info, cpu_name
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.measures import Measure, error_function
from sgemmcube.study.trials.methods import TrialMethod, sample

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
        is_sampled = all(method.sampled for method in trial.methods)
        error_of = error_function(trial.measure, *(sample(a, b) if is_sampled else (a, b)))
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
