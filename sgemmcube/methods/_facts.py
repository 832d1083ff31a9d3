"""What is known of each function that multiplies: where it comes from, and what it costs."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from sgemmcube import gemm, hgemm, methods
from sgemmcube._arithmetic import SCHEMES

Settings = Mapping[str, Any]
"""The value of each of a function's options, with its defaults filled in."""


class Standing(StrEnum):
    """How far a function can be taken for what its authors ran."""

    TO_THE_BIT = "to the bit"
    OUR_READING = "our reading"
    FUTURE_WORK = "future work"


class Cost(NamedTuple):
    """The products of words that one product of matrices takes."""

    word_format: str
    products: int


class Facts(NamedTuple):
    """`gemm` and `hgemm` have no standing: they define their own bits."""

    source: str
    standing: Standing | None
    cost: Callable[[Settings], Cost]


def _pairs(words: int) -> int:
    """Count the products ij with i + j < `words`."""
    return words * (words + 1) // 2


def _of_scheme(settings: Settings) -> Cost:
    scheme = SCHEMES[settings["scheme"]]
    return Cost(scheme.word_format.name.lower(), len(scheme.products))


def _of_precision(settings: Settings) -> Cost:
    word_format, _, products = settings["precision"].partition("x")
    return Cost(word_format, int(products))


def _of_ape(settings: Settings) -> Cost:
    return Cost("bf16", 6) if settings["word_format"] == "bf16" else Cost("fp16", 3)


_BIT, _READING, _FUTURE = Standing

_OZAKI_1 = Facts("Ootomo et al., ozIMMU", _BIT, lambda x: Cost("int8", _pairs(x["slices"])))
_OZAKI_2 = Facts("Uchino et al., GEMMul8", _BIT, lambda x: Cost("int8", x["moduli"] + 1))

FACTS: dict[Callable[..., Any], Facts] = {
    gemm: Facts("Xue et al., SGEMM-cube", None, _of_scheme),
    hgemm: Facts("plain FP16", None, lambda _: Cost("fp16", 1)),
    methods.ootomo_yokota: Facts(
        "Ootomo and Yokota, wmma_extension", _BIT, lambda x: Cost(x["word_format"], 3)
    ),
    methods.cumpsgemm: Facts(
        "Ootomo et al., cuMpSGEMM", _BIT, lambda x: Cost(x.get("word_format", "fp16"), 3)
    ),
    methods.cutlass_3xtf32: Facts("NVIDIA's CUTLASS", _BIT, lambda _: Cost("tf32", 3)),
    methods.cutlass_bf16x9: Facts("NVIDIA's CUTLASS", _BIT, lambda _: Cost("bf16", 9)),
    methods.triton: Facts("Triton", _BIT, _of_precision),
    methods.xla: Facts("XLA", _BIT, _of_precision),
    methods.ape: Facts("Ma et al., APE", _BIT, _of_ape),
    methods.ozaki_1: _OZAKI_1,
    methods.ozaki_1_fp64: _OZAKI_1,
    methods.ozaki_2: _OZAKI_2,
    methods.ozaki_2_fp64: _OZAKI_2,
    methods.markidis: Facts("Markidis et al.", _READING, lambda x: Cost("fp16", x["products"])),
    methods.egemm_tc: Facts("Feng et al., EGEMM-TC", _READING, lambda _: Cost("fp16", 4)),
    methods.quantensor: Facts(
        "Li et al., QuanTensor", _READING, lambda x: Cost(x["word_format"], _pairs(x["passes"]))
    ),
    methods.mixpert: Facts(
        "Lin et al., MixPert", _READING, lambda x: Cost("int8", _pairs(x["level"]))
    ),
    methods.fp8_words: Facts(
        "the paper's conclusion", _FUTURE, lambda x: Cost(x["word_format"], _pairs(x["words"]))
    ),
}
