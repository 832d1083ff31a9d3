"""The paper's error bound, from its formulas alone."""

from collections.abc import Iterator

from sgemmcube import analysis
from sgemmcube.study.claims import Check, Claim, Quantity, ratio
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.table import Condition, TableRow, between
from sgemmcube.study.trials.methods import PAPER_BOUND
from sgemmcube.study.trials.runner import Runner

_CLASSICAL, _LOW_LOW = "classical FP32 bound", "dropped low·low term"
_FIRST_ORDER = "its first-order form"
_DEPTHS = [*range(1, 17), *(2**power for power in range(5, 13))]


def _bound(_: Runner) -> Iterator[TableRow]:
    for k in _DEPTHS:
        yield {"k": k, "bound": PAPER_BOUND, "coefficient": analysis.error_coefficient(k)}
        yield {"k": k, "bound": _FIRST_ORDER, "coefficient": analysis.first_order_coefficient(k)}
        yield {"k": k, "bound": _CLASSICAL, "coefficient": analysis.gamma(k)}
        yield {"k": k, "bound": _LOW_LOW, "coefficient": analysis.LOW_LOW_COEFFICIENT}


def _bound_ratio(bound: str, k: Condition, other: str = _CLASSICAL) -> Quantity:
    return ratio({"bound": bound}, {"bound": other}, "coefficient", k=k)


BOUND = Experiment(
    "bound",
    "The error bound against k",
    "derived",
    "The coefficient of |A||B| in the paper's componentwise bound, in the classical bound of an "
    "FP32 product, and in the bound on the dropped low·low product.",
    _bound,
    [Panel("k", "coefficient", colour="bound")],
    caption="The paper's bound starts 14 roundings above the classical one, and soon merges with "
    "it. The dropped product is worth four roundings.",
    claims=[
        Claim(
            "low-low-negligible",
            "4.3",
            "From k = 5 on, the dropped low·low product is below the classical FP32 bound.",
            [
                Check("low·low / classical, k = 4", _bound_ratio(_LOW_LOW, 4), at_least=1),
                Check("from k = 5 on", _bound_ratio(_LOW_LOW, between(5)), at_most=1),
            ],
            basis="derived",
        ),
        Claim(
            "factor-of-two",
            "4.4",
            "From k = 15 on, the paper's bound is within twice the classical one, and tends to it.",
            [
                Check("bound / classical, k = 14", _bound_ratio(PAPER_BOUND, 14), at_least=2),
                Check("from k = 15 on", _bound_ratio(PAPER_BOUND, between(15)), at_most=2),
                Check(f"at k = {_DEPTHS[-1]}", _bound_ratio(PAPER_BOUND, _DEPTHS[-1]), 1, 1.01),
            ],
            basis="derived",
        ),
        Claim(
            "first-order-form",
            "4.4",
            "The paper's bound is slightly larger than the classical one plus 14 roundings.",
            [
                Check(
                    "bound / that sum", _bound_ratio(PAPER_BOUND, between(1), _FIRST_ORDER), 1, 1.01
                )
            ],
            basis="derived",
        ),
    ],
)
