"""What the paper says of other methods, and of its own future on 8-bit words."""

from collections.abc import Mapping

import numpy as np

from sgemmcube.study.checks import BEATS, COMPARABLE, Check, Quantity, Sweep, ratio, values
from sgemmcube.study.claims import Claim
from sgemmcube.study.experiments.comparisons import on_both
from sgemmcube.study.methods import Method
from sgemmcube.study.table import Numbers, Table

HGEMM_ON_V100 = Method("HGEMM, FP32 out", engine="v100", bk=None, n_fused=None)
"""What Markidis et al. set out to refine."""

_ONE_SIDED = "markidis:products=2,rounding=nearest"
_EACH_PHI = Sweep("phi", "φ")
_LOGNORMAL: Mapping[str, str] = {"distribution": "lognormal"}
_OUR_READING = " (By our reading.)"


def _on_the_paper_s(of: str, to: str, at_most: float) -> list[Check]:
    return on_both(f"{of} / {to}", of, to, at_most=at_most)


def _on_lognormal(of: str, to: str, at_most: float) -> Check:
    return Check(f"{of} / {to}", ratio(of, to, **_LOGNORMAL), at_most=at_most, over=_EACH_PHI)


def _on_all(of: str, to: str, at_most: float) -> list[Check]:
    return [*_on_the_paper_s(of, to, at_most), _on_lognormal(of, to, at_most)]


def _reaches(method: str, lowest: int, highest: int) -> list[Check]:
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


def _growth_over_fp16_s(method: str, phi: int) -> Quantity:
    return lambda table: _growth(method, phi)(table) / _growth("ootomo_yokota", phi)(table)


def _gain_of_a_slice(table: Table) -> Numbers:
    """An error below FP32's unit roundoff leaves nothing to gain."""
    five, four = (table.numbers("error", method=name) for name in ("ozaki_1:slices=5", "ozaki_1"))
    return (five / four)[~(np.maximum(five, four) <= 2.0**-24)]


CLAIMS = [
    Claim(
        "ozaki-slices",
        "2.2",
        "More slices make the Ozaki scheme more accurate, until the final rounding limits it.",
        [Check("5 slices / 4, on every input", _gain_of_a_slice, at_most=BEATS)],
    ),
    Claim(
        "ozaki-dynamic-range",
        "2.2",
        "The Ozaki scheme's cost grows with the dynamic range: at a fixed cost, its error does.",
        [
            Check(f"{name}, φ = 4 / φ = 0", _growth(name, 4), at_least=COMPARABLE)
            for name in ("ozaki_1", "ozaki_2")
        ],
    ),
    Claim(
        "markidis-refines",
        "2.3",
        "Markidis et al.'s two refinements both reduce HGEMM's error." + _OUR_READING,
        [
            *_on_the_paper_s(_ONE_SIDED, HGEMM_ON_V100.name, BEATS),
            *_on_the_paper_s("markidis", HGEMM_ON_V100.name, BEATS),
        ],
    ),
    Claim(
        "markidis-trails-sgemm",
        "2.3",
        "Markidis et al.'s method trails SGEMM." + _OUR_READING,
        _on_the_paper_s("SGEMM", "markidis", BEATS),
    ),
    Claim(
        "egemm-beats-markidis",
        "2.3",
        "EGEMM-TC reduces the error of Markidis et al. (By our readings, each on its own GPU.)",
        _on_the_paper_s("egemm_tc", "markidis", BEATS),
    ),
    Claim(
        "egemm-trails-sgemm",
        "2.3",
        "EGEMM-TC cannot correct the engine's bias, and so trails SGEMM too." + _OUR_READING,
        _on_the_paper_s("SGEMM", "egemm_tc", BEATS),
    ),
    Claim(
        "ootomo-matches-sgemm",
        "2.3",
        "Ootomo and Yokota match SGEMM: on FP16 words in a limited range, and on TF32 words.",
        [
            *_on_the_paper_s("ootomo_yokota", "SGEMM", COMPARABLE),
            *_on_all("ootomo_yokota:tf32", "SGEMM", COMPARABLE),
        ],
    ),
    Claim(
        "ootomo-tf32-range",
        "2.3",
        "On TF32 words, Ootomo and Yokota cover all of FP32's exponents. (Checked up to 120: soon "
        "after, C overflows.)",
        _reaches("ootomo_yokota:tf32", -126, 120),
    ),
    Claim(
        "ape-chooses",
        "2.3",
        "APE's choice of words escapes FP16's overflow and underflow. (With its strict check.)",
        _reaches("ape:strict", -100, 100),
    ),
    Claim(
        "quantensor-tunable",
        "2.3",
        "QuanTensor gains accuracy with another pass, and with FP16 words for INT8." + _OUR_READING,
        [
            *_on_all("quantensor", "quantensor:passes=2", BEATS),
            *_on_all("quantensor:fp16,passes=2", "quantensor:passes=2", BEATS),
        ],
    ),
    Claim(
        "mixpert-beats-sgemm",
        "2.3",
        "MixPert has a lower error than SGEMM." + _OUR_READING,
        _on_all("mixpert", "SGEMM", BEATS),
    ),
    Claim(
        "eight-bits-narrow-range",
        "8",
        "On INT8 and FP8 words, the narrow range hurts considerably more than on FP16 words.",
        [
            Check(
                f"growth of the error from φ = 0 to {phi}, {name} / ootomo_yokota",
                _growth_over_fp16_s(name, phi),
                at_least=COMPARABLE,
            )
            for name in ("ozaki_1", "fp8_words")
            for phi in (1, 2)  # beyond which FP16 words overflow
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
            for check in _on_the_paper_s(name, "SGEMM", COMPARABLE)
        ],
        source="project",
    ),
]
