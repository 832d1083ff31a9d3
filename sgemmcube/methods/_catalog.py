"""The one record for a way to multiply, and the list of the published ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube import gemm, methods
from sgemmcube._arithmetic import Arithmetic, EngineLike

from ._facts import FACTS, Cost, Settings, Standing

Function = Callable[..., NDArray[Any]]

_ENTRYWISE = (
    gemm,
    methods.ootomo_yokota,
    methods.cutlass_3xtf32,
    methods.cutlass_bf16x9,
    methods.triton,
    methods.xla,
    methods.markidis,
    methods.egemm_tc,
)


@dataclass(frozen=True)
class Method:
    """A function of two matrices at fixed options. Call it with the two operands.

    The function is `gemm`, `hgemm`, `sgemm`, one of `sgemmcube.methods`, or a user's own. What
    `FACTS` does not know of it is None.
    """

    function: Function
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those that are passed; the rest keep the function's defaults."""
    label: str | None = field(default=None, compare=False)
    """A name to show in place of the one that `name` would spell."""
    chosen_format: str | None = field(default=None, compare=False)
    """The word format that the function chose for certain operands: see `as_run_on`."""

    def __hash__(self) -> int:
        return hash((self.function, frozenset(self.options.items())))

    def __call__(self, a: ArrayLike, b: ArrayLike, **changes: object) -> NDArray[Any]:
        return self.function(a, b, **{**self.options, **changes})

    def with_options(self, **changes: object) -> "Method":
        """Return the same function, under the same label, with some options added or changed."""
        return replace(self, options={**self.options, **changes})

    @property
    def name(self) -> str:
        """The label, or else as `--method` takes it: "xla", "xla:bf16x9" or "ozaki_1:slices=3"."""
        if self.label is not None:
            return self.label
        spelled = ",".join(
            value if isinstance(value, str) and key == self.keywords[0] else f"{key}={value}"
            for key, value in self.options.items()
        )
        return getattr(self.function, "__name__", repr(self.function)) + (spelled and f":{spelled}")

    @property
    def keywords(self) -> list[str]:
        """The names of all the options that the function takes."""
        return list(self.settings)

    @property
    def settings(self) -> Settings:
        """The value of each option, with the defaults filled in."""
        return {**(_defaults(self.function) if self._is_known else {}), **self.options}

    @property
    def source(self) -> str | None:
        """Who published it."""
        return FACTS[self.function].source if self._is_known else None

    @property
    def standing(self) -> Standing | None:
        """How far it can be taken for what its authors ran."""
        return FACTS[self.function].standing if self._is_known else None

    @property
    def word_format(self) -> str | None:
        """The format of its words. If it chooses them by the data, see `as_run_on`."""
        return self._cost().word_format if self._is_known else None

    @property
    def products(self) -> int | None:
        """How many products of words it takes."""
        return self._cost().products if self._is_known else None

    @property
    def engine(self) -> EngineLike | None:
        """The matrix unit; None for integer words, whose products are exact on any."""
        return None if str(self.word_format).startswith("int") else self.settings.get("engine")

    @property
    def has_proved_bounds(self) -> bool:
        """Whether the error bounds are proved for it: only for the default words and engine."""
        if self.function is not gemm:
            return False
        scheme, engine = self.settings["scheme"], self.settings["engine"]
        try:
            return Arithmetic.from_options(scheme=scheme, engine=engine).is_default
        except ValueError:  # the engine lacks the scheme's words
            return False

    @property
    def is_entrywise(self) -> bool:
        """Whether each entry is known to depend on its own row of A and column of B alone."""
        return any(self.function is known for known in _ENTRYWISE)

    def as_run_on(self, a: ArrayLike, b: ArrayLike) -> "Method":
        """Return the record with the words and products that the function chooses for A and B."""
        if self.function is methods.cumpsgemm:
            return replace(self, chosen_format=methods.cumpsgemm_choice(a, b).word_format)
        if self.function is methods.ape:
            asked = self.settings["word_format"]
            return replace(self, chosen_format=methods.ape_choice(a, b, word_format=asked))
        return self

    @property
    def _is_known(self) -> bool:
        return any(self.function is known for known in FACTS)  # a user's may be unhashable

    def _cost(self) -> Cost:
        chosen = {"word_format": self.chosen_format} if self.chosen_format else {}
        return FACTS[self.function].cost({**self.settings, **chosen})


@cache
def _defaults(function: Function) -> Settings:
    _, _, *options = signature(function).parameters.values()
    return {option.name: option.default for option in options}


def sgemm(a: ArrayLike, b: ArrayLike) -> NDArray[Any]:
    """Multiply by the BLAS that NumPy runs, which is SGEMM for float32 operands."""
    product: NDArray[Any] = np.matmul(a, b)
    return product


SGEMM = Method(sgemm)

_PUBLISHED = [
    Method(methods.ootomo_yokota),
    Method(methods.ootomo_yokota, {"word_format": "tf32"}),
    Method(methods.cumpsgemm),
    Method(methods.cutlass_3xtf32),
    Method(methods.cutlass_bf16x9),
    Method(methods.triton),
    Method(methods.triton, {"precision": "bf16x3"}),
    Method(methods.triton, {"precision": "bf16x6"}),
    Method(methods.xla),
    Method(methods.xla, {"precision": "tf32x3"}),
    Method(methods.xla, {"precision": "bf16x3"}),
    Method(methods.xla, {"precision": "bf16x9"}),
    Method(methods.ape),
    Method(methods.ape, {"word_format": "bf16"}),
    Method(methods.ozaki_1),
    Method(methods.ozaki_1, {"slices": 5}),
    Method(methods.ozaki_2),
    Method(methods.ozaki_2, {"moduli": 9}),
    Method(methods.markidis),
    Method(methods.markidis, {"products": 2}),
    Method(methods.egemm_tc),
    Method(methods.quantensor),
    Method(methods.quantensor, {"word_format": "fp16", "passes": 2}),
    Method(methods.mixpert),
    Method(methods.mixpert, {"level": 3}),
    Method(methods.fp8_words),
    Method(methods.fp8_words, {"words": 3}),
    Method(methods.fp8_words, {"engine": "h100"}),
]

METHODS = {method.name: method for method in _PUBLISHED}
"""Each FP32 function of `sgemmcube.methods` at its defaults, and its chief variants."""

FP64_METHODS = {f.__name__: Method(f) for f in (methods.ozaki_1_fp64, methods.ozaki_2_fp64)}
"""These stand apart, since the command line and the study hold all matrices in FP32."""
