"""The sharp bound against `gemm` and exact arithmetic, on input made to break it."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import blockings, depths, generators, modes, scattered

from sgemmcube import Blocking, gemm
from sgemmcube._arithmetic import MODES, SCALE_EXPONENTS, Splitting
from sgemmcube.analysis import advise, sharp_error_coefficient


@pytest.fixture(scope="module")
def share_of_bound(rational):
    """The largest error of `gemm` over its bound, with no rounding in either."""

    def share(a, b, mode, blocking, allowance=0, **options):
        c = gemm(a, b, mode, blocking=blocking, **options)
        coefficient = Fraction(sharp_error_coefficient(len(b), mode, blocking=blocking) + allowance)
        a, b, c = rational(a), rational(b), rational(c)
        errors, bounds = np.ravel(abs(a @ b - c)), np.ravel(coefficient * (abs(a) @ abs(b)))
        return max(error and error / bound for error, bound in zip(errors, bounds, strict=True))

    return share


def every_addition_a_tie(k, bk, n_fused, mode):
    """A dot that starts at 1, to which every addition brings half an ulp, and loses it."""
    a, b = np.zeros((2, k), np.float32)
    later_blocks = np.arange(bk, k, bk)
    if mode == "termwise":  # those of the first group, then one for each group
        later_blocks = np.union1d(later_blocks[: n_fused - 1], np.arange(0, k, bk * n_fused))
    for places in np.arange(16), np.arange(16, bk, 16), later_blocks:
        a[places] = b[places] = 2**-12
    a[0] = b[0] = 1
    # In each block, four terms whose high words cancel, and leave half an ulp in LH and in HL.
    for first in range(0, k, bk) if mode == "elementwise" else ():
        a[first + 17 : first + 21] = np.array([1 + 2**-12, -1, 1, -1]) / 64
        b[first + 17 : first + 21] = np.array([1, 1, 1 + 2**-12, 1]) / 64
    return a, b


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("k", "bk", "n_fused"), [(2816, 64, 44), (5632, 64, 44), (4096, 32, 2), (2816, 2816, 1)]
)
def test_the_bound_is_nearly_reached_but_not_passed(share_of_bound, mode, k, bk, n_fused):
    blocking = Blocking(bk=bk, n_fused=n_fused, device=None)
    assert 0.8 < share_of_bound(*every_addition_a_tie(k, bk, n_fused, mode), mode, blocking) <= 1


def worst_splits(rng, shape, lowest, highest):
    """Just below a tie of the high word, so that the dropped products are large and of one sign."""
    significands = 1 + 2.0**-11 - rng.integers(0, 8, shape) * 2.0**-23
    return np.ldexp(significands, rng.integers(lowest, highest + 1, shape)).astype(np.float32)


def one_large_term(rng, shape, lowest, highest):
    """Each later term is about half an ulp of the first."""
    x = worst_splits(rng, shape, *[max(lowest, highest - 12)] * 2)
    x[:, 0] = worst_splits(rng, len(x), highest, highest)
    return x


def graded(rng, shape, lowest, highest):
    return np.sort(abs(scattered(rng, shape, lowest, highest)))[:, ::-1]


def sparse(rng, shape, lowest, highest):
    return scattered(rng, shape, lowest, highest, zeros=0.8)


def at_the_floor(rng, shape, lowest, highest):
    return worst_splits(rng, shape, lowest, lowest)


kinds = st.sampled_from([worst_splits, one_large_term, graded, sparse, at_the_floor, scattered])
scale_exponents = st.just(12) | st.sampled_from(SCALE_EXPONENTS)


@given(generators, kinds, depths, modes, blockings, scale_exponents, st.booleans())
def test_the_bound_holds_inside_every_window(
    share_of_bound, rng, kind, k, mode, blocking, scale_exponent, cancel
):
    window = Splitting(scale_exponent=scale_exponent).window
    a, b = (kind(rng, (2, k), window.lowest, window.highest) for _ in "ab")
    a, b = (np.where(abs(x) < window.ceiling, x, 0) for x in (a, b))
    if cancel:
        a, b = np.hstack([a, -a[:, ::-1]]), np.hstack([b, b[:, ::-1]])
    assert share_of_bound(a, b.T, mode, blocking, scale_exponent=scale_exponent) <= 1


@given(generators, kinds, st.integers(1, 70), modes, blockings)
def test_rescale_adds_only_its_own_rounding(share_of_bound, rng, kind, k, mode, blocking):
    a, b = (kind(rng, (2, k), -55, 55) for _ in "ab")
    assert share_of_bound(a, b.T, mode, blocking, 2**-23, range_policy="rescale") <= 1


@pytest.mark.parametrize("scale_exponent", [0, 8, 12])
def test_small_entries_that_do_not_matter_cost_at_most_their_allowance(
    share_of_bound, rng, scale_exponent
):
    floor = Splitting(scale_exponent=scale_exponent).window.lowest
    options = {"scale_exponent": scale_exponent, "range_policy": "ignore"}
    shares = {False: [], True: []}
    for _ in range(200):
        k = rng.integers(1, 5)
        a, b = scattered(rng, k, floor - 14, floor + 2), worst_splits(rng, k, floor - 2, floor + 9)
        matter = advise(a, b, scale_exponent=scale_exponent).small_entries_matter
        shares[matter].append(share_of_bound(a, b, "termwise", None, 2**-20, **options))
    assert len(shares[False]) > 20
    assert max(shares[False]) <= 1 < max(shares[True])
