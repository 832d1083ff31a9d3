"""The steps that the search considers, and which candidates it prefers."""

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
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.candidate import Candidate, Step
from sgemmcube.probe._search.orders import ONE_RUN, Order, beyond_drains, drains

ALIGNMENTS = (None, *FRACTION_BITS)
USUAL_ALIGNMENTS = (None, 13, 14, *range(22, 29))
FLOORS = (None, *range(-156, -125))
"""A lower floor changes no result: what it drops is under half of FP32's least subnormal."""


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
        yield Engine("reversed", length, rounding=rounding)


def named(word: WordFormat) -> dict[EngineName, Step]:
    """Return the named engines that have the format: each as a record, or else by its name."""
    found: dict[EngineName, Step] = {}
    for name, by_format in ENGINES.items():
        if step := by_format.get(word):
            plain = step if can_underflow(word) else replace(step, exponent_floor=None)
            found[name] = name if isinstance(step, Mi300xStep) else plain
    return found


def can_underflow(word: WordFormat) -> bool:
    """Say whether a product of two words can lie below FP32's normal range."""
    return word.min_exponent < FP16.min_exponent


def variations(
    candidate: Candidate, word: WordFormat, k: int
) -> Iterator[tuple[str, Any, Candidate]]:
    """Yield each candidate that differs in one field, as (the field, its value, the candidate)."""
    engine, order = candidate.step, candidate.order
    for other in (ONE_RUN, *map(Order, drains(k)), *beyond_drains(k)):
        if other != order:
            if other.is_even_drain:
                yield "drain", other.chunk, Candidate(engine, other)
            else:
                yield "order", other.describe(k), Candidate(engine, other)
    if isinstance(engine, str):
        return
    choices: dict[str, Iterable[Any]] = {
        # With one product in a step, "reversed" is another name for "fused".
        "summation": [x for x in SUMMATIONS if x != "reversed" or engine.length > 1],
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
                yield name, value, Candidate(_with(engine, name, value), order)


def _with(engine: Engine, name: str, value: Any) -> Engine:  # noqa: ANN401
    """Change one field, and reset the fields that the new value does not allow."""
    if name == "summation":
        shared = Engine(value, engine.length, rounding=engine.rounding, flush=engine.flush)
        return replace(
            shared, accumulator_after=value == "fused" and engine.summation != "reversed"
        )
    if name == "fraction_bits" and value is None:
        engine = replace(engine, exponent_floor=None)
    return replace(engine, **{name: value})


def complexity(candidate: Candidate) -> tuple[int, ...]:
    """Return a key that puts the simplest of equally good candidates first."""
    engine, order = candidate
    in_order = (order != ONE_RUN) + (not order.is_even_drain)
    if isinstance(engine, Method):
        return len(engine.options) + in_order, 0
    if isinstance(engine, str):
        return (in_order,)
    features = engine.fraction_bits, engine.exponent_floor, engine.accumulator_after, engine.flush
    count = sum(map(bool, (*features, engine.result_bits < 23))) + in_order
    alignment = engine.fraction_bits or 0
    return count, -alignment, -engine.result_bits, engine.length, -(order.chunk or 0)
