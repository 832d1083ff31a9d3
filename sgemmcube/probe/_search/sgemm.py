"""The search for an SGEMM: chains of fused multiply-adds, in the orders that libraries take.

A BLAS computes the edges of its tiles with other kernels than their middles. Where those entries
lie depends on the shape and the threads, so their places are read from the result.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgemmcube import Engine
from sgemmcube.methods._openblas import BLOCK_DEPTHS, block_lengths
from sgemmcube.probe._search.candidate import FMA, Candidate
from sgemmcube.probe._search.engines import Fit, combined, named_steps
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import (
    ONE_RUN,
    Order,
    Region,
    Slices,
    all_orders,
    cublas_lengths,
    slicings,
    split_lengths,
)
from sgemmcube.probe._search.ranking import Ranking, first_match

_MULTIPLY_THEN_ADD = Engine("chain", 1)
_HASWELL_DEPTH, _HASWELL_UNIT = 320, 8
_EVEN_AND_ODD = Slices(2, 1, unrolling=8)
_OTHER_OPENBLAS_DEPTHS = range(128, 1025, 32)
_FEWEST_ENTRIES = 64
"""With a choice of orders for each entry, fewer entries than this could all match by chance."""
_MOST_KINDS_OF_ROW = 16


class _Rule(NamedTuple):
    """The orders that a library takes at some k: one, or several for different entries."""

    library: str
    orders: tuple[Order, ...]


def find_library(measured: Measurement) -> Fit | None:
    """Try the rule of each known library for a CPU. That takes a few dozen tiny products."""
    rules = dict.fromkeys(rule.orders for rule in _rules(measured.k))
    each_order = dict.fromkeys(order for orders in rules for order in orders)
    if candidate := first_match(combined([FMA], each_order), measured):
        return Fit(measured, candidate, True)
    for orders in rules:
        if orders[1:] and (found := _find_regions(measured, list(combined([FMA], orders)))):
            return Fit(measured, found[0], True, regions=found[1])
    return None


def search_fp32_words(measured: Measurement) -> Fit:
    """Search the named steps on operands that were not rounded, and a GPU's orders for an SGEMM."""
    ranking = Ranking(measured)
    if candidate := ranking.find_exact(_on_fp32_words(measured)):
        return Fit(measured, candidate, True)
    return Fit(measured, ranking.by_distance(ranking.shortlist()[:10])[0], False)


def libraries_with(orders: set[Order], k: int) -> tuple[str, ...]:
    """Name the libraries whose SGEMM takes these orders at this k, if its step is `FMA`."""
    # Where a library has several orders, a plain one alone is no sign of it.
    is_plain = len(orders) == 1 and all(order.only_drains for order in orders)
    fitting = (x for x in _rules(k) if orders <= set(x.orders) and not (is_plain and x.orders[1:]))
    return tuple(dict.fromkeys(rule.library for rule in fitting))


def _rules(k: int) -> Iterator[_Rule]:
    for kernel, depth in BLOCK_DEPTHS.items():
        for threads, order in _openblas_orders(k, depth).items():
            yield _Rule(f"OpenBLAS ({kernel}{threads})", (order,))
    for threads, order in _openblas_orders(k, _HASWELL_DEPTH, _HASWELL_UNIT).items():
        yield _Rule(f"OpenBLAS (haswell{threads})", (order, order._replace(slices=_EVEN_AND_ODD)))
    # Its small products are not cut into blocks, and some entries are dot products in 16 lanes.
    lanes = (Order(slices=Slices(16, 1, how)) for how in ("in pairs", "by halves"))
    yield _Rule("OpenBLAS (skylakex, a small product)", (ONE_RUN, *lanes))

    halves = [k // 2, k // 2, 1] if k % 2 else [k // 2, k // 2]
    yield _Rule("MKL", (Order.of_lengths(halves) if 192 < k <= 384 else _in_blocks(k, 192),))
    yield _Rule("oneDNN", (_in_blocks(k, 512 if k <= 1024 else 1024),))


def _in_blocks(k: int, depth: int) -> Order:
    return Order(depth) if k > depth else ONE_RUN


def _openblas_orders(k: int, depth: int, unit: int = 16) -> dict[str, Order]:
    """Return the order on one thread and on several, each under a phrase that says which."""
    one, several = (
        Order.of_lengths(block_lengths(k, depth, unit, threaded=x)) for x in (False, True)
    )
    return {"": one} if one == several else {", one thread": one, ", several threads": several}


def _on_fp32_words(measured: Measurement) -> Iterator[Candidate]:
    k, by_name = measured.k, [FMA, _MULTIPLY_THEN_ADD, *named_steps(measured)]
    yield from combined(by_name, [ONE_RUN])
    yield from combined([FMA], [*all_orders(k), *map(Order, cublas_lengths(k))])
    # A GPU's SGEMM has no matrix instruction, so its slices may take shorter turns.
    yield from combined([FMA], (Order(slices=x) for x in slicings(k, (1, 2, 4, 8))))
    for depth in _OTHER_OPENBLAS_DEPTHS:
        for unit in (16, 8, 4):
            yield from combined(by_name[:2], _openblas_orders(k, depth, unit).values())
    split_and_sliced = (
        Order(length, slices=slices)
        for length in split_lengths(k)
        for slices in slicings(length, (4, 8, 16, 32))
    )
    yield from combined([FMA], split_and_sliced)
    yield from combined([_MULTIPLY_THEN_ADD, named(measured.word)["910b"]], all_orders(k))


def _find_regions(
    measured: Measurement, candidates: Sequence[Candidate]
) -> tuple[Candidate, tuple[Region, ...]] | None:
    """If some candidate gives each entry, return the commonest one, and the others' regions.

    The candidates must differ only in their order.
    """
    products, shape = measured.products, measured.products.d.shape[-2:]
    if products.output_format != "fp32" or products.d.size < _FEWEST_ENTRIES:
        return None
    for part in (measured.sample(8), products):
        misses = np.stack([part.misses(candidate) for candidate in candidates])
        if misses.all(axis=0).any():
            return None
    gives = np.asarray(~misses.reshape(len(candidates), -1, *shape).any(axis=1))
    commonest_first = np.argsort(-gives.sum(axis=(1, 2)), kind="stable")
    if not (kinds := _kinds_of_row(gives[commonest_first])):
        return None
    usual, *others = (candidates[index] for index in commonest_first)
    regions = []
    for choice, other in enumerate(others, 1):
        blocks = ((rows, tuple(np.flatnonzero(x == choice).tolist())) for rows, x in kinds.items())
        regions.append(Region(other.order, shape, tuple(x for x in blocks if x[1])))
    return usual, tuple(region for region in regions if region.blocks)


def _kinds_of_row(gives: np.ndarray) -> dict[tuple[int, ...], np.ndarray] | None:
    """Group the rows that can take the same candidate in each column, and choose it.

    `gives[c, i, j]` says whether candidate c gives entry (i, j). Two orders agree on many entries
    by chance, but seldom on a whole column of a group, so a group settles what one row cannot.
    """
    groups: list[tuple[list[int], np.ndarray]] = []
    for row, allowed in enumerate(gives.swapaxes(0, 1)):
        for rows, shared in groups:
            if (shared & allowed).any(axis=0).all():
                rows.append(row)
                shared &= allowed
                break
        else:
            if len(groups) == _MOST_KINDS_OF_ROW or not allowed.any(axis=0).all():
                return None
            groups.append(([row], allowed.copy()))
    return {tuple(rows): _in_long_runs(shared) for rows, shared in groups}


def _in_long_runs(allowed: np.ndarray) -> np.ndarray:
    """Choose an allowed candidate for each column, keeping the last column's where possible."""
    choices = allowed.argmax(axis=0)
    for column in range(1, choices.size):
        if allowed[choices[column - 1], column]:
            choices[column] = choices[column - 1]
    return np.asarray(choices)
