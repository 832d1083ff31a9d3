"""What the paper says of other methods, and of extending its own to 8-bit words."""

from collections.abc import Mapping

import numpy as np

from sgemmcube.study.claims import BEATS, COMPARABLE, Check, Claim, Quantity, Sweep, ratio, values
from sgemmcube.study.experiments.common import on_both_distributions
from sgemmcube.study.table import Numbers, Table
from sgemmcube.study.trials.methods import ALL_OF_K, GENERIC, HGEMM_FP32_OUT, KUNPENG

HGEMM_ON_V100 = HGEMM_FP32_OUT.with_options(engine="v100").with_blocks(ALL_OF_K, n_fused=None)
"""The plain FP16 product whose error Markidis et al. set out to reduce."""

_ONE_SIDED = "markidis:products=2,rounding=nearest"
_EACH_PHI = Sweep("phi", "φ")
_LOGNORMAL: Mapping[str, str] = {"distribution": "lognormal"}
_FROM_DESCRIPTION = " (Implemented from the published description.)"
_GPU_SGEMM = f" (The {GENERIC} stands in for the GPU's.)"


def _on_uniform(of: str, to: str, at_most: float) -> list[Check]:
    return on_both_distributions(f"{of} / {to}", of, to, at_most=at_most)


def _on_lognormal(of: str, to: str, at_most: float) -> Check:
    return Check(f"{of} / {to}", ratio(of, to, **_LOGNORMAL), at_most=at_most, over=_EACH_PHI)


def _on_every_input(of: str, to: str, at_most: float) -> list[Check]:
    return [*_on_uniform(of, to, at_most), _on_lognormal(of, to, at_most)]


def _covers_exponents(method: str, lowest: int, highest: int) -> list[Check]:
    def gaps(table: Table) -> float:
        (named,) = table.where(method=method).distinct("except_exponents")
        return len(str(named).split()) if named else 0

    return [
        Check(f"{method}, from e", values("lowest_exponent", method=method), at_most=lowest),
        Check(f"{method}, to e", values("highest_exponent", method=method), at_least=highest),
        Check(f"{method}, exponents in between that fail", gaps, at_most=0),
    ]


def _growth(method: str, phi: int) -> Quantity:
    """The error at `phi`, over that at φ = 0."""
    return ratio({"phi": phi}, {"phi": 0}, method=method, **_LOGNORMAL)


def _growth_relative_to_fp16(method: str, phi: int) -> Quantity:
    return lambda table: _growth(method, phi)(table) / _growth("ootomo_yokota", phi)(table)


def _five_slices_over_four(table: Table) -> Numbers:
    """Leave out inputs on which both errors are below FP32's unit roundoff: no gain is possible."""
    five, four = (table.numbers("error", method=name) for name in ("ozaki_1:slices=5", "ozaki_1"))
    return (five / four)[~(np.maximum(five, four) <= 2.0**-24)]


CLAIMS = [
    Claim(
        "ozaki-slices",
        "2.2",
        "More slices make the Ozaki scheme more accurate, until the final rounding limits it.",
        [Check("5 slices / 4, on every input", _five_slices_over_four, at_most=BEATS)],
    ),
    Claim(
        "ozaki-dynamic-range",
        "2.2",
        "The Ozaki scheme's cost grows with the dynamic range: at a fixed cost, its error grows.",
        [
            Check(f"{name}, φ = 4 / φ = 0", _growth(name, 4), at_least=COMPARABLE)
            for name in ("ozaki_1", "ozaki_2")
        ],
    ),
    Claim(
        "markidis-refines",
        "2.3",
        "Markidis et al.'s two refinements both reduce HGEMM's error." + _FROM_DESCRIPTION,
        [
            *_on_uniform(_ONE_SIDED, HGEMM_ON_V100.name, BEATS),
            *_on_uniform("markidis", HGEMM_ON_V100.name, BEATS),
        ],
    ),
    Claim(
        "markidis-trails-sgemm",
        "2.3",
        "Markidis et al.'s method is less accurate than SGEMM." + _GPU_SGEMM + _FROM_DESCRIPTION,
        _on_uniform(GENERIC, "markidis", BEATS),
    ),
    Claim(
        "egemm-beats-markidis",
        "2.3",
        "EGEMM-TC reduces the error of Markidis et al. (Both implemented from their descriptions, "
        "each on its own GPU's engine.)",
        _on_uniform("egemm_tc", "markidis", BEATS),
    ),
    Claim(
        "egemm-trails-sgemm",
        "2.3",
        "EGEMM-TC cannot correct the engine's rounding bias, and so is less accurate than SGEMM."
        + _GPU_SGEMM
        + _FROM_DESCRIPTION,
        _on_uniform(GENERIC, "egemm_tc", BEATS),
    ),
    Claim(
        "ootomo-matches-sgemm",
        "2.3",
        "Ootomo and Yokota match SGEMM: on FP16 words in a limited range, and on TF32 words."
        + _GPU_SGEMM,
        [
            *_on_uniform("ootomo_yokota", GENERIC, COMPARABLE),
            *_on_every_input("ootomo_yokota:tf32", GENERIC, COMPARABLE),
        ],
    ),
    Claim(
        "ootomo-tf32-range",
        "2.3",
        "On TF32 words, Ootomo and Yokota cover all of FP32's exponents. (Checked up to exponent "
        "120, soon after which C overflows.)",
        _covers_exponents("ootomo_yokota:tf32", -126, 120),
    ),
    Claim(
        "ape-chooses",
        "2.3",
        "APE's choice of words avoids FP16's overflow and underflow. (With its strict check.)",
        _covers_exponents("ape:strict", -100, 100),
    ),
    Claim(
        "quantensor-tunable",
        "2.3",
        "QuanTensor gains accuracy with another pass, and with FP16 words in place of INT8."
        + _FROM_DESCRIPTION,
        [
            *_on_every_input("quantensor", "quantensor:passes=2", BEATS),
            *_on_every_input("quantensor:fp16,passes=2", "quantensor:passes=2", BEATS),
        ],
    ),
    Claim(
        "mixpert-beats-sgemm",
        "2.3",
        "MixPert has a lower error than SGEMM." + _GPU_SGEMM + _FROM_DESCRIPTION,
        _on_every_input("mixpert", GENERIC, BEATS),
    ),
    Claim(
        "eight-bits-narrow-range",
        "8",
        "On INT8 and FP8 words, the narrow range costs considerably more accuracy than on FP16 "
        "words.",
        [
            Check(
                f"growth of the error from φ = 0 to {phi}, {name} / ootomo_yokota",
                _growth_relative_to_fp16(name, phi),
                at_least=COMPARABLE,
            )
            for name in ("ozaki_1", "fp8_words")
            for phi in (1, 2)  # at a larger φ, FP16 words overflow
        ],
    ),
    Claim(
        "extends-to-eight-bits",
        "8",
        "The approach extends to INT8 and FP8 units: a fixed number of words is comparable with "
        "SGEMM on the paper's inputs.",
        [
            check
            for name in ("ozaki_1", "fp8_words", "fp8_words:engine=h100")
            for check in _on_uniform(name, KUNPENG, COMPARABLE)
        ],
        source="project",
    ),
]
