"""The last stage of a kernel, which makes alpha * AB + beta * C of its sums."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from sgemmcube._core.operands import FP32Array

Addition = Literal["first", "last", "fused with alpha", "fused with beta"]


class Epilogue(NamedTuple):
    """The factors, and how C is added: as the start of the sums, or to their result."""

    alpha: float = 1.0
    beta: float = 1.0
    addition: Addition = "first"
    """"first" needs an `alpha` of 1."""

    @classmethod
    def candidates(cls, alpha: float, beta: float, has_c: bool) -> list["Epilogue"]:
        """Return the ways that may give other bits than each other, the likeliest first."""
        if not has_c:
            return [cls() if alpha == 1 else cls(alpha, 1.0, "last")]
        may_differ: dict[Addition, bool] = {
            "last": True,
            "fused with alpha": abs(math.frexp(alpha)[0]) != 0.5,
            "fused with beta": abs(math.frexp(beta)[0]) != 0.5,
            "first": alpha == 1,
        }
        return [cls(alpha, beta, addition) for addition, is_new in may_differ.items() if is_new]

    def apply(
        self, multiply: Callable[[FP32Array | None], FP32Array], c: FP32Array | None
    ) -> FP32Array:
        """Run `multiply`, which takes the start of its sums, and finish them."""
        alpha, beta = np.float32(self.alpha), np.float32(self.beta)
        if self.addition == "first":
            return multiply(c if c is None or beta == 1 else beta * c)
        if c is None:
            return alpha * multiply(None)
        # A product of FP32 numbers is exact in FP64, which so stands in for a fused multiply-add.
        x = np.float64(alpha) if self.addition == "fused with alpha" else alpha
        y = np.float64(beta) if self.addition == "fused with beta" else beta
        return np.asarray(x * multiply(None) + y * c, np.float32)

    def spell_addend(self) -> str:
        """Return Python for beta * C."""
        return self._spell_product(self.beta, "np.float32(c)", "fused with beta")

    def spell(self, has_c: bool) -> str | None:
        """Return the Python that finishes the sums `d`, if anything is left to do."""
        if self.addition == "first":
            return None
        scaled = self._spell_product(self.alpha, "d", "fused with alpha")
        if not has_c:
            return f"d = {scaled}"
        total = f"{scaled} + {self.spell_addend()}"
        return f"d = {total}" if self.addition == "last" else f"d = np.float32({total})"

    def _spell_product(self, factor: float, array: str, if_fused: Addition) -> str:
        if self.addition == if_fused:
            return f"np.float64({float(np.float32(factor))}) * {array}"
        return array if factor == 1 else f"np.float32({factor}) * {array}"
