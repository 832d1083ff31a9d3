"""The paper's accuracy experiments: error against offset exponent, and against size."""

import math
from collections.abc import Iterable, Mapping

from sgemmcube.study.claims import (
    BEATS,
    COMPARABLE,
    Check,
    Claim,
    Quantity,
    Selection,
    ratio,
    spread,
    values,
)
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import EACH_MODE, HGEMMS, SGEMM
from sgemmcube.study.table import Condition, Row, between

_SCALE_EXPONENTS = (0, 6, 12)
_WINDOW = between(-14, 14)
_SMALL = -12
"""The paper's "low-exponent regime", taken as where its Rule 1 says that residuals vanish."""

MAIN_EXPONENTS = (-18, -14, -12, -8, -4, -2, 0, 6, 14)
"""Those of the default run: closest where the three scale exponents give out."""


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
    **where: Condition,
) -> list[Check]:
    """Check a ratio of errors on each of the paper's distributions."""
    return [
        Check(f"{what}, {name}", ratio(of, to, distribution=name, **where), at_least, at_most)
        for name in PAPER_DISTRIBUTIONS
    ]


def termwise_against(limits: Mapping[str, float], **where: Condition) -> list[Check]:
    """Check that termwise's error is at most some multiple of each rival's."""
    return [
        check
        for rival, limit in limits.items()
        for check in on_both(
            f"termwise / {rival}", "termwise", rival, at_least=-math.inf, at_most=limit, **where
        )
    ]


def _exponent_sweep(lab: Lab) -> list[Row]:
    side, exponents = lab.size((128, MAIN_EXPONENTS), (256, tuple(range(-24, 15))))
    return lab.errors(
        (
            Inputs(name, side, PAPER_K, side, exponent)
            for name in PAPER_DISTRIBUTIONS
            for exponent in exponents
        ),
        [
            *HGEMMS,
            SGEMM,
            *(m.varied(scale_exponent=s) for m in EACH_MODE for s in _SCALE_EXPONENTS),
        ],
    )


def _at(method: str, scale_exponent: int = 12) -> Selection:
    return {"method": method, "scale_exponent": scale_exponent}


def _in_window(what: str, of: str, to: str, **limit: float) -> list[Check]:
    return on_both(what, _at(of), _at(to), offset_exponent=_WINDOW, **limit)


def _hgemm_error(distribution: str) -> Quantity:
    return values("error", method="HGEMM, FP16 out", distribution=distribution, offset_exponent=0)


EXPONENT = Experiment(
    "exponent",
    "Error against offset exponent",
    "emulated",
    "Entries are uniform in [-2^e, 2^e] (signed) or in [0, 2^e] (non-negative), at k = 2816. "
    "HGEMM's FP16 output underflows at the left and overflows at the right.",
    _exponent_sweep,
    Panel("offset_exponent", "error").for_each(
        distribution=PAPER_DISTRIBUTIONS, scale_exponent=_SCALE_EXPONENTS
    ),
    across=3,
    claims=[
        Claim(
            "hgemm-error",
            "FP16 HGEMM errs by about 1e-4.",
            [
                Check(f"its error at exponent 0, {name}", _hgemm_error(name), 2e-5, 5e-4)
                for name in PAPER_DISTRIBUTIONS
            ],
        ),
        Claim(
            "beats-hgemm",
            "Inside the window, the method is far more accurate than HGEMM.",
            _in_window("termwise / HGEMM", "termwise", "HGEMM, FP16 out", at_most=0.01),
        ),
        Claim(
            "matches-sgemm",
            "Inside the window and at k = 2816, the paper's two modes are comparable with SGEMM.",
            [
                *_in_window("termwise / SGEMM", "termwise", "SGEMM", at_most=COMPARABLE),
                *_in_window("elementwise / SGEMM", "elementwise", "SGEMM", at_most=COMPARABLE),
            ],
        ),
        Claim(
            "scaling-gain",
            "At a small exponent (-12), s_b = 12 gains at least an order of magnitude.",
            on_both(
                "s_b = 0 / s_b = 12",
                _at("termwise", 0),
                _at("termwise"),
                at_least=10,
                offset_exponent=_SMALL,
            ),
        ),
        Claim(
            "six-is-too-small",
            "s_b = 6 is not enough: at exponent -14, SGEMM beats it.",
            on_both(
                "SGEMM / s_b = 6", "SGEMM", _at("termwise", 6), at_most=BEATS, offset_exponent=-14
            ),
        ),
        *(
            Claim(
                f"small-exponents-{rival.lower()}",
                f"At a small exponent (-12) and s_b = 12, termwise beats {rival}.",
                termwise_against({rival: BEATS}, scale_exponent=12, offset_exponent=_SMALL),
            )
            for rival in ("elementwise", "SGEMM")
        ),
    ],
)

_METHODS = [SGEMM, *EACH_MODE]
_FULL_SIDES = [128, 256, 512, 1024, 2048, 2816]


def _growing_m_and_n(lab: Lab) -> list[Row]:
    sides = lab.size([128, 192, 256], _FULL_SIDES)
    return lab.errors((case for side in sides for case in over_k([PAPER_K], side)), _METHODS)


def _growing_all(lab: Lab) -> list[Row]:
    sides = lab.size([128, 256, 512], _FULL_SIDES)
    return lab.errors((case for side in sides for case in over_k([side], side)), _METHODS)


ERROR_MN = Experiment(
    "error-mn",
    "Error against m and n",
    "emulated",
    "m = n grows, at k = 2816 and offset exponent 0.",
    _growing_m_and_n,
    Panel("m", "error", x_label="m = n").for_each(distribution=PAPER_DISTRIBUTIONS),
    claims=[
        Claim(
            "independent-of-mn",
            "The error hardly depends on m and n.",
            [
                Check(
                    f"termwise's largest error / smallest, {name}",
                    spread("error", method="termwise", distribution=name),
                    at_most=1.1,
                )
                for name in PAPER_DISTRIBUTIONS
            ],
        )
    ],
)

ERROR_K = Experiment(
    "error-k",
    "Error against k",
    "emulated",
    "k grows, at m = n = 128 and offset exponent 0.",
    lambda lab: lab.errors(deep(lab), _METHODS),
    Panel("k", "error").for_each(distribution=PAPER_DISTRIBUTIONS),
    claims=[
        Claim(
            f"deep-{rival.lower()}",
            f"As k grows from 2816, termwise consistently beats {rival}.",
            termwise_against({rival: BEATS}, k=between(PAPER_K)),
        )
        for rival in ("elementwise", "SGEMM")
    ],
)

ERROR_MKN = Experiment(
    "error-mkn",
    "Error against m, k and n",
    "emulated",
    "m = k = n grows, at offset exponent 0.",
    _growing_all,
    Panel("k", "error", x_label="m = k = n").for_each(distribution=PAPER_DISTRIBUTIONS),
    claims=[
        Claim(
            "large-products",
            "With all three sizes at 512 or more, termwise beats elementwise and SGEMM.",
            termwise_against({"elementwise": BEATS, "SGEMM": BEATS}, k=between(512)),
        )
    ],
)
