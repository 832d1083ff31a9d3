"""What each entry of a product can show of an engine."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import WordFormat
from sgemmcube._core.operands import FP32Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool]

_TERMS_AT_ONCE = 2**20
_CLEAR_OF_UNDERFLOW = 2.0**-100


class Survey(NamedTuple):
    """Some entries of a product, and what each can show."""

    entries: Indices
    extents: Indices
    """How far along k an entry's non-zero products reach."""
    has_subnormal_word: Mask
    nears_underflow: Mask

    @property
    def ordinary(self) -> Mask:
        """The entries on which neither flushing nor an exponent's floor can bear."""
        return ~(self.has_subnormal_word | self.nears_underflow)


def take_survey(
    a: FP32Array,
    b: FP32Array,
    c: FP32Array | None,
    shape: tuple[int, ...],
    entries: Indices,
    word: WordFormat,
) -> Survey:
    """Survey some entries of a product of this shape, given by their flat indices."""
    count, k = entries.size, a.shape[-1]
    *item, rows, columns = place = np.unravel_index(entries, shape)
    x, y = (
        _Vectors(np.broadcast_to(vectors, shape[:-2] + vectors.shape[-2:]), (*item, chosen), word)
        for vectors, chosen in ((a, rows), (b.mT, columns))
    )
    counted = x.non_zero & y.non_zero
    has_subnormal_word = np.asarray((counted & (x.subnormal | y.subnormal)).any(axis=1))

    tiny = np.zeros(count, np.bool)
    if c is not None:
        tiny = (c[place] != 0) & (np.abs(c[place]) < _CLEAR_OF_UNDERFLOW)
    suspects = np.flatnonzero(x.least * y.least < _CLEAR_OF_UNDERFLOW)
    for some in np.array_split(suspects, 1 + suspects.size * k // _TERMS_AT_ONCE):
        p, q = x.sizes[x.of_entry[some]], y.sizes[y.of_entry[some]]
        tiny[some] |= ((p != 0) & (q != 0) & (p * q < _CLEAR_OF_UNDERFLOW)).any(axis=1)
    return Survey(entries, _bit_lengths(counted), has_subnormal_word, tiny)


class _Vectors:
    """Bit masks of the non-zero and the subnormal words in each entry's row, or in its column."""

    def __init__(self, vectors: FP32Array, place: tuple[Indices, ...], word: WordFormat) -> None:
        numbers = np.ravel_multi_index(place, vectors.shape[:-1])
        distinct, self.of_entry = np.unique(numbers, return_inverse=True)
        self.sizes = sizes = np.abs(vectors[np.unravel_index(distinct, vectors.shape[:-1])])
        self.least = sizes.min(axis=1, where=sizes > 0, initial=np.inf)[self.of_entry]
        self.non_zero, self.subnormal = (
            np.packbits(marks, axis=1, bitorder="little")[self.of_entry]
            for marks in (sizes != 0, sizes < word.least_normal)
        )


def _bit_lengths(rows: NDArray[np.uint8]) -> Indices:
    """Return the bit length of each row of bytes, read as a little-endian integer."""
    last = rows.shape[1] - 1 - (rows[:, ::-1] != 0).argmax(axis=1)
    _, bits = np.frexp(rows[np.arange(len(rows)), last])
    return np.where(bits > 0, 8 * last + bits, 0)
