"""The search among `gemm`'s options and the published methods, on FP32 operands."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from sgemmcube import Blocking, gemm
from sgemmcube._arithmetic import (
    ENGINES,
    FP16,
    MODES,
    RANGE_POLICIES,
    SCALE_EXPONENTS,
    SCHEMES,
    WORD_FORMATS,
    EngineName,
    WordFormat,
    find_engine,
    pieces,
    round_up,
)
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe._search.engines import Fit
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import USUAL_ALIGNMENTS, named, steps
from sgemmcube.probe._search.guess import IN_FP64, Guess
from sgemmcube.probe._search.nearest import Ranking
from sgemmcube.probe._search.orders import ONE_RUN, usual_orders

_BLOCK_DEPTHS = (16, 32, 48, 64, 96, 128, 256, 512)
_USUAL_DEPTHS = (16, 32, 64, 128)
_GROUP_DEPTH = 2816
_MOST_FUSED, _MOST_PARTS = 200, 16
_CLEARLY_NEARER = 0.85
"""A guess that shares none of d's errors is about as far from it as the exact product is."""
_FEW_TERMS = 2**24
_ALIKE, _MOST_ALIKE = 2.5, 3


def search_methods(evidence: Evidence, may_be_split: bool) -> Fit:
    """Try the likely methods, and then changes to the nearest.

    Unless the operands may have been split, only the schemes of one product are likely.
    """
    ranking = Ranking(evidence)
    likely = (x for x in likely_methods(evidence.k) if may_be_split or x.products == 1)
    guess = ranking.sift(map(Guess, likely))
    if may_be_split and not guess:
        guess = _find_integer_method(evidence) or _descend(ranking)
    if guess:
        return Fit(evidence, guess, True)
    nearest = ranking.by_distance(ranking.nearest()[:1] + ranking.shortlist()[:10])
    return Fit(evidence, next(x for x in nearest if x != Guess(IN_FP64)), False)


def _descend(ranking: Ranking) -> Guess | None:
    """Improve on the methods that share d's errors, the nearest call of `gemm`, and its default."""
    promising = _CLEARLY_NEARER * ranking.distance(Guess(IN_FP64))
    nearest = ranking.by_distance(ranking.shortlist())
    calls_of_gemm = [x for x in nearest if getattr(x.multiplier, "function", None) is gemm]
    starts = [x for x in nearest[:2] if ranking.distance(x) < promising] + calls_of_gemm[:1]
    starts.append(Guess(Method(gemm)))
    return ranking.descend(
        dict.fromkeys(starts),
        lambda guess: _neighbours(guess, ranking.evidence.k),
        lambda guess: ranking.distance(guess) < promising,
    )


def likely_methods(k: int) -> Iterator[Method]:
    """Yield the paper's method first, then the other schemes and the published methods."""
    papers = [with_options(Method(gemm), mode=mode) for mode in MODES]
    yield from _on_named_engines(papers)
    yield from METHODS.values()
    yield from _on_named_engines(with_options(x, scheme=s) for s in SCHEMES for x in papers)
    yield from _on_named_engines(
        with_options(x, blocking=blocking) for blocking in _blockings(k) for x in papers
    )
    yield from _on_named_engines(METHODS.values())
    yield from _on_named_engines(
        with_options(method, **{name: depth})
        for method in METHODS.values()
        for name in _depth_options(method)
        for depth in _USUAL_DEPTHS
    )
    yield from _on_named_engines(
        with_options(x, range_policy=policy) for policy in RANGE_POLICIES for x in papers
    )


def word_sums() -> list[Method]:
    """Return each way of splitting into several words, on an engine that adds no bias to it."""
    schemes = [Method(gemm, {"scheme": name}) for name, x in SCHEMES.items() if len(x.products) > 1]
    return schemes + [
        with_options(method, engine="cube-fused") if method.engine else method
        for method in METHODS.values()
    ]


def with_options(method: Method, **changes: object) -> Method:
    """Change some options, and leave out those that then have their default."""
    defaults = Method(method.function).settings
    options = {**method.options, **changes}
    return Method(method.function, {x: y for x, y in options.items() if y != defaults[x]})


def word_of(method: Method) -> WordFormat:
    """Return the format of a method's words, if they go through an engine."""
    return next((x for name, x in WORD_FORMATS.items() if name == method.word_format), FP16)


def _on_named_engines(methods: Iterable[Method]) -> Iterator[Method]:
    for method in methods:
        if method.engine is not None:
            yield from (with_options(method, engine=x) for x in _distinct_engines(word_of(method)))


@cache
def _distinct_engines(word: WordFormat) -> list[EngineName]:
    """Return the first name of each step that the named engines take on a format."""
    names: dict[object, EngineName] = {}
    for name, by_format in ENGINES.items():
        if word in by_format:
            names.setdefault(find_engine(name, word), name)
    return list(names.values())


def _blockings(k: int) -> list[Blocking]:
    """Return other depths of a block, with the paper's reading per group and one unbroken run."""
    depths = dict.fromkeys(
        min(bk, round_up(k)) for bk in (_GROUP_DEPTH, *_BLOCK_DEPTHS, round_up(k))
    )
    return [Blocking(bk=bk, device=None) for bk in depths if min(bk, k) != min(Blocking().bk, k)]


def method_variations(method: Method, k: int) -> Iterator[tuple[str, Any, Method]]:
    """Yield each change of one option, as (the option, its value, the method)."""
    choices: dict[str, Iterable[object]] = {}
    if method.engine is not None:
        choices["engine"] = _distinct_engines(word_of(method))
    if method.function is gemm:
        choices |= {"mode": MODES, "scheme": SCHEMES}
        if word_of(method) is FP16:
            choices["scale_exponent"] = SCALE_EXPONENTS
        for blocking in (None, *_blockings(k)):
            if (bk := (blocking or Blocking()).bk) != _blocking_of(method).bk:
                yield "bk", bk, with_options(method, blocking=blocking)
    choices |= dict.fromkeys(_depth_options(method), _BLOCK_DEPTHS)
    for name, values in choices.items():
        others = (value for value in values if value != method.settings[name])
        yield from ((name, value, with_options(method, **{name: value})) for value in others)


def _neighbours(guess: Guess, k: int) -> Iterator[Guess]:
    """Yield those changes, and then the rarer ones: groups, policies, unnamed steps and orders."""
    method, order = guess
    assert isinstance(method, Method)
    changed = [other for *_, other in method_variations(method, k)]
    if method.function is gemm:
        bk = _blocking_of(method).bk
        groups = (None, *range(2, min(pieces(k, bk), _MOST_FUSED)))
        blockings = (Blocking(bk=bk, n_fused=n, device=None) for n in groups)
        changed += [with_options(method, blocking=blocking) for blocking in blockings]
        changed += [with_options(method, range_policy=policy) for policy in RANGE_POLICIES]
    if method.engine is not None:
        by_name = named(word_of(method)).values()
        unnamed = (x for x in steps(LENGTHS, USUAL_ALIGNMENTS, [23]) if x not in by_name)
        changed += [with_options(method, engine=step) for step in unnamed]
    yield from (Guess(other, order) for other in changed)
    if method.function is gemm:
        orders = [x for x in usual_orders(k) if len(x.parts(k)) <= _MOST_PARTS]
        yield from (Guess(method, other) for other in [ONE_RUN, *orders])


def _depth_options(method: Method) -> list[str]:
    """Return the options that are lengths along k, such as Triton's `block_k`."""
    return [name for name in method.keywords if name.endswith("_k")]


def _blocking_of(method: Method) -> Blocking:
    return method.settings["blocking"] or Blocking()


def _find_integer_method(evidence: Evidence) -> Guess | None:
    """Run on all of the product the methods on integer words whose errors have the right size.

    They scale by whole matrices, so a sample shows the size of their errors, but not their bits.
    """
    guesses = [Guess(method) for method in METHODS.values() if method.engine is None]
    if evidence.products.terms > _FEW_TERMS:
        sample = evidence.sample(32)
        exact = sample.predict(Guess(IN_FP64))

        def size(x: np.ndarray | None) -> np.float64:
            errors = np.inf if x is None else np.abs(x - exact)[sample.counted]
            return np.float64(np.nan_to_num(errors).mean() + 2.0**-149)

        own = size(sample.d)
        gaps = {x: abs(np.log(size(sample.predict_if_defined(x)) / own)) for x in guesses}
        alike = [x for x in guesses if gaps[x] < np.log(_ALIKE)]
        guesses = sorted(alike, key=gaps.__getitem__)[:_MOST_ALIKE]
    return next(filter(evidence.checker.passes_in_full, guesses), None)
