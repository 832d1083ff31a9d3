"""The inputs, the ranges and the checks that the accuracy experiments share."""

import math
from collections.abc import Iterable, Mapping

from sgemmcube.study.claims import Check, Selection, Sweep, ratio
from sgemmcube.study.table import Condition, between
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.trials.methods import KUNPENG
from sgemmcube.study.trials.runner import Runner

LARGE_K: Condition = between(PAPER_K)
"""The condition that k is at least the paper's 2816."""

BASELINES = {"elementwise": "elementwise", "SGEMM": KUNPENG}
"""What the paper says that termwise beats: its name for each, and the method of those rows."""


def inputs_at_each_k(depths: Iterable[int], side: int = 128) -> list[Inputs]:
    """Both of the paper's distributions at each k."""
    return [Inputs(name, side, k, side) for k in depths for name in PAPER_DISTRIBUTIONS]


def k_sweep(runner: Runner, default_limit: int = 45056) -> list[Inputs]:
    """Return the sweep of k that several experiments share. A full run's ends at 64 x 2816."""
    default = [k for k in (176, 704, 2816, 11264, 45056) if k <= default_limit]
    return inputs_at_each_k(runner.default_or_full(default, [88 * 2**i for i in range(12)]))


def on_both_distributions(
    what: str,
    of: Selection,
    to: Selection,
    *,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    over: Sweep | None = None,
    where: Mapping[str, Condition] | None = None,
) -> list[Check]:
    """Check a ratio of errors on each of the paper's distributions."""
    return [
        Check(
            f"{what}, {name}",
            ratio(of, to, distribution=name, **(where or {})),
            at_least,
            at_most,
            over,
        )
        for name in PAPER_DISTRIBUTIONS
    ]


def termwise_against(
    limits: Mapping[str, float], over: Sweep | None = None, /, **where: Condition
) -> list[Check]:
    """Check that termwise's error is at most some multiple of each baseline's."""
    return [
        check
        for baseline, limit in limits.items()
        for check in on_both_distributions(
            f"termwise / {baseline}", "termwise", baseline, at_most=limit, over=over, where=where
        )
    ]
