"""The phrases that a finding and an explanation share."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from sgemmcube import Engine
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS
from sgemmcube._text import listed
from sgemmcube.probe._search.candidate import FMA, Step

ROUNDINGS = {
    "nearest": "to nearest, ties to even",
    "zero": "toward zero",
    "away": "to nearest, ties away from zero",
}


def python_block(python: str, is_exact: bool) -> list[str]:
    """Return the closing lines, which show the Python of the best fit."""
    heading = "This gives d:" if is_exact else "This gives the best fit:"
    return ["", heading, *(f"    {line}" for line in python.splitlines())]


def describe_step(step: Step) -> dict[str, str]:
    """Say how a step adds, and how it rounds."""
    if isinstance(step, str):
        return {
            "Step": "the MI300X's: products aligned and summed, then the accumulator",
            "Rounding": "down, and at last to nearest",
        }
    width = "FP32" if step.result_bits == 23 else f"{step.result_bits} fraction bits"
    rounding = f"{ROUNDINGS[step.rounding]}, at the width of {width}"
    return {"Step": _describe_sum(step), "Rounding": rounding}


def describe_names(step: Step, names: Sequence[str], word_format: str | None) -> dict[str, str]:
    """List the named engines that fit. If other words would tell two of them apart, say which."""
    if step == FMA:  # every CPU and GPU has this step, so no name says more
        return {}
    text = ", ".join(names) or "none of the named engines"
    steps = [by_format for name, by_format in ENGINES.items() if name in names]
    word = next((x for name, x in WORD_FORMATS.items() if name == word_format), None)
    if len(steps) == 2 and word:
        one, other = steps
        telling = [x.name for x in one if x in other and one[x] != other[x]]
        if telling and one[word] == other[word]:
            text += f": they are the same on {word.name} words, and differ on {listed(telling)}"
    return {"Named": text}


def describe_alternatives(left_open: Mapping[str, tuple[Any, ...]]) -> list[str]:
    """Spell the other values of each field that fit too."""
    return [
        f"{len(values)} other orders along k"
        if name == "order" and len(values) > 1
        else f"{name} = {_spell(values)}"
        for name, values in left_open.items()
    ]


def _describe_sum(engine: Engine) -> str:
    products = f"{engine.length} products" if engine.length > 1 else "one product"
    if engine.summation in ("fused", "reversed") and engine == Engine(engine.summation, 1):
        return "a fused multiply-add: one exact product and the accumulator, rounded once"
    if engine.summation == "reversed":
        return f"{products}, each added to the accumulator and rounded, from the last to the first"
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
    text = f"{terms}, {how} and rounded once"
    return f"{text}; then added to the accumulator" if engine.accumulator_after else text


def _spell(values: tuple[Any, ...]) -> str:
    """List values, with each run of evenly spaced numbers as its ends."""
    numbers = [value for value in values if type(value) is int]
    words = [repr(value) for value in values if type(value) is not int]
    gap = min((y - x for x, y in itertools.pairwise(numbers)), default=1)
    for _, members in itertools.groupby(enumerate(numbers), lambda x: x[1] - gap * x[0]):
        run = [number for _, number in members]
        if len(run) > 3:
            words.append(f"{run[0]} to {run[-1]}" + (f" in steps of {gap}" if gap > 1 else ""))
        else:
            words += map(str, run)
    return " or ".join(words)
