"""A whole call, from FP32 operands to the result: the four stages that the search chooses."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube import round_to
from sgemmcube._arithmetic import (
    WORD_FORMATS,
    EngineName,
    Rounding,
    WordFormat,
    WordFormatName,
    find_engine,
)
from sgemmcube._core.conversions import to_odd_fp32
from sgemmcube._core.operands import FP32Array, as_fp32, as_real_array
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.candidate import (
    EXACT,
    IN_FP64,
    Candidate,
    OutputFormat,
    Step,
    round_output,
)
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.methods import word_of
from sgemmcube.probe._search.orders import Region
from sgemmcube.probe._search.products import Products, same
from sgemmcube.probe._wording import ROUNDINGS

Narrowing = Literal["through fp32", "directly"]
"""How operands wider than FP32 become words. Rounding twice differs from once next to a tie."""


def narrowed(name: str, x: ArrayLike, narrowing: Narrowing | None) -> FP32Array:
    """Return an operand in FP32. "directly" rounds to odd, which makes a second rounding exact."""
    nearest = as_fp32(name, x, refuse_overflow=True)
    return to_odd_fp32(as_real_array(name, x)) if narrowing == "directly" else nearest


class Conversion(NamedTuple):
    """How operands become single words. Without a format, they are left for a method to split."""

    word_format: WordFormatName | None = None
    rounding: Rounding = "nearest"
    range_policy: Literal["ignore", "saturate"] = "ignore"
    flush: bool = False

    @property
    def least_normal(self) -> float:
        """The smallest normal word."""
        return WORD_FORMATS[self.word_format or "fp32"].least_normal

    def words(self, x: FP32Array) -> FP32Array:
        """Convert one operand."""
        if self.word_format:
            x = round_to(x, self.word_format, self.rounding, range_policy=self.range_policy)
        return np.where(np.abs(x) < self.least_normal, np.float32(0), x) if self.flush else x

    def applied_to(self, products: Products) -> Products:
        """Convert both operands."""
        a, b = self.words(products.a), self.words(products.b)
        return products._replace(a=a, b=b, word_format=self.word_format)

    def changes(self, products: Products) -> bool:
        """Say whether the words differ from the operands."""
        return not all(same(self.words(x), x).all() for x in (products.a, products.b))

    def describe(self) -> str:
        """Describe the conversion in words."""
        text = "not rounded"
        if self.word_format:
            text = f"rounded to {self.word_format.upper()}, {ROUNDINGS[self.rounding]}"
        if self.range_policy == "saturate":
            text += ", saturating"
        return f"{text}, with subnormals flushed to zero" if self.flush else text


class Model(NamedTuple):
    """The conversion of the operands, the candidate that multiplies them, and d's format."""

    conversion: Conversion
    candidate: Candidate
    output_format: OutputFormat
    k: int
    narrowing: Narrowing | None = None
    """None if FP32 held the operands that were explained."""
    regions: tuple[Region, ...] = ()
    """The entries that take other orders than the candidate's."""
    epilogue: Epilogue = Epilogue()
    has_c: bool = False

    @classmethod
    def of(
        cls, products: Products, conversion: Conversion, candidate: Candidate = EXACT
    ) -> "Model":
        """Return a model of some measured products."""
        model = cls(conversion, candidate, products.output_format, products.k)
        return model._replace(epilogue=products.epilogue, has_c=products.c is not None)

    @property
    def method(self) -> Method | None:
        """The scheme or published method that splits the operands, if one does."""
        method = self.candidate.multiplier
        return method if isinstance(method, Method) and method != IN_FP64 else None

    @property
    def step(self) -> Step | None:
        """The engine's step, as a record where one describes it. None if no engine takes part."""
        multiplier = self.candidate.multiplier
        if not isinstance(multiplier, Method):
            return multiplier
        if (engine := multiplier.engine) is None:
            return None
        return (
            named(self._word)[engine]
            if isinstance(engine, str)
            else find_engine(engine, self._word)
        )

    @property
    def names(self) -> tuple[EngineName, ...]:
        """The named engines that take that step."""
        return tuple(name for name, step in named(self._word).items() if step == self.step)

    @property
    def _word(self) -> WordFormat:
        method = self.method
        return word_of(method) if method else WORD_FORMATS[self.conversion.word_format or "fp32"]

    def multiply(self, a: FP32Array, b: FP32Array, c: FP32Array | None = None) -> FP32Array:
        """Compute the call, on matrices or stacks."""
        x, y = self.conversion.words(a), self.conversion.words(b)
        sums = self.epilogue.apply(lambda start: self._sums(x, y, start), c)
        return round_output(sums, self.output_format)

    def _sums(self, x: FP32Array, y: FP32Array, start: FP32Array | None) -> FP32Array:
        sums = self.candidate.multiply(x, y, start, self.conversion.word_format)
        for order, shape, blocks in self.regions:
            if sums.shape[-2:] != shape:
                raise ValueError(
                    f"this product is {sums.shape[-2]} x {sums.shape[-1]}, but the one that was "
                    f"explained is {shape[0]} x {shape[1]}, and its library chooses each entry's "
                    "order by the shape; explain a result of this shape"
                )
            candidate = self.candidate._replace(order=order)
            other = candidate.multiply(x, y, start, self.conversion.word_format)
            for block in blocks:
                i, j = np.ix_(*block)
                sums[..., i, j] = other[..., i, j]
        return sums
