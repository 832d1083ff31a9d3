"""What the paper says of error against offset exponent, and the ranges on which it is judged."""

import numpy as np

from sgemmcube.study.claims import (
    BEATS,
    COMPARABLE,
    MEASURED_ACCURACY,
    Check,
    Claim,
    Quantity,
    Selection,
    Sweep,
    ratio,
    values,
)
from sgemmcube.study.experiments.common import BASELINES, on_both_distributions, termwise_against
from sgemmcube.study.table import Numbers, Table, between
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS
from sgemmcube.study.trials.methods import HGEMM_FP16_OUT, KUNPENG, PAPER_MODES

HGEMM = HGEMM_FP16_OUT.name

LOW_EXPONENTS = Sweep("offset_exponent", "e", -14, -2)
"""The paper's "low-exponent regime": from FP16's least normal number up to its Rule 1's 2^-2."""
UP_TO_ZERO = LOW_EXPONENTS._replace(highest=0)
"""For the paper's claims on its whole figure: the low exponents, and 0, the only one it names."""
WINDOW = between(-12, 14)
"""The offset exponents at which most entries keep 22 bits. At -13 half do not, and at -14 none."""

MODE_NAMES = [mode.name for mode in PAPER_MODES]


def rows_of(method: str, scale_exponent: int = 12) -> Selection:
    """The rows of a method at one s_b."""
    return {"method": method, "scale_exponent": scale_exponent}


def _in_window(what: str, of: str, to: str, at_most: float) -> list[Check]:
    return on_both_distributions(
        what, rows_of(of), rows_of(to), at_most=at_most, where={"offset_exponent": WINDOW}
    )


def _next_worst_over_hgemm(distribution: str) -> Quantity:
    def quantity(table: Table) -> Numbers:
        rows = table.where(distribution=distribution)
        worst = rows.numbers("error", method={KUNPENG, *MODE_NAMES}).max()
        return np.asarray(worst / rows.numbers("error", method=HGEMM))

    return quantity


def _best_ratio_over_that_at_zero(baseline: str, distribution: str) -> Quantity:
    def quantity(table: Table) -> float:
        low, at_zero = (
            ratio(
                rows_of("termwise"), rows_of(baseline), distribution=distribution, offset_exponent=e
            )(table)
            for e in (between(LOW_EXPONENTS.lowest, LOW_EXPONENTS.highest), 0)
        )
        return float(low.min() / at_zero.item())

    return quantity


_AGAINST_HGEMM_AND_SGEMM = [
    Claim(
        "hgemm-error",
        MEASURED_ACCURACY,
        "HGEMM, with its result in FP16, has an error of about 1e-4.",
        [
            Check(
                f"its error, {name}",
                values("error", method=HGEMM, distribution=name),
                2e-5,
                5e-4,
                UP_TO_ZERO,
            )
            for name in PAPER_DISTRIBUTIONS
        ],
    ),
    Claim(
        "hgemm-is-worst",
        MEASURED_ACCURACY,
        "HGEMM has the highest error of all.",
        [
            Check(
                f"next worst / HGEMM, {name}",
                _next_worst_over_hgemm(name),
                at_most=1.01,  # a tie counts
                over=UP_TO_ZERO,
            )
            for name in PAPER_DISTRIBUTIONS
        ],
    ),
    Claim(
        "beats-hgemm",
        MEASURED_ACCURACY,
        "Inside the window (e from -12 to 14), the method is far more accurate than HGEMM.",
        _in_window("termwise / HGEMM", "termwise", HGEMM, 0.01),
    ),
    Claim(
        "matches-sgemm",
        MEASURED_ACCURACY,
        "Inside the window (e from -12 to 14), both modes are comparable with SGEMM.",
        [c for m in MODE_NAMES for c in _in_window(f"{m} / {KUNPENG}", m, KUNPENG, COMPARABLE)],
    ),
    Claim(
        "signed-errs-more",
        MEASURED_ACCURACY,
        "Signed entries cancel, and so give larger relative errors than non-negative ones.",
        [
            Check(
                f"non-negative / signed, {mode}",
                ratio(
                    {"distribution": "non-negative"},
                    {"distribution": "signed"},
                    method=mode,
                    scale_exponent=12,
                ),
                at_most=0.95,  # a smaller difference could be noise
                over=UP_TO_ZERO,
            )
            for mode in MODE_NAMES
        ],
    ),
]

_UNSCALED = rows_of("termwise", 0), rows_of("elementwise", 0)

_SCALING = [
    Claim(
        "unscaled-trails-sgemm",
        MEASURED_ACCURACY,
        "At s_b = 0, both modes are less accurate than SGEMM.",
        [
            check
            for mode in MODE_NAMES
            for check in on_both_distributions(
                f"{mode} / {KUNPENG}", rows_of(mode, 0), KUNPENG, at_least=1, over=UP_TO_ZERO
            )
        ],
    ),
    Claim(
        "unscaled-modes-alike",
        MEASURED_ACCURACY,
        "At s_b = 0 the two modes behave alike, with termwise slightly ahead near exponent 0.",
        [
            *on_both_distributions(
                "termwise / elementwise", *_UNSCALED, at_least=0.5, at_most=2, over=LOW_EXPONENTS
            ),
            *on_both_distributions(
                "the same at e = 0",
                *_UNSCALED,
                at_least=0.5,
                at_most=0.99,
                where={"offset_exponent": 0},
            ),
        ],
    ),
    Claim(
        "scaling-gain",
        MEASURED_ACCURACY,
        "At low exponents, s_b = 12 lowers the error by one to two orders of magnitude.",
        on_both_distributions(
            "s_b = 0 / s_b = 12",
            rows_of("termwise", 0),
            rows_of("termwise"),
            at_least=10,
            at_most=100,
            over=LOW_EXPONENTS,
        ),
    ),
    Claim(
        "six-is-too-small",
        MEASURED_ACCURACY,
        "At low exponents s_b = 6 is not enough: SGEMM beats it.",
        on_both_distributions(
            f"{KUNPENG} / s_b = 6",
            KUNPENG,
            rows_of("termwise", 6),
            at_most=BEATS,
            over=LOW_EXPONENTS,
        ),
    ),
]

_ADVANTAGE = [
    *(
        Claim(
            f"small-exponents-{name.lower()}",
            MEASURED_ACCURACY,
            f"At low exponents and s_b = 12, termwise beats {name}.",
            termwise_against({baseline: BEATS}, LOW_EXPONENTS, scale_exponent=12),
        )
        for name, baseline in BASELINES.items()
    ),
    Claim(
        "lead-special-to-small-exponents",
        "4.5",
        "Termwise's advantage is larger at some low exponent than at exponent 0.",
        [
            Check(
                f"termwise / {baseline} at the best low exponent, over that at e = 0, {name}",
                _best_ratio_over_that_at_zero(baseline, name),
                at_most=BEATS,
            )
            for baseline in BASELINES.values()
            for name in PAPER_DISTRIBUTIONS
        ],
        source="project",
    ),
]

CLAIMS = [*_AGAINST_HGEMM_AND_SGEMM, *_SCALING, *_ADVANTAGE]
