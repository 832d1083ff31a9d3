"""The inputs, the ranges and the checks that the accuracy experiments share."""

import math
from collections.abc import Iterable, Mapping

from sgemmcube.study.checks import Check, Selection, Sweep, ratio
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Condition, between

DEEP: Condition = between(PAPER_K)
"""The paper's fixed k, and what lies beyond it."""


def over_k(depths: Iterable[int], side: int = 128) -> list[Inputs]:
    """Both of the paper's distributions at each k."""
    return [Inputs(name, side, k, side) for k in depths for name in PAPER_DISTRIBUTIONS]


def deep(lab: Lab, default_limit: int = 45056) -> list[Inputs]:
    """The sweep of k that several experiments share. The full run's ends at 64 groups."""
    default = [k for k in (176, 704, 2816, 11264, 45056) if k <= default_limit]
    return over_k(lab.size(default, [88 * 2**i for i in range(12)]))


def on_both(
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
    """Check that termwise's error is at most some multiple of each rival's."""
    return [
        check
        for rival, limit in limits.items()
        for check in on_both(
            f"termwise / {rival}", "termwise", rival, at_most=limit, over=over, where=where
        )
    ]
