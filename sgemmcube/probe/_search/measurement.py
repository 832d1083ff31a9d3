"""A measured result: which of its entries to test candidates on, and the test itself."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import WordFormat, find_format
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.candidate import Candidate, round_output
from sgemmcube.probe._search.orders import Indices
from sgemmcube.probe._search.products import Mask, Products, same

_MOST_COUNTEREXAMPLES = 12
_TERMS_IN_A_PANEL, _TERMS_AT_ONCE = 2**27, 2**20
_MOST_SAMPLED_TERMS = 192 * 512 * 192
_CLEAR_OF_UNDERFLOW = 2.0**-100


class SampledEntries(NamedTuple):
    """The flat indices of some entries of d, and for each what it can show of an engine."""

    entries: Indices
    depths: Indices
    has_subnormal_word: Mask
    nears_underflow: Mask

    @property
    def ordinary(self) -> Mask:
        """The entries that are the same with or without flushing and an exponent floor."""
        return ~(self.has_subnormal_word | self.nears_underflow)


class Measurement:
    """Operands and a measured result, with what the search learns of them as it goes."""

    def __init__(self, products: Products) -> None:
        self.products, self.k = products, products.k
        self.word = find_format(products.word_format or "fp32")
        self.full_tests = 0
        self._extremes = () if products.word_format else _entries_with_extremes(products)
        self._counterexamples: list[int] = []
        self._quick_test: Products | None = None

    def matches(self, candidate: Candidate) -> bool:
        """Say whether the candidate gives every entry."""
        return not self.is_refuted(candidate) and self.matches_in_full(candidate)

    def is_refuted(self, candidate: Candidate) -> bool:
        """Say whether the candidate misses one of the entries that earlier candidates missed."""
        return self._quick_test is not None and bool(self._quick_test.misses(candidate).any())

    def matches_in_full(self, candidate: Candidate) -> bool:
        """Test the candidate on all of d. If it misses an entry, keep that for `is_refuted`."""
        self.full_tests += 1
        products, method = self.products, candidate.multiplier
        # A method that scales by the whole of A cannot take a panel at a time.
        needs_all = isinstance(method, Method) and not method.is_entrywise
        for rows in products.panels(products.terms if needs_all else _TERMS_IN_A_PANEL):
            if (misses := products.rows(rows).misses(candidate)).any():
                flat = np.flatnonzero(misses)
                *item, row, column = np.unravel_index(flat[flat.size // 2], misses.shape)
                entry = np.ravel_multi_index((*item, rows.start + row, column), products.d.shape)
                kept = [*self._counterexamples, int(entry)][-_MOST_COUNTEREXAMPLES:]
                self._counterexamples = kept
                self._quick_test = products.submatrix(np.array([*kept, *self._extremes]))
                return False
        return True

    @cached_property
    def sampled(self) -> SampledEntries:
        """The entries from which the search takes its small test products."""
        size = self.products.d.size
        count = min(size, max(_MOST_SAMPLED_TERMS // max(self.k, 512), 16))
        if self.products.output_format == "fp32":
            entries = np.random.default_rng(0).choice(size, count, replace=False)
        else:
            entries = _entries_that_show_low_bits(self.products, count)
        return _classify(self.products, entries, self.word)

    def sample(self, side: int, among: Mask | None = None) -> Products:
        """Return a submatrix through the first `side` sampled entries that `among` marks.

        A product that is no larger than that submatrix is returned whole.
        """
        d = self.products.d
        is_small = d.ndim == 2 and d.size <= side**2
        if is_small and among is None:
            return self.products
        entries = self.sampled.entries if among is None else self.sampled.entries[among]
        if is_small:
            valid = np.isin(np.arange(d.size), entries).reshape(d.shape)
            return self.products._replace(valid=valid)
        return self.products.submatrix(np.array([*entries[:side], *self._extremes]))


def _classify(products: Products, entries: Indices, word: WordFormat) -> SampledEntries:
    """Find each entry's depth, and whether subnormal words or underflow bear on it."""
    shape, k = products.d.shape, products.k
    *item, rows, columns = place = np.unravel_index(entries, shape)
    x, y = (
        _Vectors(np.broadcast_to(vectors, shape[:-2] + vectors.shape[-2:]), (*item, chosen), word)
        for vectors, chosen in ((products.a, rows), (products.b.mT, columns))
    )
    terms = x.non_zero & y.non_zero
    has_subnormal_word = np.asarray((terms & (x.subnormal | y.subnormal)).any(axis=1))
    last_byte = terms.shape[1] - 1 - (terms[:, ::-1] != 0).argmax(axis=1)
    _, last_bit = np.frexp(terms[np.arange(entries.size), last_byte])
    depths = np.where(last_bit > 0, 8 * last_byte + last_bit, 0)

    start = np.zeros(entries.size) if products.c is None else np.abs(products.c[place])
    tiny = (start > 0) & (start < _CLEAR_OF_UNDERFLOW)
    maybe_tiny = np.flatnonzero(x.least * y.least < _CLEAR_OF_UNDERFLOW)
    for some in np.array_split(maybe_tiny, 1 + maybe_tiny.size * k // _TERMS_AT_ONCE):
        p, q = x.sizes[x.of_entry[some]], y.sizes[y.of_entry[some]]
        tiny[some] |= ((p != 0) & (q != 0) & (p * q < _CLEAR_OF_UNDERFLOW)).any(axis=1)
    return SampledEntries(entries, depths, has_subnormal_word, tiny)


class _Vectors:
    """Bit masks of the non-zero and the subnormal words in each entry's row, or in its column."""

    def __init__(self, vectors: np.ndarray, place: tuple[Indices, ...], word: WordFormat) -> None:
        numbers = np.ravel_multi_index(place, vectors.shape[:-1])
        distinct, self.of_entry = np.unique(numbers, return_inverse=True)
        self.sizes = sizes = np.abs(vectors[np.unravel_index(distinct, vectors.shape[:-1])])
        self.least = sizes.min(axis=1, where=sizes > 0, initial=np.inf)[self.of_entry]
        self.non_zero, self.subnormal = (
            np.packbits(marks, axis=1, bitorder="little")[self.of_entry]
            for marks in (sizes != 0, sizes < word.least_normal)
        )


def _entries_that_show_low_bits(products: Products, count: int) -> Indices:
    """Choose entries of a 16-bit result: the wrongly rounded ones, and then the smallest.

    Nearly every candidate gives all the other entries, so those tell no two candidates apart.
    """
    d = products.d
    is_rounded = same(round_output(products.reference().exact, products.output_format), d)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(~is_rounded))[:count]
    if missing := count - chosen.size:
        sizes = np.abs(d[is_rounded])
        smallest = np.argsort(np.where(sizes > 0, sizes, np.inf))[:missing]
        return np.concatenate([chosen, np.flatnonzero(is_rounded)[smallest]])
    return chosen


def _entries_with_extremes(products: Products) -> tuple[int, ...]:
    """Return entries whose rows and columns hold each operand's largest and least magnitude.

    Some methods choose their words by those two values. A submatrix must contain them, or such a
    method would give it other bits than it gives the whole product.
    """
    entries = []
    for x, k_axis in ((products.a, -1), (products.b, -2)):
        sizes = np.abs(x)
        for reduce, sign in ((np.fmax.reduce, 1), (np.fmin.reduce, -1)):
            extremes = np.nan_to_num(sign * reduce(sizes, k_axis, keepdims=True), nan=-np.inf)
            is_extreme = np.broadcast_to(extremes == extremes.max(), products.d.shape)
            entries.append(int(is_extreme.argmax()))
    return tuple(entries)
