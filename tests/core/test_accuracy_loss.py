"""The promise of "check": if it is silent, small entries have cost no entry of C its bound."""

import warnings
from fractions import Fraction
from functools import partial
from unittest import mock

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, once, quick_then_slow, scattered, uniform

import sgemmcube
from sgemmcube import RangeWarning, analysis, hgemm, reference
from sgemmcube._arithmetic import FP16, MODES, SCHEMES
from sgemmcube._core import runtime
from sgemmcube._core.counted import multiply_and_count
from sgemmcube._core.options import check_options
from sgemmcube._core.policies import check as policy
from sgemmcube._core.policies import search as searches
from sgemmcube._files import read_matrix
from sgemmcube._kernels.constants import Verdict

gemm = partial(sgemmcube.gemm, range_policy="check")
reference_gemm = partial(reference.gemm, range_policy="check")


def run(function, *arguments, **options):
    """The result, and the warning if there is one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        c = function(*arguments, **options)
    assert [warning.category for warning in caught] in ([], [RangeWarning])
    return c, str(caught[0].message) if caught else None


def hard_operands(rng):
    """Graded, sparse or cancelling, with no row or column wholly below the window."""
    stack = rng.choice([0, 0, 0, 6])
    m, k, n = rng.choice([1, 2, 3, 20]), rng.choice([2, 3, 9, 40]), rng.choice([1, 2, 3, 20])
    lowest, highest = rng.choice([-16, -18, -22, -28, -60, -140]), rng.choice([-12, -5, 3])
    a, b = (
        scattered(rng, (stack, *shape) if stack else shape, lowest, highest, rng.choice([0, 0.6]))
        for shape in ((m, k + 2), (k + 2, n))
    )
    if rng.random() < 0.3:
        a[..., 3], b[..., 3, :] = a[..., 2], -b[..., 2, :]
    # These meet only zeros. A further term makes some entries just safe, and others just not.
    a[..., :2], b[..., :2, :] = [1, 0], [[0], [1]]
    if rng.random() < 0.5:
        a[..., -1], b[..., -1, :] = 2.0 ** rng.integers(-14, -5, 2)
    return a, b


SEARCHES = ["by ranges", "by rows and columns", "by product"]


@pytest.fixture(params=SEARCHES)
def search(request, monkeypatch):
    """Make the quicker searches give up at once."""
    monkeypatch.setattr("sgemmcube._core.gemm.multiply_small", lambda *_: None)
    if request.param != "by ranges":
        search_by_ranges = policy.search_by_ranges

        def giving_up(*arguments):
            verdict, index = search_by_ranges(*arguments)
            is_fp16 = arguments[3].scheme.word_format is FP16
            return (
                Verdict.GAVE_UP if is_fp16 and verdict != Verdict.NO_UNDERFLOW else verdict
            ), index

        monkeypatch.setattr(policy, "search_by_ranges", giving_up)
        monkeypatch.setattr(searches.AccuracyCheck, "_is_cleared_by_moments", lambda _: False)
    if request.param == "by product":
        monkeypatch.setattr(
            searches.AccuracyCheck, "_search_within", lambda *_: (Verdict.GAVE_UP, 0)
        )
    return request.param


@pytest.mark.parametrize("search", quick_then_slow(SEARCHES), indirect=True)
@pytest.mark.usefixtures("search")
def test_silence_implies_the_bound(rng):
    exact, silent, rightly_warned = np.vectorize(Fraction, otypes=[object]), 0, 0
    for _ in range(150):
        a, b = hard_operands(rng)
        a, b = a[..., :3, :], b[..., :3]
        scale_exponent, k = rng.choice([12, 12, 6, 13]), a.shape[-1]
        c, warning = run(gemm, a, b, scale_exponent=scale_exponent)
        a, b, c = (exact(x.astype(float)) for x in (a, b, c))
        coefficient = Fraction(analysis.sharp_error_coefficient(k)) + Fraction(1, 2**20)
        holds = (abs(a @ b - c) <= coefficient * (abs(a) @ abs(b)) + Fraction(k, 2**149)).all()
        assert holds or warning
        silent, rightly_warned = silent + (not warning), rightly_warned + (not holds)
    assert min(silent, rightly_warned) >= 20


@pytest.mark.usefixtures("search", "isa")
def test_every_mode_scheme_and_layout_warns_as_the_reference_does(rng):
    schemes = [name for name, scheme in SCHEMES.items() if scheme.word_format is FP16]
    warned = 0
    for _ in range(60):
        a, b = hard_operands(rng)
        if rng.random() < 0.2:
            a.flat[rng.integers(a.size)] = rng.choice([np.inf, np.nan])
        options = {"mode": rng.choice(MODES), "scheme": rng.choice(schemes)}
        layout = LAYOUTS[rng.choice(sorted(LAYOUTS))]
        expected, should_warn = once(run, reference_gemm, a, b, **options)
        out = rng.choice([None, "C", "F"])
        out = out and np.empty(expected.shape, np.float32, out)
        c, warning = run(gemm, layout(a), layout(b), **options, out=out)
        assert bool(warning) == bool(should_warn)
        assert_same_bits(c, expected)
        warned += bool(warning)
    assert 10 < warned < 50


@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("scheme", ["fp16x3", "fp16x2"])  # whose two windows differ
def test_a_column_major_c_is_searched_as_a_row_major_one_is(rng, scheme):
    options = check_options("termwise", 12, "check", scheme, "cube", None, "double", None)
    warned = 0
    for _ in range(60):
        a, b = (x.reshape(-1, *x.shape[-2:])[0] for x in hard_operands(rng))
        expected, should_warn = run(gemm, a, b, scheme=scheme)
        c = np.empty_like(expected, order="F")
        assert bool(multiply_and_count(a, b, c, options, None)) == bool(should_warn)
        assert_same_bits(c, expected)
        warned += bool(should_warn)
    assert 5 < warned < 55

    a, b = np.ones((5, 2), np.float32), np.ones((2, 7), np.float32)
    a[3, 0], b[1, 2] = 1e-20, 0
    warning = multiply_and_count(a, b, np.empty((5, 7), np.float32, "F"), options, None)
    assert "c[3, 2] rests on a[3, 0]" in str(warning)


@pytest.mark.parametrize("search", SEARCHES[:2], indirect=True)
def test_a_search_runs_the_present_kernel_and_not_a_cached_one(search, monkeypatch):
    """Otherwise the tests on one instruction set could run the search of another."""
    a, b = [1, 1e-20], [0, 1]
    assert run(gemm, a, b)[1]
    kernels = [None] if search == "by ranges" else [runtime.kernel(), None]
    monkeypatch.setattr(searches, "runtime", mock.Mock(**{"kernel.side_effect": kernels}))
    with pytest.raises(ValueError, match="PyCapsule"):  # None is no kernel
        gemm(a, b)


@pytest.mark.parametrize("search", SEARCHES[1:2], indirect=True)
def test_a_scan_of_the_smaller_operand_clears_only_what_the_reference_does(
    search, rng, monkeypatch
):
    answers, is_cleared = [], searches.AccuracyCheck._is_cleared_by_smaller_operand

    def recording(*arguments):
        answers.append(is_cleared(*arguments))
        return answers[-1]

    monkeypatch.setattr(searches.AccuracyCheck, "_is_cleared_by_smaller_operand", recording)
    for _ in range(400):
        a, b = hard_operands(rng)
        a, b = a[..., :1, :], np.tile(b, 4)
        a, b = (a, b) if rng.random() < 0.5 else (b.mT, a.mT)
        options = {"scheme": rng.choice(["fp16x3", "fp16x2"])}
        assert bool(run(gemm, a, b, **options)[1]) == bool(run(reference_gemm, a, b, **options)[1])
    assert min(answers.count(True), answers.count(False)) >= 10


def dense_near_the_floor(rng, *shape):
    """Its variance is drawn too, from none at all to that of two far-apart values."""
    spread = rng.choice([0, 0.3, 1])
    x = 1 - spread * rng.choice([rng.random(shape), rng.random(shape) < 0.4])
    return (np.maximum(x, 1e-3) * 2.0 ** rng.uniform(-14.2, -9)).astype(np.float32)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("scheme", ["fp16x3", "fp16x2", "fp16x1"])
def test_the_moments_clear_only_what_the_reference_does(rng, scheme):
    _, arithmetic, execution = check_options(
        "termwise", 12, "check", scheme, "cube", None, "double", None
    )
    cleared = warned = 0
    for _ in range(150):
        stack, (m, n), k = (2,) * rng.integers(2), rng.choice([1, 3, 35], 2), rng.choice([5, 70])
        a, b = dense_near_the_floor(rng, *stack, m, k), dense_near_the_floor(rng, *stack, k, n)
        if rng.random() < 0.5:  # the worst case for the bound: large entries meet small ones
            a[..., -1, :], b[..., -1] = np.sort(a[..., -1, :]), -np.sort(-b[..., -1])
        if rng.random() < 0.2:
            a[..., 0, :] = 0
        _, search = searches.prepare_search(arithmetic, execution, k)
        layout = LAYOUTS[rng.choice(sorted(LAYOUTS))]
        is_cleared = search.by_moments(runtime.kernel(), layout(a), layout(b))
        warning = once(run, reference_gemm, a, b, scheme=scheme)[1]
        assert not (is_cleared and warning)
        cleared, warned = cleared + is_cleared, warned + bool(warning)
    assert min(cleared, warned) >= 15


@pytest.mark.parametrize("special", [np.inf, np.nan, 1e30])
def test_the_moments_clear_nothing_that_they_cannot_hold(special):
    _, arithmetic, execution = check_options(
        "termwise", 12, "check", "fp16x3", "cube", None, "double", None
    )
    _, search = searches.prepare_search(arithmetic, execution, 40)
    a = np.ones((40, 40), np.float32)
    assert search.by_moments(runtime.kernel(), a, a)
    a[-1, -1] = special
    assert not search.by_moments(runtime.kernel(), a, a)


@pytest.mark.parametrize("shape", [(128, 2816, 128), (2, 2816, 300)])
@pytest.mark.parametrize("offset_exponent", [-6, -9, -12])
def test_the_papers_inputs_near_the_floor_need_no_further_search(
    rng, monkeypatch, shape, offset_exponent
):
    m, k, n = shape
    monkeypatch.setattr(searches, "scan_operands", None)
    a, b = (x * 2.0**offset_exponent for x in (uniform(rng, m, k), uniform(rng, k, n)))
    assert run(gemm, a, b)[1] is None


def test_weights_are_not_scanned_for_a_row_of_activations_with_an_outlier(rng, monkeypatch):
    a, b = uniform(rng, 1, 768), 0.05 * uniform(rng, 768, 768)
    a[0, -1] = 300
    monkeypatch.setattr(searches.AccuracyCheck, "_is_cleared_by_moments", None)
    monkeypatch.setattr(searches, "scan_operands", None)
    assert run(gemm, a, b)[1] is None


def test_the_warning_names_both_entries_and_the_fix():
    assert run(gemm, [1, 1e-20], [0, 1]) == (
        0,
        "c rests on a[1] = 1e-20, which lies below 2**-14, where its words lose bits, so it may be "
        'inaccurate; pass range_policy="rescale", or pass range_policy="ignore" for the published '
        "bits",
    )


@pytest.mark.usefixtures("search", "isa")
@pytest.mark.parametrize(
    ("a_shape", "b_shape", "in_b", "in_c"),
    [
        ((300, 70), (70, 400), "b[69, 399]", "c[299, 399]"),
        ((70,), (70, 5000), "b[69, 4999]", "c[4999]"),
        ((5000, 70), (70,), "b[69]", "c[4999]"),
        ((1, 9000), (9000, 1), "b[8999, 0]", "c[0, 0]"),
        ((2, 37, 3, 3), (37, 3, 3), "b[36, 2, 2]", "c[1, 36, 2, 2]"),
        ((3, 20, 20), (1, 20, 20), "b[0, 19, 19]", "c[2, 19, 19]"),
    ],
)
def test_one_inaccurate_entry_is_found_on_every_route(a_shape, b_shape, in_b, in_c):
    a, b = np.ones(a_shape, np.float32), np.ones(b_shape, np.float32)
    a.reshape(-1, a_shape[-1])[-1, :-1], b.flat[-1] = 0, 1e-9
    assert run(gemm, a, b, threads=2)[1].startswith(f"{in_c} rests on {in_b} =")
    assert "rests on a[" in run(gemm, *(x.mT if x.ndim > 1 else x for x in (b, a)))[1]


def test_two_small_factors_lose_more_than_their_low_words_miss():
    x = [2.0**-14] + [2.0**-26] * 100
    assert "rests on a[1] =" in run(gemm, x, x)[1]


def test_each_scheme_has_its_own_window():
    a, b = [1, 1.1 * 2**-8], [0, 1]
    assert "below 2**-3" in run(gemm, a, b, scale_exponent=0)[1]
    assert not run(gemm, a, b)[1]
    assert not run(gemm, b, a, scale_exponent=0, scheme="fp16x2")[1]
    assert "below 2**-14" in run(hgemm, [1, 1e-6], b)[1]
    assert not run(gemm, [1, 1e-20], b, scheme="bf16x3")[1]


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_warning_made_an_error_leaves_out_alone(order):
    a, out = np.eye(50, dtype=np.float32), np.full((50, 50), 7, np.float32, order)
    a[49, 48] = 1e-9
    with warnings.catch_warnings(action="error"), pytest.raises(RangeWarning, match=r"c\[49, 48"):
        gemm(a, np.eye(50), out=out)
    assert (out == 7).all()


def ordinary_operands(rng, kind, m, k, n):
    a, b = rng.standard_normal((m, k)), rng.standard_normal((k, n))
    if kind == "uniform":
        a, b = uniform(rng, m, k), uniform(rng, k, n)
    elif kind == "relu and weights":
        a, b = np.maximum(a, 0), b / 50
        a[3::7] = 0
    a.flat[1] = b.flat[1] = 1e-7
    return a.astype(np.float32), b.astype(np.float32)


@pytest.mark.parametrize("kind", ["uniform", "normal", "relu and weights"])
@pytest.mark.parametrize("shape", [(500, 300, 500), (2, 900, 900), (900, 900, 1), (16, 9000, 16)])
def test_ordinary_input_gets_no_warning_and_no_further_product(rng, monkeypatch, kind, shape):
    monkeypatch.setattr(searches, "multiply", None)
    a, b = ordinary_operands(rng, kind, *shape)
    assert not run(gemm, a, b)[1]


def test_ordinary_input_still_goes_straight_to_out(rng, monkeypatch):
    a, b = ordinary_operands(rng, "uniform", 500, 300, 500)
    expected, out = gemm(a, b), np.empty((500, 500), np.float32)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, b, out=out), expected)


@pytest.mark.usefixtures("search")
def test_small_entries_that_cost_nothing_do_not_warn():
    assert run(gemm, [[1, 1e-20, 0]], [[0], [0], [1]]) == (0, None)
    assert run(gemm, [1, -1, 1e-20], [1, 1, 1]) == (0, None)
    assert run(gemm, [1, 3 * 2.0**-24], [0, 1]) == (3 * 2.0**-24, None)


def test_real_matrices(test_data):
    weights, _ = read_matrix(test_data / "matrices" / "silero_conv4.npy")
    assert not run(gemm, weights, weights.T)[1]
    graded, _ = read_matrix(test_data / "matrices" / "hangGlider_2.mtx")
    assert "may be inaccurate" in run(gemm, graded, graded)[1]


def test_advise_foretells_the_warning(rng):
    for _ in range(60):
        a, b = hard_operands(rng)
        assert analysis.advise(a, b).small_entries_matter == bool(run(gemm, a, b)[1])
