"""What `identify` found, and its description in words."""

from dataclasses import dataclass, field
from typing import Any

from sgemmcube import Engine
from sgemmcube._arithmetic import EngineName, WordFormatName, pieces
from sgemmcube._text import labelled, percent
from sgemmcube.probe._search.candidate import OutputFormat
from sgemmcube.probe._search.orders import split_lengths
from sgemmcube.probe._wording import (
    describe_alternatives,
    describe_names,
    describe_step,
    python_block,
)

_SURVIVAL = {True: "kept", False: "flushed to zero", None: "not shown by these data"}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """An engine that gives a device's bits, or the nearest one, as `identify` returns it.

    `str` describes it in words, with the call that reproduces it.

    Attributes
    ----------
    exact : bool
        Whether the best fit gives every entry of d. The signs of zeros do not count. If `order` is
        None, that fit is ``mma(a, b, c, engine=engine, word_format=word_format, drain=drain)``,
        rounded to `output_format`.
    engine : Engine or "mi300x"
        The step of the best fit, even where that is not exact. No record describes the MI300X's.
    drain : int or None
        After how many products the best fit adds its accumulator to an FP32 sum, and clears it.
        Where nothing is exact, it is None unless the fit gives 99% of an FP32 result.
    order : str or None
        The order along k of an exact fit, if `drain` cannot describe it, as for sliced-K.
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}
        The format of the operands.
    output_format : {"fp32", "fp16", "bf16"}
        The format of the result.
    k : int
        The length of the sums that were measured. Nothing is known of draining beyond it.
    share : float
        The share of d's entries that the best fit gives.
    python : str
        Statements that compute the best fit of ``a @ b`` as `d`, with public functions.
    names : tuple of str
        The named engines that fit as well, in the same order along k.
    left_open : dict of str to tuple
        For "drain", "order" and each field of the engine, the other values that also give every
        entry, with the rest unchanged.
    untried : tuple of str
        The fields whose other values were not all tried, because the products are large.
    mishaps : dict of str to str
        Why that call of `mma` does not give d, with a sentence for each reason. The keys are:

        - "narrow output": FP16 or BF16 holds all of d, whether it overflowed or saturated.
        - "missing entries": entries are inf, NaN or zero, as if they had never been written.
        - "transposed": only the transpose of d is near the product. The rest of the finding is
          about that transpose.
        - "rows differ": equal rows of A got unequal results, as when rows are summed in different
          orders.
        - "uneven drains": one step gives every entry, if it is drained at uneven multiples of 16.
          This is looked for up to k = 1024.
        - "other order": one step gives every entry in the split or sliced `order`.
        - "unrelated": d is not the product, even roughly.
    bias : {"none", "upward", "downward", "toward zero", "away from zero"} or None
        Where nothing is exact, the direction in which the errors lean.
    bits_kept : int or None
        Where nothing is exact, the bits below ``|A||B|`` that nine in ten entries have right.
    subnormals_survive : bool or None
        Where nothing is exact, whether subnormal words count. None if the data do not show it.
    """

    __module__ = "sgemmcube.probe"

    exact: bool
    engine: Engine | EngineName
    drain: int | None
    word_format: WordFormatName
    k: int
    share: float
    python: str

    order: str | None = None
    output_format: OutputFormat = "fp32"
    names: tuple[str, ...] = ()
    left_open: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    untried: tuple[str, ...] = ()

    mishaps: dict[str, str] = field(default_factory=dict)
    bias: str | None = None
    bits_kept: int | None = None
    subnormals_survive: bool | None = None

    def __str__(self) -> str:
        facts = describe_step(self.engine) | self._about_the_order() | self._about_subnormals()
        facts |= self._about_the_fit()
        lines = [self._verdict(), *self.mishaps.values(), "", *labelled(facts)]
        return "\n".join([*lines, *python_block(self.python, self.exact)])

    def _verdict(self) -> str:
        if self.exact:
            return "Exact: this engine gives every entry, bit for bit."
        return (
            "Not exact: no engine tried gives every entry. "
            f"The nearest gives {percent(self.share)} of them."
        )

    def _about_the_order(self) -> dict[str, str]:
        if self.order is not None:
            return {"Order": self.order}
        if not self.drain:
            none = f"none, up to the k = {self.k} that was measured"
            return {"Draining": "unknown" if self.bias else none}
        text = f"into an FP32 sum, every {self.drain} products"
        if self.bias:
            text += ", in the nearest fit"
        elif 2 * self.drain >= self.k:  # a BLAS may halve a k that is too long for one block
            text += f"; seen only once in k = {self.k}, so another k may be divided otherwise"
        elif self.drain in split_lengths(self.k):
            text += (
                f"; or split-K in {pieces(self.k, self.drain)} parts, which is the same at this k"
            )
        return {"Draining": text}

    def _about_subnormals(self) -> dict[str, str]:
        if self.bias:  # the nearest fit may well be wrong about them
            return {"Subnormals": _SURVIVAL[self.subnormals_survive]}
        if "flush" in (*self.left_open, *self.untried):
            return {"Subnormals": _SURVIVAL[None]}
        flushes = isinstance(self.engine, Engine) and self.engine.flush
        return {"Subnormals": _SURVIVAL[not flushes]}

    def _about_the_fit(self) -> dict[str, str]:
        if self.bias:
            kept = "unknown" if self.bits_kept is None else f"about {self.bits_kept}"
            return {"Measured": f"bias: {self.bias}; bits kept: {kept}"}
        others = describe_alternatives(self.left_open)
        facts = describe_names(self.engine, self.names, self.word_format)
        facts["Also fits"] = "; ".join(others) or "nothing that differs in one respect"
        return facts | ({"Not tried": "other " + ", ".join(self.untried)} if self.untried else {})
