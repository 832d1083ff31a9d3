"""The guesses that the search considers, and which it prefers."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from sgemmcube import Engine
from sgemmcube._arithmetic import ENGINES, FP16, EngineName, Mi300xStep, WordFormat
from sgemmcube._arithmetic.steps import (
    FRACTION_BITS,
    LENGTHS,
    RESULT_BITS,
    STEP_ROUNDINGS,
    SUMMATIONS,
)
from sgemmcube.probe._evidence import Guess

ALIGNMENTS = (None, *FRACTION_BITS)
FLOORS = (None, *range(-156, -125))
"""Lower exponent floors never show: what they drop is under half of FP32's least subnormal."""


def drains(k: int) -> list[int]:
    """Return the drain intervals that are tried on sums of length k."""
    return [*range(8, min(k, 1024), 8), *range(1024, min(k, 8192), 128)]


def steps(
    lengths: Iterable[int],
    alignments: Iterable[int | None] = ALIGNMENTS,
    widths: Iterable[int] = RESULT_BITS,
) -> Iterator[Engine]:
    """Yield the steps that keep subnormals and have no floor."""
    for length, rounding in itertools.product(lengths, STEP_ROUNDINGS):
        yield from (Engine(summation, length, rounding=rounding) for summation in ("chain", "tree"))
        for alignment, after, width in itertools.product(alignments, (False, True), widths):
            yield Engine(
                "fused",
                length,
                rounding=rounding,
                fraction_bits=alignment,
                accumulator_after=after,
                result_bits=width,
            )


def named(word: WordFormat) -> dict[str, Engine | EngineName]:
    """Return the named engines that have the format: as records, if the family holds them."""
    found: dict[str, Engine | EngineName] = {}
    for name, by_format in ENGINES.items():
        if step := by_format.get(word):
            plain = step if can_underflow(word) else replace(step, exponent_floor=None)
            found[name] = name if isinstance(step, Mi300xStep) else plain
    return found


def can_underflow(word: WordFormat) -> bool:
    """Say whether a product of two words can lie below FP32's normal range."""
    return word.min_exponent < FP16.min_exponent


def variations(guess: Guess, word: WordFormat, k: int) -> Iterator[tuple[str, Any, Guess]]:
    """Yield each guess that differs in one field, as (the field, its value, the guess)."""
    engine, drain = guess
    yield from (("drain", n, Guess(engine, n)) for n in (None, *drains(k)) if n != drain)
    if isinstance(engine, str):
        return
    choices: dict[str, Iterable[Any]] = {
        "summation": SUMMATIONS,
        "length": LENGTHS,
        "rounding": STEP_ROUNDINGS,
        "flush": (False, True),
    }
    if engine.summation == "fused":
        choices |= {"accumulator_after": (False, True), "fraction_bits": ALIGNMENTS}
        choices |= {"result_bits": RESULT_BITS}
    if engine.fraction_bits and can_underflow(word):
        choices["exponent_floor"] = FLOORS
    for name, values in choices.items():
        for value in values:
            if value != getattr(engine, name):
                yield name, value, Guess(_with(engine, name, value), drain)


def _with(engine: Engine, name: str, value: Any) -> Engine:  # noqa: ANN401
    """Change one field, and reset the fields that the new value does not allow."""
    if name == "summation":
        shared = Engine(value, engine.length, rounding=engine.rounding, flush=engine.flush)
        return replace(shared, accumulator_after=value == "fused")
    if name == "fraction_bits" and value is None:
        engine = replace(engine, exponent_floor=None)
    return replace(engine, **{name: value})


def complexity(guess: Guess) -> tuple[int, ...]:
    """A key that puts the plainest of equally good guesses first."""
    engine, drain = guess
    if isinstance(engine, str):
        return (0,)
    features = engine.fraction_bits, engine.exponent_floor, engine.accumulator_after, engine.flush
    count = sum(map(bool, (*features, engine.result_bits < 23, drain)))
    return count, -(engine.fraction_bits or 0), -engine.result_bits, engine.length, -(drain or 0)
