"""What `identify` found, and its description in words."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

from sgemmcube import Engine
from sgemmcube._arithmetic import EngineName, WordFormatName

_ROUNDINGS = {"nearest": "to nearest, ties to even", "zero": "toward zero"}
_SURVIVAL = {True: "survive", False: "count as zero", None: "do not show in these data"}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """An engine that gives a device's bits, or the nearest one, as `identify` returns it.

    `str` describes it in words, with the call that reproduces it.

    Attributes
    ----------
    exact : bool
        Whether ``mma(a, b, c, engine=engine, word_format=word_format, drain=drain)`` gives every
        entry of d. The signs of zeros do not count.
    engine : Engine or "mi300x"
        The step of the best fit, even where that is not exact. No record describes the MI300X's.
    drain : int or None
        After how many products the best fit adds its accumulator to an FP32 sum, and clears it.
    word_format : {"fp16", "bf16", "tf32", "e4m3", "e5m2"}
        The format of the operands.
    k : int
        The length of the sums that were measured. Nothing is known of draining beyond it.
    share : float
        The share of d's entries that the best fit gives.
    names : tuple of str
        The named engines that fit as well, with the same drain.
    left_open : dict of str to tuple
        For "drain" and each field of the engine, the other values that also give every entry,
        with the rest unchanged.
    untried : tuple of str
        The fields whose other values were not all tried, because the products are large.
    mishaps : dict of str to str
        Where nothing is exact, the likely causes, each with a sentence. The keys are:

        - "narrow output": FP16 or BF16 holds all of d, whether it overflowed or saturated.
        - "missing entries": entries are inf or NaN, or whole rows or columns are zero, where the
          product is not.
        - "transposed": only the transpose of d is near the product. The rest of the finding is
          about that transpose.
        - "rows differ": equal rows of A got unequal results, as when rows are summed in different
          orders.
        - "uneven drains": one step gives every entry, if it is drained at uneven multiples of 16.
          This is looked for up to k = 1024.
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

    names: tuple[str, ...] = ()
    left_open: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    untried: tuple[str, ...] = ()

    mishaps: dict[str, str] = field(default_factory=dict)
    bias: str | None = None
    bits_kept: int | None = None
    subnormals_survive: bool | None = None

    def __str__(self) -> str:
        lines = [self._verdict(), *self.mishaps.values(), ""]
        facts = self._about_the_engine() | self._about_the_fit() | {"Python": self._call()}
        return "\n".join(lines + [f"{label + ':':<12}{text}" for label, text in facts.items()])

    def _verdict(self) -> str:
        if self.exact:
            return "Exact: this engine gives every entry, bit for bit."
        percent = math.floor(1000 * self.share) / 10  # never rounded up to 100
        return (
            f"Not exact: no engine tried gives every entry. The nearest gives {percent}% of them."
        )

    def _about_the_engine(self) -> dict[str, str]:
        engine, draining = self.engine, {"Draining": self._draining()}
        if isinstance(engine, str):
            step = {"Step": "the MI300X's: products aligned and summed, then the accumulator"}
            return (
                step
                | {"Rounding": "down, and at last to nearest"}
                | draining
                | {"Subnormals": "kept"}
            )
        width = "FP32" if engine.result_bits == 23 else f"{engine.result_bits} fraction bits"
        subnormals = "flushed to zero" if engine.flush else "kept"
        is_open = "flush" in (*self.left_open, *self.untried)
        return {
            "Step": _describe_step(engine),
            "Rounding": f"{_ROUNDINGS[engine.rounding]}, at the width of {width}",
            **draining,
            "Subnormals": "not shown by these data" if is_open else subnormals,
        }

    def _draining(self) -> str:
        if not self.drain:
            return f"none, up to the k = {self.k} that was measured"
        # A BLAS may halve a k that is too long for one block.
        once = f"; seen only once in k = {self.k}, so another k may be divided otherwise"
        return f"into an FP32 sum, every {self.drain} products" + once * (2 * self.drain >= self.k)

    def _about_the_fit(self) -> dict[str, str]:
        if self.bias is not None:
            kept = "unknown" if self.bits_kept is None else f"about {self.bits_kept}"
            return {
                "Measured": f"bias: {self.bias}; bits kept: {kept}; "
                f"subnormal words {_SURVIVAL[self.subnormals_survive]}"
            }
        others = [f"{name} = {_spell(values)}" for name, values in self.left_open.items()]
        facts = {
            "Named": ", ".join(self.names) or "none of the named engines",
            "Also fits": "; ".join(others) or "nothing that differs in one respect",
        }
        return facts | ({"Not tried": "other " + ", ".join(self.untried)} if self.untried else {})

    def _call(self) -> str:
        engine = repr(self.engine) if isinstance(self.engine, str) else f"sgemmcube.{self.engine!r}"
        word_format = f", word_format={self.word_format!r}" * (self.word_format != "fp16")
        drain = f", drain={self.drain}" * bool(self.drain)
        return f"sgemmcube.mma(a, b, engine={engine}{word_format}{drain})"


def _describe_step(engine: Engine) -> str:
    products = f"{engine.length} products" if engine.length > 1 else "one product"
    if engine.summation != "fused" and engine.length == 1:
        return "one product, rounded; then added to the accumulator"
    if engine.summation != "fused":
        order = "one by one" if engine.summation == "chain" else "in pairs, as a tree"
        return f"{products} added {order}, each sum rounded; then added to the accumulator"
    terms = products if engine.accumulator_after else f"{products} and the accumulator"
    how = "added exactly"
    if engine.fraction_bits:
        floor = f" (at least {engine.exponent_floor})" if engine.exponent_floor else ""
        how = f"truncated to {engine.fraction_bits} bits below the greatest exponent{floor}, added"
    return (
        f"{terms}, {how} and rounded once"
        + "; then added to the accumulator" * engine.accumulator_after
    )


def _spell(values: tuple[Any, ...]) -> str:
    """List values, with a run of evenly spaced numbers as its ends."""
    numbers = [value for value in values if type(value) is int]
    gaps = {y - x for x, y in itertools.pairwise(numbers)}
    words = [repr(value) for value in values if type(value) is not int]
    if len(numbers) > 3 and len(gaps) == 1:
        gap = gaps.pop()
        words.append(f"{numbers[0]} to {numbers[-1]}" + f" in steps of {gap}" * (gap > 1))
    else:
        words += map(str, numbers)
    return " or ".join(words)
