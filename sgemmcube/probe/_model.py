"""A whole call, from FP32 operands to the result: as a function, and as Python source."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube import Blocking, round_to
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
from sgemmcube.probe._search.candidate import IN_FP64, Candidate, OutputFormat, Step, round_output
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.methods import word_of
from sgemmcube.probe._search.orders import ONE_RUN, Order
from sgemmcube.probe._search.products import Products
from sgemmcube.probe._wording import ROUNDINGS, spell_step

Narrowing = Literal["through fp32", "directly"]
"""How operands wider than FP32 become words. Rounding twice differs from once next to a tie."""


def narrowed(name: str, x: ArrayLike, narrowing: Narrowing | None) -> FP32Array:
    """Return an operand in FP32. "directly" rounds to odd, which makes a second rounding exact."""
    nearest = as_fp32(name, x, refuse_overflow=True)
    return to_odd_fp32(as_real_array(name, x)) if narrowing == "directly" else nearest


class Conversion(NamedTuple):
    """How operands become single words. Without a format, they stay in FP32."""

    word_format: WordFormatName | None = None
    rounding: Rounding = "nearest"
    range_policy: Literal["ignore", "saturate"] = "ignore"
    flush: bool = False

    @property
    def least_normal(self) -> float:
        """The smallest normal word. TF32 has the exponents of FP32."""
        return WORD_FORMATS[self.word_format or "tf32"].least_normal

    def words(self, x: FP32Array) -> FP32Array:
        """Convert one operand."""
        if self.word_format:
            x = round_to(x, self.word_format, self.rounding, range_policy=self.range_policy)
        return np.where(np.abs(x) < self.least_normal, np.float32(0), x) if self.flush else x

    def applied_to(self, products: Products) -> Products:
        """Convert both operands."""
        a, b = self.words(products.a), self.words(products.b)
        return products._replace(a=a, b=b, word_format=self.word_format)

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
    takes_words: bool = False
    """Whether the Python may assume that its operands are words already."""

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
        return word_of(method) if method else WORD_FORMATS[self.conversion.word_format or "tf32"]

    def multiply(self, a: FP32Array, b: FP32Array) -> FP32Array:
        """Compute the call, on matrices or stacks."""
        x, y = self.conversion.words(a), self.conversion.words(b)
        sums = self.candidate.multiply(x, y, None, self.conversion.word_format)
        return round_output(sums, self.output_format)

    def python(self, b_is_vector: bool = False) -> str:
        """Return statements that compute `d` from `a` and `b` with public functions."""
        body = "\n".join(self._statements(b_is_vector))
        modules = {"np.": "import numpy as np", "sgemmcube.": "import sgemmcube"}
        imports = [statement for prefix, statement in modules.items() if prefix in body]
        return "\n".join([*imports, body])

    def _statements(self, b_is_vector: bool) -> Iterator[str]:
        word_format, rounding, range_policy, flush = self.conversion
        x, y = "ab"
        if self.narrowing == "through fp32":
            yield "x, y = (np.asarray(v, np.float32) for v in (a, b))"
            x, y = "xy"
        if word_format and not self.takes_words:
            options = f"{word_format!r}, {rounding!r}, range_policy={range_policy!r}"
            yield f"x, y = (sgemmcube.round_to(v, {options}) for v in ({x}, {y}))"
            x, y = "xy"
        if flush:
            least = f"2.0**{int(np.log2(self.conversion.least_normal))}"
            yield f"x, y = (np.where(np.abs(v) < {least}, 0, v) for v in ({x}, {y}))"
            x, y = "xy"
        order = self.candidate.order
        if order == ONE_RUN or (order.is_within_mma and not self.method):
            yield f"d = {self._call(x, y, order.chunk)}"
        else:
            yield f"parts = {_spell_parts(order, self.k)}"
            of_b = f"{y}[k]" if b_is_vector else f"{y}[..., k, :]"
            yield f"s = [{self._call(f'{x}[..., k]', of_b)} for k in parts]"
            names = [f"s[{i}]" for i in range(len(order.parts(self.k)))]
            in_pairs = order.add_up(names, "({} + {})".format)[1:-1]
            yield f"d = {in_pairs if order.in_pairs else 'sum(s)'}"
        if self.output_format != "fp32":
            yield f"d = sgemmcube.round_to(d, {self.output_format!r}, range_policy='ignore')"

    def _call(self, x: str, y: str, drain: int | None = None) -> str:
        multiplier = self.candidate.multiplier
        if multiplier == IN_FP64:
            return f"np.matmul({x}, {y}, dtype=np.float64).astype(np.float32)"
        if isinstance(multiplier, Method):
            return spell_method(multiplier, x, y)
        options = f"engine={spell_step(multiplier)}, word_format={self.conversion.word_format!r}"
        if drain:
            options += f", drain={drain}"
        return f"sgemmcube.mma({x}, {y}, {options})"


def spell_method(method: Method, x: str = "a", y: str = "b") -> str:
    """Return the Python that calls a method."""
    module = "sgemmcube" if method.as_gemm() else "sgemmcube.methods"
    options = "".join(f", {name}={_spell_option(value)}" for name, value in method.options.items())
    return f"{module}.{method.function.__name__}({x}, {y}{options})"


def _spell_option(value: object) -> str:
    if isinstance(value, Blocking):
        return f"sgemmcube.Blocking(bk={value.bk}, n_fused={value.n_fused}, device=None)"
    return repr(value) if isinstance(value, str | int | float | None) else spell_step(value)


def _spell_parts(order: Order, k: int) -> str:
    if order.slices:
        turns = f"np.arange({k}) // {order.chunk} % {order.slices}"
        return f"[np.flatnonzero({turns} == turn) for turn in range({order.slices})]"
    places = list(order.places) or f"range({order.chunk}, {k}, {order.chunk})"
    return f"np.split(np.arange({k}), {places})"
