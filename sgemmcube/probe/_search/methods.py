"""The search among `gemm`'s options and the published methods, on FP32 operands."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from sgemmcube import Blocking, gemm
from sgemmcube._arithmetic import (
    FP16,
    MODES,
    RANGE_POLICIES,
    SCALE_EXPONENTS,
    SCHEMES,
    WORD_FORMATS,
    EngineName,
    WordFormat,
    pieces,
    round_up,
)
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe._search.candidate import EXACT, Candidate, Step
from sgemmcube.probe._search.engines import Fit
from sgemmcube.probe._search.family import USUAL_ALIGNMENTS, named, steps
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import ONE_RUN, usual_orders
from sgemmcube.probe._search.ranking import Ranking

PAPER = Method(gemm, {"range_policy": "check"})
"""`gemm` with the paper's bits, which it keeps even where they lose accuracy."""

_POLICIES = [x for x in RANGE_POLICIES if PAPER.with_options(range_policy=x).is_entrywise]
"""The policies that give a submatrix the bits that it has in the whole product."""
_BLOCK_DEPTHS = (16, 32, 48, 64, 96, 128, 256, 512)
_USUAL_DEPTHS = (16, 32, 64, 128)
_GROUP_DEPTH = 2816
_MOST_FUSED, _MOST_PARTS = 200, 16
_CLEARLY_NEARER = 0.85
"""A candidate that shares none of d's errors is about as far from it as the exact product is."""
_FEW_TERMS = 2**24
_ALIKE, _MOST_ALIKE = 2.5, 3


def search_methods(measured: Measurement, may_be_split: bool) -> Fit:
    """Try the likely methods, and then changes to the nearest.

    Unless the operands may have been split, only the schemes of one product are likely.
    """
    ranking = Ranking(measured)
    likely = (x for x in likely_methods(measured.k) if may_be_split or x.products == 1)
    candidate = ranking.find_exact(map(Candidate, likely))
    if may_be_split and not candidate:
        candidate = _find_integer_method(measured) or _refine(ranking)
    if candidate:
        return Fit(measured, candidate, True)
    nearest = ranking.by_distance(ranking.nearest()[:1] + ranking.shortlist()[:10])
    return Fit(measured, next(x for x in nearest if x != EXACT), False)


def _refine(ranking: Ranking) -> Candidate | None:
    """Search around the methods that share d's errors, the nearest `gemm`, and the paper's."""
    promising = _CLEARLY_NEARER * ranking.distance(EXACT)
    nearest = ranking.by_distance(ranking.shortlist())
    calls_of_gemm = [
        x for x in nearest if isinstance(x.multiplier, Method) and x.multiplier.as_gemm()
    ]
    starts = [x for x in nearest[:2] if ranking.distance(x) < promising] + calls_of_gemm[:1]
    starts.append(Candidate(PAPER))
    return ranking.local_search(
        dict.fromkeys(starts),
        lambda candidate: _neighbours(candidate, ranking.measured.k),
        lambda candidate: ranking.distance(candidate) < promising,
    )


def likely_methods(k: int) -> Iterator[Method]:
    """Yield the paper's method first, then the other schemes and the published methods."""
    papers = [with_options(PAPER, mode=mode) for mode in MODES]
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
        with_options(x, range_policy=policy) for policy in _POLICIES for x in papers
    )


def splitting_methods() -> list[Method]:
    """Return each way of splitting into several words, on an engine that adds no bias to it."""
    schemes = [
        with_options(PAPER, scheme=name) for name, x in SCHEMES.items() if len(x.products) > 1
    ]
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
    names: dict[Step, EngineName] = {}
    for name, step in named(word).items():
        names.setdefault(step, name)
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
    if method.takes("scheme"):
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


def _neighbours(candidate: Candidate, k: int) -> Iterator[Candidate]:
    """Yield each change of one option, then other groups, policies, unnamed steps and orders."""
    method, order = candidate
    assert isinstance(method, Method)
    changed = [other for *_, other in method_variations(method, k)]
    if method.takes("blocking"):
        bk = _blocking_of(method).bk
        groups = (None, *range(2, min(pieces(k, bk), _MOST_FUSED)))
        blockings = (Blocking(bk=bk, n_fused=n, device=None) for n in groups)
        changed += [with_options(method, blocking=blocking) for blocking in blockings]
        changed += [with_options(method, range_policy=policy) for policy in _POLICIES]
    if method.engine is not None:
        by_name = named(word_of(method)).values()
        unnamed = (x for x in steps(LENGTHS, USUAL_ALIGNMENTS, [23]) if x not in by_name)
        changed += [with_options(method, engine=step) for step in unnamed]
    yield from (Candidate(other, order) for other in changed)
    if method.takes("blocking"):
        orders = [x for x in usual_orders(k) if len(x.parts(k)) <= _MOST_PARTS]
        yield from (Candidate(method, other) for other in [ONE_RUN, *orders])


def _depth_options(method: Method) -> list[str]:
    """Return the options that are lengths along k, such as Triton's `block_k`."""
    return [name for name in method.keywords if name.endswith("_k")]


def _blocking_of(method: Method) -> Blocking:
    return method.settings["blocking"] or Blocking()


def _find_integer_method(measured: Measurement) -> Candidate | None:
    """Test in full those methods on integer words whose errors are about as large as d's.

    They scale by whole matrices, so a sample shows the size of their errors, but not their bits.
    """
    candidates = [Candidate(method) for method in METHODS.values() if method.engine is None]
    if measured.products.terms > _FEW_TERMS:
        sample = measured.sample(32)
        exact = sample.predict(EXACT)

        def size(x: np.ndarray | None) -> np.float64:
            errors = np.inf if x is None else np.abs(x - exact)[sample.valid]
            return np.float64(np.nan_to_num(errors).mean() + 2.0**-149)

        own = size(sample.d)
        gaps = {x: abs(np.log(size(sample.predict_if_defined(x)) / own)) for x in candidates}
        alike = [x for x in candidates if gaps[x] < np.log(_ALIKE)]
        candidates = sorted(alike, key=gaps.__getitem__)[:_MOST_ALIKE]
    return next(filter(measured.matches_in_full, candidates), None)
