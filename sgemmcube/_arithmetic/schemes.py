"""Which words an operand is split into, and which of their products are kept."""

from dataclasses import dataclass
from typing import Literal

from .formats import BF16, FP16, TF32, Rounding, WordFormat

SchemeName = Literal[
    "fp16x3", "fp16x1", "fp16x2", "fp16x4", "fp16x3-rz",
    "bf16x1", "bf16x3", "bf16x6", "bf16x9", "tf32x1", "tf32x3",
]  # fmt: skip


@dataclass(frozen=True)
class Scheme:
    """How operands are split into words, and which products of words are kept.

    A product (i, j) multiplies word i of A by word j of B; word 0 is the high one.
    Products are listed by rising i + j, then falling i: the order in which the modes take them.
    """

    word_format: WordFormat
    products: tuple[tuple[int, int], ...]
    rounding: Rounding = "nearest"

    @property
    def words(self) -> tuple[int, int]:
        """How many words of A, and of B, the products use."""
        return 1 + max(i for i, _ in self.products), 1 + max(j for _, j in self.products)


_HH, _LH, _HL, _LL = (0, 0), (1, 0), (0, 1), (1, 1)
_SIX = (_HH, _LH, _HL, (2, 0), _LL, (0, 2))

SCHEMES: dict[SchemeName, Scheme] = {
    "fp16x3": Scheme(FP16, (_HH, _LH, _HL)),
    "fp16x1": Scheme(FP16, (_HH,)),
    "fp16x2": Scheme(FP16, (_HH, _LH)),
    "fp16x4": Scheme(FP16, (_HH, _LH, _HL, _LL)),
    "fp16x3-rz": Scheme(FP16, (_HH, _LH, _HL), rounding="zero"),
    "bf16x1": Scheme(BF16, (_HH,)),
    "bf16x3": Scheme(BF16, (_HH, _LH, _HL)),
    "bf16x6": Scheme(BF16, _SIX),
    "bf16x9": Scheme(BF16, (*_SIX, (2, 1), (1, 2), (2, 2))),
    "tf32x1": Scheme(TF32, (_HH,)),
    "tf32x3": Scheme(TF32, (_HH, _LH, _HL)),
}
