"""Every method and its chief variants, as records: for the command line, study and bench."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from inspect import signature

from numpy.typing import ArrayLike

from sgemmcube import methods
from sgemmcube._core.operands import FP32Array


class Standing(StrEnum):
    """How far a function can be taken for what its authors ran."""

    TO_THE_BIT = "to the bit"
    TO_ONE_ULP = "to one ulp"
    OUR_READING = "our reading"
    FUTURE_WORK = "future work"


@dataclass(frozen=True)
class Method:
    """One function of `sgemmcube.methods`, at fixed options. Call it with two operands."""

    function: Callable[..., FP32Array]
    standing: Standing
    source: str
    word_format: str
    products: int
    """Of words. If the method chooses its words, see `as_run_on`."""
    options: Mapping[str, object] = field(default_factory=dict)
    """Empty for the function's defaults."""

    @property
    def name(self) -> str:
        """As `--method` takes it: "xla", "xla:bf16x9" or "ozaki_1:slices=3"."""
        first = keywords(self.function)[0]
        spelled = ",".join(
            value if key == first and isinstance(value, str) else f"{key}={value}"
            for key, value in self.options.items()
        )
        return self.function.__name__ + (spelled and f":{spelled}")

    @property
    def engine(self) -> str | None:
        """None for integer words, whose products are exact."""
        if self.word_format.startswith("int"):
            return None
        default = signature(self.function).parameters["engine"].default
        return str(self.options.get("engine", default))

    def as_run_on(self, a: ArrayLike, b: ArrayLike) -> "Method":
        """Return the record with the words and products that the method chooses for A and B."""
        if self.function is methods.cumpsgemm:
            return replace(self, word_format=methods.cumpsgemm_choice(a, b).word_format)
        if self.function is methods.ape:
            asked = str(self.options.get("word_format", "auto"))
            if methods.ape_choice(a, b, word_format=asked) == "bf16":
                return replace(METHODS["ape:bf16"], options=self.options)
        return self

    def __call__(self, a: ArrayLike, b: ArrayLike, **changes: object) -> FP32Array:
        return self.function(a, b, **{**self.options, **changes})


def keywords(function: Callable[..., FP32Array]) -> list[str]:
    """Return the names of a method's options."""
    return list(signature(function).parameters)[2:]


def _family(default: Method, *variants: tuple[str, int, Mapping[str, object]]) -> list[Method]:
    """Each variant is a word format, a count of products, and options."""
    return [default] + [
        replace(default, word_format=word_format, products=products, options=options)
        for word_format, products, options in variants
    ]


_BIT, _ULP, _READING, _FUTURE = Standing
_RECORDS = [
    *_family(
        Method(methods.ootomo_yokota, _BIT, "Ootomo and Yokota, wmma_extension", "fp16", 3),
        ("tf32", 3, {"word_format": "tf32"}),
    ),
    Method(methods.cumpsgemm, _BIT, "Ootomo et al., cuMpSGEMM", "fp16", 3),
    Method(methods.cutlass_3xtf32, _BIT, "NVIDIA's CUTLASS", "tf32", 3),
    *_family(
        Method(methods.triton, _BIT, "Triton", "tf32", 3),
        ("bf16", 3, {"precision": "bf16x3"}),
        ("bf16", 6, {"precision": "bf16x6"}),
    ),
    *_family(
        Method(methods.xla, _BIT, "XLA", "bf16", 6),
        ("tf32", 3, {"precision": "tf32x3"}),
        ("bf16", 3, {"precision": "bf16x3"}),
        ("bf16", 9, {"precision": "bf16x9"}),
    ),
    *_family(
        Method(methods.ape, _BIT, "Ma et al., APE", "fp16", 3),
        ("bf16", 6, {"word_format": "bf16"}),
    ),
    *_family(
        Method(methods.ozaki_1, _BIT, "Ootomo et al., ozIMMU", "int8", 10),
        ("int8", 15, {"slices": 5}),
    ),
    *_family(
        Method(methods.ozaki_2, _ULP, "Uchino et al., GEMMul8", "int8", 8),
        ("int8", 10, {"moduli": 9}),
    ),
    *_family(
        Method(methods.markidis, _READING, "Markidis et al.", "fp16", 4),
        ("fp16", 2, {"products": 2}),
    ),
    Method(methods.egemm_tc, _READING, "Feng et al., EGEMM-TC", "fp16", 4),
    *_family(
        Method(methods.quantensor, _READING, "Li et al., QuanTensor", "int8", 6),
        ("fp16", 3, {"word_format": "fp16", "passes": 2}),
    ),
    *_family(
        Method(methods.mixpert, _READING, "Lin et al., MixPert", "int8", 10),
        ("int8", 6, {"level": 3}),
    ),
    *_family(
        Method(methods.fp8_words, _FUTURE, "the paper's conclusion", "e4m3", 15),
        ("e4m3", 6, {"words": 3}),
        ("e4m3", 15, {"engine": "h100"}),
    ),
]

METHODS = {method.name: method for method in _RECORDS}
