"""The testing of guesses on measured products, and the choice of entries to test first."""

from functools import cached_property

import numpy as np

from sgemmcube import gemm
from sgemmcube._arithmetic import find_format
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.guess import Guess, in_fp64, round_output
from sgemmcube.probe._search.products import Products, same
from sgemmcube.probe._search.survey import Indices, Mask, Survey, take_survey

_MOST_COUNTEREXAMPLES = 12
_TERMS_IN_A_PANEL = 2**27
_MOST_SURVEYED_TERMS = 192 * 512 * 192


class Checker:
    """Tests guesses on some products: first on the few entries that have refuted others.

    The entries of `always` are among those few from the start, and stay.
    """

    def __init__(self, products: Products, always: tuple[int, ...] = ()) -> None:
        self.products, self.always = products, always
        self.counterexamples: list[int] = []
        self.first: Products | None = None
        self.full_tests = 0

    def is_refuted(self, guess: Guess) -> bool:
        """Say whether an entry that refuted another guess refutes this one too."""
        return self.first is not None and bool(self.first.misses(guess).any())

    def passes(self, guess: Guess) -> bool:
        """Say whether the guess gives every entry."""
        return not self.is_refuted(guess) and self.passes_in_full(guess)

    def passes_in_full(self, guess: Guess) -> bool:
        """Say the same, without the short cut. Remember an entry that the guess gets wrong."""
        self.full_tests += 1
        products, method = self.products, guess.multiplier
        # A published method may scale by the whole of A, so it cannot take a panel at a time.
        needs_all = isinstance(method, Method) and method.function is not gemm
        for rows in products.panels(products.terms if needs_all else _TERMS_IN_A_PANEL):
            if (misses := products.rows(rows).misses(guess)).any():
                flat = np.flatnonzero(misses)
                *item, row, column = np.unravel_index(flat[flat.size // 2], misses.shape)
                entry = np.ravel_multi_index((*item, rows.start + row, column), products.d.shape)
                self.counterexamples = [*self.counterexamples, int(entry)][-_MOST_COUNTEREXAMPLES:]
                self.first = products.crossing(np.array([*self.counterexamples, *self.always]))
                return False
        return True


class Evidence:
    """The measured products, with what is worked out once for all guesses."""

    def __init__(self, products: Products) -> None:
        self.products, self.k = products, products.k
        # TF32 stands in for FP32, whose exponents it shares.
        self.word = find_format(products.word_format or "tf32")
        self.extremes = () if products.word_format else _entries_with_extremes(products)
        self.checker = Checker(products, self.extremes)

    @cached_property
    def survey(self) -> Survey:
        """What each of a sample of the entries can show of an engine."""
        a, b, c, d, *_ = self.products
        count = min(d.size, max(_MOST_SURVEYED_TERMS // max(self.k, 512), 16))
        if self.products.output_format == "fp32":
            entries = np.random.default_rng(0).choice(d.size, count, replace=False)
        else:
            entries = _entries_that_show_low_bits(self.products, count)
        return take_survey(a, b, c, d.shape, entries, self.word)

    def sample(self, count: int, among: Mask | None = None) -> Products:
        """Return the crossing of up to `count` surveyed entries, of those that are marked.

        A product that is no larger than that crossing is its own sample.
        """
        d = self.products.d
        is_small = d.ndim == 2 and d.size <= count**2
        if is_small and among is None:
            return self.products
        entries = self.survey.entries if among is None else self.survey.entries[among]
        if is_small:
            return self.products._replace(
                counted=np.isin(np.arange(d.size), entries).reshape(d.shape)
            )
        return self.products.crossing(np.array([*entries[:count], *self.extremes]))


def _entries_that_show_low_bits(products: Products, count: int) -> Indices:
    """Choose entries of a 16-bit result: the wrongly rounded ones, and then the smallest.

    Any sound order of sums gives nearly all the others, so they tell no guess from another.
    """
    a, b, c, d, _, output_format, _ = products
    is_rounded = same(round_output(in_fp64(a, b) + (0 if c is None else c), output_format), d)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(~is_rounded))[:count]
    if missing := count - chosen.size:
        rest = np.flatnonzero(is_rounded)
        sizes = np.abs(d[is_rounded])
        smallest = np.argsort(np.where(sizes > 0, sizes, np.inf))[:missing]
        return np.concatenate([chosen, rest[smallest]])
    return chosen


def _entries_with_extremes(products: Products) -> tuple[int, ...]:
    """Return entries whose rows and columns hold each operand's largest and least magnitude.

    Some methods choose their words by those, so a sample needs them to get the bits of the whole.
    """
    entries = []
    for x, k_axis in ((products.a, -1), (products.b, -2)):
        sizes = np.abs(x)
        for reduce, sign in ((np.fmax.reduce, 1), (np.fmin.reduce, -1)):
            extremes = np.nan_to_num(sign * reduce(sizes, k_axis, keepdims=True), nan=-np.inf)
            is_extreme = np.broadcast_to(extremes == extremes.max(), products.d.shape)
            entries.append(int(is_extreme.argmax()))
    return tuple(entries)
