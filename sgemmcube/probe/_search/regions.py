"""Results whose entries were not all summed in the same order.

A BLAS computes the edges of its tiles with other kernels than their middles. Where those entries
lie depends on the shape and the threads, so their places are read from the result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import Order

_FEWEST_ENTRIES = 64
"""With a choice of orders for each entry, fewer entries than this could all match by chance."""
_MOST_KINDS_OF_ROW = 16


class Region(NamedTuple):
    """The entries of an m x n result that take another order than the rest."""

    order: Order
    shape: tuple[int, ...]
    blocks: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """Pairs of rows and columns. Each pair stands for all the entries where those meet."""

    @property
    def size(self) -> int:
        """The number of entries, in each matrix of a stack."""
        return sum(len(rows) * len(columns) for rows, columns in self.blocks)


def find_regions(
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
