"""The default policy: the paper's bits where they are good, and else the rescaled product."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, once, scattered, uniform, with_special_values

from sgemmcube import RangeError, RangeWarning, analysis, gemm, hgemm, reference
from sgemmcube._arithmetic import MODES, collected_range_warnings
from sgemmcube._core.policies import auto
from sgemmcube._files import read_matrix


def run(function, *arguments, **options):
    """The result, and the warning if there is one."""
    with collected_range_warnings() as collected:
        c = function(*arguments, **options)
    assert len(collected) <= 1
    return c, collected[0] if collected else None


def papers_inputs(rng, offset_exponent, least, side=64):
    draws = (rng.uniform(least, 1, shape) for shape in ((side, 2816), (2816, side)))
    return [(x * 2.0**offset_exponent).astype(np.float32) for x in draws]


def operands_near_the_floor(rng):
    stack = rng.choice([0, 0, 0, 3])
    m, k, n = rng.choice([1, 2, 20]), rng.choice([1, 3, 9, 70]), rng.choice([1, 3, 20])
    exponents = [(-16, -15), (-17, -13), (-19, -15), (-22, -5), (-140, 3), (-3, 16), (-60, 50)]
    lowest, highest = exponents[rng.integers(len(exponents))]
    return [
        scattered(rng, (stack, *shape) if stack else shape, lowest, highest, rng.choice([0, 0.6]))
        for shape in ((m, k), (k, n))
    ]


def test_a_tiny_entry_is_rescaled_and_the_warning_names_the_other_policies():
    with pytest.warns(RangeWarning) as caught:
        assert gemm([[1e-12]], [[1.0]]) == pytest.approx(1e-12, rel=2**-22, abs=0)
    assert str(caught[0].message) == (
        "c[0, 0] rests on a[0, 0] = 1e-12, which lies below 2**-14, where its words lose bits, "
        "so the product was "
        'rescaled, which goes beyond the paper; pass range_policy="rescale" to do so in silence, '
        'or pass range_policy="ignore" for the published bits'
    )
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        ([1, 70000], [1, 1], "a[1] = 70000.0 overflows the high word, so"),
        ([1, 1e-20], [0, 1], "c rests on a[1] = 1e-20, which lies below 2**-14"),
    ],
)
def test_the_warning_opens_with_the_cause(a, b, cause):
    c, warning = run(gemm, a, b)
    assert c == pytest.approx(np.dot(a, b), rel=2**-22, abs=0)
    assert warning.startswith(cause)


@pytest.mark.parametrize("least", [-1, 0], ids=["signed", "non-negative"])
@pytest.mark.parametrize("mode", MODES)
def test_the_papers_inputs_get_the_papers_bits_in_silence(rng, mode, least):
    for offset_exponent in (-15, -14, -13, -12, 0, 15):
        a, b = papers_inputs(rng, offset_exponent, least)
        assert_same_bits(gemm(a, b, mode), gemm(a, b, mode, range_policy="ignore"))


@pytest.mark.slow
@pytest.mark.parametrize("least", [-1, 0], ids=["signed", "non-negative"])
@pytest.mark.parametrize("mode", MODES)
def test_so_do_larger_ones_at_every_exponent(rng, mode, least):
    for offset_exponent in range(-15, 16):
        a, b = papers_inputs(rng, offset_exponent, least, 1024 if offset_exponent < -13 else 64)
        assert_same_bits(gemm(a, b, mode), gemm(a, b, mode, range_policy="ignore"))


@pytest.mark.parametrize(
    "words", [{"scale_exponent": 0}, {"scale_exponent": 6}, {"scheme": "fp16x4"}]
)
def test_whoever_chooses_other_words_sees_where_they_fail(rng, words):
    a, b = papers_inputs(rng, -22, -1, side=2)
    c, warning = run(gemm, a, b, **words)
    assert_same_bits(c, gemm(a, b, **words, range_policy="ignore"))
    assert "rescaled" not in warning
    c, warning = run(gemm, a, b, **words, range_policy="auto")
    assert_same_bits(c, gemm(a, b, **words, range_policy="rescale"))
    assert "rescaled" in warning


def test_hgemm_checks_by_default():
    with pytest.raises(RangeError):
        hgemm([70000], [0.5])
    assert run(hgemm, [2.0**17], [2.0**-5], range_policy="auto")[0] == 4096


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("way", ["small", "large", "corner first"])
def test_the_choice_is_the_references_in_every_layout(rng, monkeypatch, way):
    if way != "small":
        monkeypatch.setattr(auto, "_SMALL_WORK", 0)
    if way == "corner first":
        monkeypatch.setattr(auto.Auto, "expects_failure", lambda *_: True)
    outcomes = []
    for _ in range(80):
        a, b = operands_near_the_floor(rng)
        a = with_special_values(rng, a, int(rng.random() < 0.2))
        mode, layout = rng.choice(MODES), LAYOUTS[rng.choice(sorted(LAYOUTS))]
        expected, should_warn = once(run, reference.gemm, a, b, mode)
        order = rng.choice([None, "C", "F"])
        out = order and np.empty(expected.shape, np.float32, order)
        c, warning = run(gemm, layout(a), layout(b), mode, out=out)
        assert bool(warning) == bool(should_warn)
        assert_same_bits(c, expected)
        outcomes.append(bool(warning))
    assert 10 < sum(outcomes) < 70


def test_the_bound_always_holds_with_the_bits_of_one_policy_or_the_other(rng):
    exact, kept_despite_check = np.vectorize(Fraction, otypes=[object]), 0
    for _ in range(150):
        a, b = operands_near_the_floor(rng)
        a, b, k = a[..., :2, :], b[..., :2], a.shape[-1]
        c, warning = run(gemm, a, b)
        assert_same_bits(c, gemm(a, b, range_policy="rescale" if warning else "ignore"))
        kept_despite_check += not warning and bool(run(gemm, a, b, range_policy="check")[1])
        a, b, c = (exact(x.astype(float)) for x in (a, b, c))
        coefficient = Fraction(analysis.sharp_error_coefficient(k)) + Fraction(1, 2**20)
        assert (abs(a @ b - c) <= coefficient * (abs(a) @ abs(b)) + Fraction(k, 2**149)).all()
    assert kept_despite_check >= 10


def test_a_miss_is_found_after_a_doubted_row_proves_good(rng):
    a, b = uniform(rng, 40, 200), uniform(rng, 200, 30)
    a[3] *= 2.0**-15
    assert run(gemm, a, b, range_policy="check")[1]
    assert not run(gemm, a, b)[1]
    a[39] *= 2.0**-30
    c, warning = run(gemm, a, b)
    assert warning.startswith("c[39, 0] rests on a[39, ")
    assert_same_bits(c, gemm(a, b, range_policy="rescale"))


def test_a_failure_in_few_entries_is_foreseen(rng, monkeypatch):
    a, b = uniform(rng, 512, 256), uniform(rng, 256, 256)
    a[20] *= 2.0**-30
    a[0, :8] = 2.0**-20  # the entries that prompt a trial
    shapes, try_published = [], auto._try_published
    monkeypatch.setattr(
        auto, "_try_published", lambda *x: shapes.append(x[1].shape) or try_published(*x)
    )
    c, warning = run(gemm, a, b)
    assert (bool(warning), c.shape in shapes) == (True, False)
    assert_same_bits(c, gemm(a, b, range_policy="rescale"))


def test_the_warning_made_an_error_leaves_out_alone():
    out = np.full((50, 50), 7, np.float32)
    with warnings.catch_warnings(action="error"), pytest.raises(RangeWarning):
        gemm(np.full((50, 50), 1e9), np.eye(50), out=out)
    assert (out == 7).all()


def test_real_matrices_keep_their_bound(test_data):
    for name in ("pores_1", "bcsstk01", "west0479", "fs_183_1"):
        a = read_matrix(test_data / "matrices" / f"{name}.mtx")[0]
        c, wide = run(gemm, a, a)[0], a.astype(np.float64)
        coefficient = analysis.sharp_error_coefficient(len(a)) + 2.0**-20
        bound = coefficient * (abs(wide) @ abs(wide)) + len(a) * 2.0**-149
        assert (abs(c - wide @ wide) <= bound).all(), name
