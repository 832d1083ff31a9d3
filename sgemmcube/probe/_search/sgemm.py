"""The search for an SGEMM: chains of fused multiply-adds, in the orders that libraries take."""

from collections.abc import Iterator
from typing import NamedTuple

from sgemmcube import Engine
from sgemmcube.methods._openblas import BLOCK_DEPTHS, block_lengths
from sgemmcube.probe._search.candidate import FMA, Candidate
from sgemmcube.probe._search.engines import Fit, combined, named_steps
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import (
    ONE_RUN,
    Order,
    Slices,
    all_orders,
    slicings,
    split_lengths,
)
from sgemmcube.probe._search.ranking import Ranking, first_match
from sgemmcube.probe._search.regions import find_regions

_MULTIPLY_THEN_ADD = Engine("chain", 1)
_HASWELL_DEPTH, _HASWELL_UNIT = 320, 8
_EVEN_AND_ODD = Slices(2, 1, unrolling=8)
_OTHER_OPENBLAS_DEPTHS = range(128, 1025, 32)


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
        if orders[1:] and (found := find_regions(measured, list(combined([FMA], orders)))):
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
    yield from combined([FMA], all_orders(k))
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
