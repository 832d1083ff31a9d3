"""The rule of accuracy, and the reference product that it rests on."""

from fractions import Fraction

import numpy as np
import pytest

import sgemmcube
from sgemmcube._arithmetic import WORD_FORMATS
from sgemmcube._core.baselines import DGEMM, FMA_CHAIN, default_baselines
from sgemmcube.analysis._accuracy import judge
from sgemmcube.analysis._baseline import Baseline
from sgemmcube.analysis._reference import FP64ReferenceProduct, ReferenceProduct


def normal(*shapes, dtype=np.float32):
    rng = np.random.default_rng(7)
    return [rng.standard_normal(shape, dtype) for shape in shapes]


def judged(d, a, b, *epilogue, result_format=None):
    reference = ReferenceProduct(a, b, *epilogue)
    return judge(reference, d, default_baselines(a, b), WORD_FORMATS.get(result_format))


def in_fp64(d, a, b, *epilogue):
    return judge(FP64ReferenceProduct(a, b, *epilogue), d, [DGEMM])


def test_scaled_errors_and_limits_follow_the_formula():
    a, b, c, noise = (x.astype(float) for x in normal((9, 100), (100, 8), 8, (9, 8)))
    exact = 3 * a @ b - 2 * c
    scale = 2.0**-24 * np.sqrt(9 * a**2 @ b**2 + (3 * a @ b) ** 2 + (2 * c) ** 2)
    found = judged(exact + noise * scale, a, b, c, 3, -2)
    np.testing.assert_allclose(found.scaled_errors, abs(noise), atol=1e-6)
    assert found.limits == (36, 8)
    assert found.typical == pytest.approx(np.sqrt(np.mean(noise**2)))
    assert found.unseen == pytest.approx(36 * np.median(scale))


@pytest.mark.parametrize(
    ("z", "entries", "count"), [(35, 1, 0), (37, 1, 1), (7, 99, 0), (9, 99, 99)]
)
def test_each_limit_is_sharp(z, entries, count):
    a, b = normal((9, 100), (100, 11))
    reference = ReferenceProduct(a, b)
    d = reference.exact.copy()
    d.flat[-entries:] += z * reference.scale.flat[-entries:]
    found = judge(reference, d, [FMA_CHAIN])
    assert (found.accurate, found.count) == (not count, count)
    assert entries > 1 or found.worst == (8, 10)


def test_a_few_wild_entries_are_blamed_alone():
    a, b = normal((20, 3000), (3000, 20))
    d = FMA_CHAIN.multiply(a, b)
    d[3, 4:6] = 1e6
    assert np.argwhere(judged(d, a, b).faulty).tolist() == [[3, 4], [3, 5]]


def test_a_baseline_runs_only_after_a_failure():
    a, b = normal((8, 64), (64, 8))
    assert judge(ReferenceProduct(a, b), a @ b, [Baseline("broken", None)]).accurate


@pytest.mark.parametrize("most_terms", [2**26, 2**19])
@pytest.mark.parametrize("stack", [(), (2, 3)])
def test_a_baseline_excuses_sorted_data_but_no_bug_in_it(stack, most_terms):
    a, b = normal((*stack, 24, 2048), (2048, 40))
    a, b = np.sort(a), abs(b)
    reference, d = ReferenceProduct(a, b), FMA_CHAIN.multiply(a, b)
    baselines = [FMA_CHAIN._replace(most_terms=most_terms)]
    assert not judge(reference, d, []).accurate
    found = judge(reference, d, baselines)
    assert (found.accurate, found.baseline) == (True, FMA_CHAIN.name)
    d[..., 5, 7] += 0.1
    assert not judge(reference, d, baselines).accurate


def test_a_loop_may_scale_a_first(rng):
    """On constant data the roundings all lean one way, by an amount that alpha changes."""
    for x in rng.random(20, np.float32):
        a, b, c = np.full((1, 4096), x), np.ones((4096, 2), np.float32), np.float32([0, 1])
        assert judged(FMA_CHAIN.multiply(0.3 * a, b, c), a, b, c, 0.3).accurate


def test_an_engine_may_start_from_c():
    a, b, c = normal((16, 2048), (2048, 16), (16, 16))
    a, b, c = a.astype(np.float16), b.astype(np.float16), 1e4 * c
    found = judged(sgemmcube.mma(a, b, c, engine="a100"), a, b, c)
    assert found.accurate
    assert found.baseline == "a tensor core"


@pytest.mark.parametrize("exponents", [(-140, 100), (-70, -70), (60, 60), (120, -125), (-80, -80)])
def test_magnitudes_across_fp32(exponents):
    a, b = (np.ldexp(x, e) for x, e in zip(normal((8, 30), (30, 8)), exponents, strict=True))
    with np.errstate(under="ignore"):
        d = a @ b
    found = judged(d, a, b)
    assert found.accurate
    assert found.zeros_would_pass == (sum(exponents) < -149)
    assert found.zeros_would_pass or not judged(d * np.float32(1.25), a, b).accurate


@pytest.mark.parametrize("name", ["fp16", "bf16", "e4m3", "e5m2"])
def test_a_narrow_result_may_be_rounded_once_to_nearest(name):
    a, b = normal((16, 50), (50, 16))
    nearest, cut = (sgemmcube.round_to(a @ b, name, x) for x in ("nearest", "zero"))
    assert judged(nearest, a, b, result_format=name).accurate
    assert not judged(cut, a, b, result_format=name).accurate
    assert not judged(nearest, a, b).accurate


@pytest.mark.parametrize(
    ("name", "exact", "right", "wrong"),
    [
        ("fp16", 7e4, [np.inf], [65504, -np.inf, np.nan]),
        ("fp16", 65500, [65504], [np.inf]),
        ("e4m3", -500, [-448, np.nan], [448, -416]),
        ("e4m3", 400, [384, 416], [448, np.nan]),
        (None, 1e37, [1e37], [np.inf, np.nan]),
        (None, 1e39, [np.inf], [3.4e38]),
        (None, np.inf, [np.inf], [-np.inf, np.nan, 3e38]),
        ("e4m3", np.inf, [448, np.nan], [-448, 1]),
        (None, np.nan, [np.nan], [np.inf, 0]),
    ],
)
def test_inf_and_nan_stand_where_ieee_puts_them(name, exact, right, wrong):
    a, b = np.float32([[exact / 1024], [0]]), np.float32([[1024]])
    for value in right + wrong:
        found = judged(np.float32([[value], [0]]), a, b, result_format=name)
        assert found.count == (value not in right), value


def test_a_partial_sum_may_overflow():
    a, b = np.float32([[2e38, 2e38, -3e38]]), np.ones((3, 1), np.float32)
    assert all(judged(np.float32([[x]]), a, b).accurate for x in (1e38, np.inf, np.nan))


def test_special_values_in_c_and_zero_factors():
    a, b, c = normal((4, 5), (5, 3), (4, 3))
    c[1, 1] = np.inf
    assert judged(a @ b - c, a, b, c, 1, -1).accurate
    assert judged(a @ b + c, a, b, c, 1, 0).count == 12
    assert judged(a @ b, a, b, c, 1, 0).accurate
    assert judged(c, a * np.nan, b, c, 0, 1).accurate


def test_entries_that_are_all_alike_need_not_average_out():
    a, b = np.full((40, 100), 0.1, np.float32), np.full((100, 40), 0.3, np.float32)
    reference = ReferenceProduct(a, b)
    assert judge(reference, reference.exact + 20 * reference.scale, []).accurate


def test_the_fp64_reference_is_beyond_fp64(rational):
    a, b, c = normal((5, 40), (40, 4), (5, 4), dtype=np.float64)
    a[0, :2], b[:2, 0] = (1e300, 5e-324), (1e-310, 1e290)
    a[1, 0] = b[0, 1] = b[1, 1] = 0
    reference, d = FP64ReferenceProduct(a, b, c, 0.1, 0.7), 0.1 * (a @ b) + 0.7 * c
    exact = Fraction(0.1) * (rational(a) @ rational(b)) + Fraction(0.7) * rational(c)
    errors = (rational(d) - exact).astype(float)
    assert (abs(reference.errors(d) - errors) < 1e-9 * reference.scale).all()
    assert judge(reference, d, []).accurate


@pytest.mark.parametrize("binades", [0, 20, 40, 70, 200])
@pytest.mark.parametrize("k", [3, 900])
def test_the_fp64_reference_holds_where_the_largest_entries_meet_zeros(rational, binades, k):
    a, b = (abs(x) for x in normal((2, k), (k, 3), dtype=np.float64))
    a[:, :2], b[:2] = [2.0**binades, 0], [[0], [2.0**binades]]
    reference, d = FP64ReferenceProduct(a, b), a @ b
    errors = (rational(d) - rational(a) @ rational(b)).astype(float)
    assert (abs(reference.errors(d) - errors) < 2.0**-7 * reference.scale).all()


def test_the_fp64_reference_has_no_seams_between_its_tiles(rational, monkeypatch):
    monkeypatch.setattr("sgemmcube.analysis._exact.wide._ENTRIES_IN_CACHE", 1)
    monkeypatch.setattr("sgemmcube.analysis._exact.wide._LONGEST_SIDE", 3)
    a, b = normal((2, 7, 20), (20, 5), dtype=np.float64)
    reference, d = FP64ReferenceProduct(a, b), a @ b
    errors = (rational(d) - rational(a) @ rational(b)).astype(float)
    assert (abs(reference.errors(d) - errors) < 1e-9 * reference.scale).all()
    np.testing.assert_allclose(reference.scale, 2.0**-53 * np.sqrt(a**2 @ b**2 + d**2))


@pytest.mark.parametrize("exponents", [(0, 0), (-1040, 900), (-500, -520), (505, 505)])
def test_magnitudes_across_fp64(exponents):
    operands = normal((2, 8, 30), (30, 8), dtype=np.float64)
    a, b = (np.ldexp(x, e) for x, e in zip(operands, exponents, strict=True))
    with np.errstate(under="ignore"):
        d = a @ b
        assert in_fp64(d, a, b).accurate
        assert not in_fp64(d * (1 + 2.0**-45), a, b).accurate


def test_fp64_overflow_and_special_values():
    a, b = np.array([[1e200, 1], [np.inf, 1], [1, 2]]), np.array([[1e200], [1]])
    assert in_fp64(np.array([[np.inf], [np.inf], [1e200]]), a, b).accurate
    assert in_fp64(np.array([[1e308], [np.nan], [np.inf]]), a, b).count == 3
