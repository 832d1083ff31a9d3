"""Judging an array, entry by entry."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .spread import RANGES, Difference, Spread, Values

Array = NDArray[Any]


class ArrayBaseline:
    """What an array is like in the `reordered` runs, and in the two `native` ones."""

    def __init__(self, reordered: Sequence[Array], native: Sequence[Array], has_fp32: bool) -> None:
        self._native = native[0]
        self._shapes = {(x.shape, x.dtype) for x in (*reordered, *native)}
        self._spread = None
        if len(self._shapes) > 1:  # as for a history of the iterations
            self.varying = ["the array's shape"]
            return
        values, own = (np.array([_entries(x) for x in runs]) for runs in (reordered, native))
        self._spread = Spread(values, own, _units(self._native), has_fp32)
        self.varying = ["the array's entries"] if self._spread.varies.any() else []
        # Rounding decides the label of a point near a boundary, a different one in each run.
        changed = (values != self._spread.median).sum(axis=1).max()
        self._most_moved = 0 if self._native.dtype.kind in "fc" else RANGES * changed

    def worst(self, arrays: Sequence[Array]) -> Difference | None:
        """Return the worst entry among those that have moved in all these runs of an arithmetic."""
        if not self._spread:
            return None
        for x in arrays:
            if (x.shape, x.dtype) not in self._shapes:
                found, native = (f"{y.dtype}, {y.shape}" for y in (x, self._native))
                return Difference(math.inf, found, native)
        excesses = np.min([self._spread.excesses(_entries(x), _units(x)) for x in arrays], axis=0)
        if np.count_nonzero(excesses > 1) <= self._most_moved:
            return None
        worst = int(excesses.argmax())
        index = np.unravel_index(worst % self._native.size, self._native.shape)
        found, native = (
            f"{list(map(int, index))} = {x[index]!s}" for x in (arrays[0], self._native)
        )
        may_be_a_time = self._spread.may_be_a_time(worst, float(_entries(arrays[0])[worst]))
        return Difference(float(excesses[worst]), found, native, may_be_a_time)


def _entries(x: Array) -> Values:
    parts = [x.real, x.imag] if x.dtype.kind == "c" else [x]
    return np.array(parts, np.float64).ravel()


def _units(x: Array) -> Values:
    if x.dtype.kind not in "fc":
        return np.zeros(x.size)
    with np.errstate(all="ignore"):
        spacings = np.spacing(np.abs(_entries(x)).astype(x.real.dtype))
    return np.asarray(np.nan_to_num(spacings), np.float64)
