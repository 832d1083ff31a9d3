"""`identify`: the search for an engine, from measured products to a finding."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import WordFormatName
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.probe._diagnosis import Diagnosis
from sgemmcube.probe._elimination import eliminate
from sgemmcube.probe._evidence import Evidence, Guess
from sgemmcube.probe._family import named, variations
from sgemmcube.probe._finding import Finding
from sgemmcube.probe._nearest import nearest
from sgemmcube.probe._uneven import find_uneven_drains

_MOST_FULL_TESTS = 24
_MOST_TERMS_ON_VARIATIONS = 2**31


def identify(
    a: ArrayLike,
    b: ArrayLike,
    d: ArrayLike,
    c: ArrayLike | None = None,
    *,
    word_format: WordFormatName = "fp16",
) -> Finding:
    """Find the engine whose ``mma(a, b, c)`` is `d`, or else the nearest one, and what is amiss.

    Parameters
    ----------
    a, b : array_like
        Values that the word format holds exactly, with shapes as for `numpy.matmul`. Those of
        `inputs` tell the most engines apart, but any measured products may do, stacks included.
    d : array_like
        The device's FP32 result, ``a @ b + c``.
    c : array_like, optional
        What the accumulator started from. It broadcasts to the result.
    word_format : {"fp16", "bf16", "tf32", "e4m3", "e5m2"}, default "fp16"
        The format in which the device took the operands.

    Returns
    -------
    Finding
        The best fit. If it is exact, it has been checked on every entry of `d`.

    Raises
    ------
    ValueError
        If the shapes do not fit, the product is empty, or the format lacks a value of `a` or `b`.

    Examples
    --------
    >>> from sgemmcube import mma, probe
    >>> a, b = probe.inputs()
    >>> found = probe.identify(a, b, mma(a, b, engine="a100"))
    >>> found.exact, found.names
    (True, ('a100', 'ada'))
    """
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        evidence = Evidence.read(a, b, d, c, word_format)
        if (flipped := _transposed(evidence)) is None:
            return _identify(evidence)
        found = _identify(flipped)
        outcome = "the engine below gives every entry" if found.exact else "all below holds"
        mishap = f"The result is transposed. Once it is turned back, {outcome}."
        share = evidence.products.share(Guess(found.engine, found.drain))
        return replace(
            found, exact=False, share=share, mishaps={"transposed": mishap} | found.mishaps
        )


def _transposed(evidence: Evidence) -> Evidence | None:
    """Return the evidence with d transposed, if only that is near the product."""
    d = evidence.products.d
    if not 1 < d.shape[-1] == d.shape[-2] or Diagnosis(evidence).is_roughly_right():
        return None
    flipped = Evidence(evidence.products._replace(d=d.mT))
    flipped.survey = evidence.survey
    return flipped if Diagnosis(flipped).is_roughly_right() else None


def _identify(evidence: Evidence) -> Finding:
    likely = [Guess(engine) for engine in named(evidence.word).values()]
    if guess := _first_that_fits(likely, evidence):
        return _exact(evidence, guess)
    survivors, furthest = eliminate(evidence)
    if guess := _first_that_fits(survivors, evidence):
        return _exact(evidence, guess)
    diagnosis = Diagnosis(evidence)
    if not (diagnosis.is_roughly_right() or furthest):
        return _inexact(diagnosis, likely[0], [])  # no engine is nearer than another
    near = nearest(evidence, survivors or furthest)
    if guess := _first_that_fits(near[:200], evidence):
        return _exact(evidence, guess)
    return _inexact(diagnosis, near[0], furthest)


def _first_that_fits(guesses: Iterable[Guess], evidence: Evidence) -> Guess | None:
    limit = evidence.checker.full_tests + _MOST_FULL_TESTS
    for guess in guesses:
        if evidence.checker.passes(guess):
            return guess
        if evidence.checker.full_tests >= limit:
            break
    return None


def _exact(evidence: Evidence, guess: Guess) -> Finding:
    checker, products = evidence.checker, evidence.products
    engines = named(evidence.word)
    fitting = {
        x
        for x in set(engines.values())
        if x == guess.engine or checker.passes(Guess(x, guess.drain))
    }

    if guess.engine not in fitting:  # of steps that fit alike, one with a name says the most
        guess = next((Guess(x, guess.drain) for x in engines.values() if x in fitting), guess)

    limit = checker.full_tests + _MOST_TERMS_ON_VARIATIONS // (products.d.size * evidence.k)
    left_open: dict[str, tuple[Any, ...]] = {}
    untried = []
    for field, value, other in variations(guess, evidence.word, evidence.k):
        if checker.is_refuted(other):
            continue
        if checker.full_tests >= limit:
            untried.append(field)
        elif checker.passes(other):
            left_open[field] = (*left_open.get(field, ()), value)
    return Finding(
        exact=True,
        engine=guess.engine,
        drain=guess.drain,
        word_format=products.word_format,
        k=evidence.k,
        share=1.0,
        names=tuple(name for name, engine in engines.items() if engine in fitting),
        left_open=left_open,
        untried=tuple(dict.fromkeys(untried)),
    )


def _inexact(diagnosis: Diagnosis, guess: Guess, furthest: list[Guess]) -> Finding:
    evidence, mishaps = diagnosis.evidence, {}
    if not diagnosis.is_roughly_right():
        mishaps["unrelated"] = (
            "The result is not the product of these operands, even roughly, so the engine below "
            "is no nearer than another."
        )
    elif narrow := diagnosis.narrow_output():
        mishaps["narrow output"] = (
            f"The output was rounded to {narrow}, which hides the step: the engine below says "
            "little of the device. Ask it for FP32."
        )
    elif missing := diagnosis.missing_entries(guess):
        mishaps["missing entries"] = (
            f"The result is inf, NaN or a whole row or column of zeros in {missing} of its "
            "entries, where the product is not. Did the device write all of it?"
        )
    elif diagnosis.rows_differ(guess):
        mishaps["rows differ"] = (
            "The rows were not all summed in the same order, or the device does not repeat itself."
        )
    else:
        engines = [x.engine for x in (*furthest[:1], guess)]
        engines += [replace(x, flush=True) for x in engines if not isinstance(x, str)]
        for engine in dict.fromkeys([*engines, *named(evidence.word).values()]):
            if places := find_uneven_drains(evidence, engine):
                mishaps["uneven drains"] = (
                    f"The accumulator is drained at uneven intervals: {engine!r} gives every entry "
                    f"if it is drained at k = {', '.join(map(str, places))}."
                )
                break
    return Finding(
        exact=False,
        engine=guess.engine,
        drain=guess.drain,
        word_format=evidence.products.word_format,
        k=evidence.k,
        share=evidence.products.share(guess),
        mishaps=mishaps,
        bias=diagnosis.bias(),
        bits_kept=diagnosis.bits_kept(),
        subnormals_survive=diagnosis.subnormals_survive(),
    )
