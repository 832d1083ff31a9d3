"""The options that decide a product's bits, checked against each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from .arguments import quoted, require_choice
from .engines import CUBE, find_engine
from .errors import Message, Option
from .formats import FP16, find_format
from .schemes import SCHEMES, Scheme
from .splitting import Splitting, require_scale_exponent
from .steps import Engine

Mode = Literal["termwise", "elementwise", "reordered"]
RangePolicy = Literal["auto", "check", "ignore", "saturate", "rescale"]
SplitPolicy = Literal["check", "ignore", "saturate"]
"""The range policies that act on each entry alone, and so need no product."""

MODES: tuple[Mode, ...] = get_args(Mode)
RANGE_POLICIES: tuple[RangePolicy, ...] = get_args(RangePolicy)
SPLIT_POLICIES: tuple[SplitPolicy, ...] = get_args(SplitPolicy)
_POLICIES_FOR_ANY_WORDS = ("check", "ignore")


@dataclass(frozen=True, eq=False)  # hashed by identity, which is quick
class Arithmetic:
    """All that a kernel needs to know of `gemm`'s arithmetic options."""

    mode: Mode
    scheme: Scheme
    engine: Engine
    splittings: tuple[Splitting, Splitting]
    """How A, and how B, is split into words."""
    range_policy: RangePolicy = "ignore"

    @classmethod
    def from_options(
        cls,
        mode: object = "termwise",
        scale_exponent: object = 12,
        range_policy: object = None,
        scheme: object = "fp16x3",
        engine: object = "cube",
    ) -> "Arithmetic":
        """Look the options up, and refuse a combination that has no defined meaning."""
        record = SCHEMES[require_choice("scheme", scheme, SCHEMES)]
        exponent = require_scale_exponent(scale_exponent)
        mode = require_choice("mode", mode, MODES)
        if range_policy is None:
            # Whoever chooses other words is studying them, and wants to see where they fail.
            range_policy = "auto" if (scheme, exponent) == ("fp16x3", 12) else "check"
        policy = require_choice("range_policy", range_policy, RANGE_POLICIES)
        word_format = record.word_format
        step = find_engine(engine, word_format)
        scale = exponent if word_format is FP16 else 0
        of_a, of_b = (
            Splitting(word_format, words, scale, record.rounding, policy == "saturate")
            for words in record.words
        )
        if word_format is not FP16 and policy not in _POLICIES_FOR_ANY_WORDS:
            raise ValueError(
                f"range_policy {policy!r} is defined for FP16 words, but scheme {scheme!r} has "
                f"{word_format.name} ones, which have FP32's exponents; "
                f"choose from {quoted(_POLICIES_FOR_ANY_WORDS)}"
            )
        if policy in ("auto", "rescale") and of_a.window.binades < 1:
            raise ValueError(
                Message(
                    f"scheme {scheme!r} has no window to rescale into at ",
                    Option("scale_exponent", exponent),
                    fix=["use a smaller one"],
                )
            )
        return cls(mode, record, step, (of_a, of_b), policy)

    @classmethod
    def of_words(cls, engine: object, word_format: object) -> "Arithmetic":
        """Return the arithmetic of `mma`: one product, of operands that are words already."""
        word = find_format(word_format)
        whole = Splitting(word, words=1, scale_exponent=0)
        return cls(
            "elementwise", Scheme(word, ((0, 0),)), find_engine(engine, word), (whole, whole)
        )

    @cached_property
    def is_default(self) -> bool:
        """Whether the words and the engine are the default ones, in any mode and at any scale."""
        default = (self.scheme, self.engine) == (SCHEMES["fp16x3"], CUBE)
        return default and not self.splittings[0].saturate

    @property
    def hides_overflow(self) -> bool:
        """Whether a sum can overflow FP32 and yet stay finite, as IEEE's do toward zero."""
        engine = self.engine
        stays_finite = engine.rounding == "zero" and engine.summation != "fused"
        return stays_finite and self.scheme.word_format is not FP16

    @property
    def weights(self) -> tuple[float, ...]:
        """The power of two, 1/s**(i + j), that brings each product to the scale of C."""
        exponent = self.splittings[0].scale_exponent
        return tuple(2.0 ** (-exponent * (i + j)) for i, j in self.scheme.products)
