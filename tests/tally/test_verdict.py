"""What the report decides, on sound products and on planted losses."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import numpy as np
import pytest
from tally_support import AdvisingReport, normal, report_on

from sgemmcube import gemm, hgemm, methods
from sgemmcube._core.baselines import default_baselines
from sgemmcube._tally import Counters, Multiplier, NativeRow, RunReport, Site, Update
from sgemmcube._tally.measuring import TrueResult
from sgemmcube.analysis._accuracy import Limits, judge
from sgemmcube.analysis._reference import ReferenceProduct


def test_by_default_sound_data_get_a_decided_verdict_without_measuring(rng):
    report = report_on(normal(rng), normal(rng))
    assert report.verdict.splitlines() == [
        "Accurate in both call sites: every product keeps the proved error bound.",
        "The method as published would have done: no product needed rescaling.",
        "Emulated 147 kFLOP, which would cost 442 kFLOP in FP16; nothing ran natively.",
    ]
    assert (report.accurate, [row.error for row in report.rows]) == (True, [None, None])
    assert str(report).startswith(f"{report.verdict}\n\n")


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_by_default_it_says_where_and_how_much_was_rescaled(rng, scale):
    products = normal(rng, k=288), normal(rng, scale)
    report = report_on(*products)
    assert report.verdict.splitlines()[1:] == [
        "The method as published needed rescaling for 25.0% of the work, in 1 of 2 call sites.",
        "That was in main.c:2.",
        'Pass range_policy="ignore" to see the damage without it.',
        "Emulated 295 kFLOP, which would cost at least 885 kFLOP in FP16; nothing ran natively.",
    ]
    assert report.accurate is report_on(*products, measure=True).accurate is True
    assert report_on(*products, range_policy="ignore").accurate is False


@pytest.mark.parametrize(
    ("options", "accurate"),
    [
        ({"scheme": "fp16x1"}, False),
        ({"scheme": "bf16x3"}, False),
        ({"method": hgemm}, False),
        ({"scheme": "bf16x6"}, True),
        ({"engine": "cube-tree"}, True),
        ({"mode": "elementwise"}, True),
        ({"scale_exponent": 11}, True),
        ({"range_policy": "ignore"}, True),
        ({"range_policy": "saturate"}, True),
        ({"method": np.matmul}, True),
        ({"method": methods.ootomo_yokota}, True),
    ],
)
def test_where_no_bound_is_proved_it_measures_unless_told_not_to(rng, options, accurate):
    report = report_on(normal(rng), **options)
    assert report.accurate is accurate is (report.rows[0].excess <= 1)
    assert report.verdict.startswith("As accurate as float32" if accurate else "Less accurate")
    unmeasured = report_on(normal(rng), measure=False, **options)
    assert (unmeasured.accurate, unmeasured.rows[0].excess) == (None, None)
    assert unmeasured.verdict.startswith("Not judged in the one call site")


def test_under_check_only_a_call_that_warns_is_measured(rng):
    rows = report_on(normal(rng), normal(rng, 1e-9), range_policy="check").rows
    assert [(row.layer, row.excess is None) for row in rows] == [
        ("main.c:2", False),
        ("main.c:1", True),
    ]


def test_a_small_measured_loss_under_the_default_is_told_from_a_broken_bound(rng):
    # Entries just below the window lose a few bits: too few to be rescaled, too many for the rule.
    products = [normal(rng, scale, 64, 64, 64) for scale in np.geomspace(1e-6, 1e-4, 30).tolist()]
    report = report_on(*products, measure=True)
    assert (report.rows[0].rescaled, 1 < report.rows[0].excess < 8) == (0, True)
    assert "It keeps the proved error bound" in report.verdict
    assert report_on(*products, measure=True, range_policy="rescale").accurate is True


def test_63_of_64_rows_flushed_to_zero_are_a_loss(rng):
    a, b = normal(rng, m=64)
    a[1:] *= 1e-13
    assert not gemm(a, b, range_policy="ignore")[1:].any()
    report = report_on((a, b), range_policy="ignore")
    assert report.rows[0].error < 2 * report.rows[0].sgemm_error  # which no norm shows
    assert report.accurate is False


def test_a_least_squares_fit_with_a_tiny_feature_is_a_loss_unless_it_is_rescaled(rng):
    x = rng.standard_normal((2000, 50), "f4")
    x[:, 7] *= 3e-8
    assert report_on((x.T, x), range_policy="ignore").accurate is False
    assert report_on((x.T, x), measure=True).accurate is True


@pytest.mark.parametrize("policy", ["ignore", "auto"])
def test_the_verdict_on_a_whole_least_squares_fit_follows_its_coefficients(rng, policy):
    x, true = rng.standard_normal((2000, 50), "f4"), np.ones((50, 1), "f4")
    x[:, 7] *= 1e-11
    true[7] = 1e11
    y = x @ true
    sums = (gemm(x.T, z, range_policy="rescale" if policy == "auto" else policy) for z in (x, y))
    is_right = np.allclose(np.linalg.solve(*(z.astype(float) for z in sums)), true, rtol=1e-3)
    report = report_on((x.T, x), (x.T, y), range_policy=policy, measure=True)
    assert report.accurate == is_right == (policy == "auto")
    assert [row.excess <= 1 for row in report.rows] == [is_right] * 2


@pytest.mark.parametrize("scale", [1, 1e-15, 1e-25, 1e25, 0])
@pytest.mark.parametrize("excess", [0.5, 1 - 1e-8, 1 + 1e-8, 1000])
def test_the_quick_measure_gives_the_rules_verdict(rng, scale, excess):
    a, b = normal(rng, m=3, k=600, n=700)
    a[1] *= scale
    reference = ReferenceProduct(a, b)
    d = reference.exact.copy()
    d[1, 650] += excess * Limits.for_length(600).largest * reference.scale[1, 650]
    with np.errstate(all="ignore"):
        found = TrueResult(a, b, Update()).excess_of(d)
    expected = judge(reference, d, default_baselines(a, b)).excess
    assert (found <= 1, found) == (expected <= 1, pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize("alpha", [-1, 1j])
def test_a_tiny_update_of_a_large_matrix_is_no_loss(rng, alpha):
    (a, b), c = normal(rng, 1e-9), 1 + rng.random((24, 16), "f4")
    if alpha == 1j:
        a, b, c = (x * np.complex64(1 + 2j) for x in (a, b, c))
    report = report_on((a, b, Update(alpha, 1, lambda: c)), range_policy="ignore")
    assert (report.accurate, report.rows[0].error < 1e-7) == (True, True)
    for beta in 0, 1e-9:
        assert not report_on((a, b, Update(alpha, beta, lambda: c)), range_policy="ignore").accurate


def test_a_complex_product_is_judged_as_a_whole(rng):
    (a, b), (tiny, other) = normal(rng), normal(rng, 1e-9)
    assert report_on((a + 1j * tiny, b + 1j * other), range_policy="ignore").accurate is True
    assert report_on((tiny + 1j * tiny, b + 1j * other), range_policy="ignore").accurate is False
    assert report_on((a + 1j * a, b + 1j * other), scheme="fp16x1").accurate is False


def test_a_nan_in_one_row_does_not_hide_a_loss_in_the_others(rng):
    a, b = normal(rng, 1e-9)
    a[0, 0] = np.nan
    assert report_on((a, b), range_policy="ignore").accurate is False


@pytest.mark.parametrize("scales", [(np.nan, 1), (1e30, 1e30)])
def test_what_could_not_be_measured_is_not_called_accurate(rng, scales):
    void = [scale * np.abs(x) for scale, x in zip(scales, normal(rng), strict=True)]
    report = report_on(void, measure=True)
    assert (report.accurate, report.verdict.startswith("No error could be")) == (None, True)
    verdict = report_on(void, normal(rng), measure=True).verdict
    assert verdict.startswith("As accurate as float32 in 1 of 2 call sites")
    assert "left 1 of 2 call sites unmeasured." in verdict


def test_the_cost_follows_the_words_that_a_method_chooses(rng):
    verdict = report_on(normal(rng), normal(rng, 1e6), method=methods.ape, measure=False).verdict
    assert "would cost 442 kFLOP in BF16 and 221 kFLOP in FP16;" in verdict
    assert "cost" not in report_on(normal(rng), method=np.matmul).verdict


def test_if_nothing_or_little_of_the_work_was_emulated_that_comes_first(rng):
    empty = AdvisingReport("gemm", (-14, 14), (-14, 14), (), ())
    assert (str(empty), empty.accurate) == ("Nothing was emulated. Link it dynamically.", None)
    doubles = NativeRow("main.c:9", "", "dgemm", "FP64", 1, flops=16 * 10**9)
    native = replace(empty, native=(doubles,))
    assert native.verdict == "Nothing was emulated: 1 call ran natively (FP64).\nAvoid FP64."
    little = replace(native, rows=report_on(normal(rng, 1, 8, 8, 8)).rows)
    assert str(little).startswith("Little was emulated: >99.9% of the work ran natively (FP64).")
    assert (little.accurate, str(little).count("Avoid FP64.")) == (None, 1)
    assert "would have done" not in little.verdict
    assert little.verdict.endswith("; 16 GFLOP ran natively (FP64).")
    others = replace(doubles, calls=1000, flops=10), NativeRow("main.c:5", "", "f", "unknown", 7)
    most = replace(little, native=others)
    assert most.verdict.endswith("10 FLOP and 7 calls of unknown size ran natively (chiefly FP64).")
    assert (most.accurate, "Avoid FP64." in str(most)) == (True, True)


@pytest.mark.parametrize(
    ("status", "how"), [(3, "its exit status was 3"), (-11, "it was killed by SIGSEGV")]
)
def test_a_program_that_failed_is_said_to_have_failed(rng, status, how):
    for products in [], [normal(rng)]:
        report = replace(report_on(*products), exit_status=status)
        assert report.verdict.startswith(f"The program failed: {how}.")
        assert report.accurate is None


def test_products_run_side_by_side_and_are_all_counted(rng):
    threads, (a, b), counters = 4, normal(rng, 1e-9, 2, 2, 2), Counters()
    together = Barrier(threads, timeout=60)

    def method(x, y):
        together.wait()  # which products that took turns would never pass
        return gemm(x, y)

    multiplier = Multiplier(method, False, {})
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: multiplier.multiply(a, b, counters, Site("f")), range(200)))
    (row,) = multiplier.report(counters, RunReport).rows
    assert (row.calls, row.flops, row.range_warnings) == (200, 200 * 16, 200)


@pytest.mark.parametrize("options", [{}, {"range_policy": "ignore"}])
def test_the_counters_of_several_processes_add_up_to_those_of_one(rng, options):
    multiplier = Multiplier(None, None, options)
    whole, merged, parts = Counters(), Counters(), [Counters(), Counters()]
    products = normal(rng), normal(rng, 1e-9, k=32), normal(rng), normal(rng, k=8)
    for i, product in enumerate(products):
        for counters in whole, parts[i % 2]:
            multiplier.multiply(*product, counters, Site(f"f.c:{i // 2}"))
            counters.count_native(Site("f.c:9"), "dgemm", "FP64", 100)
    for part in parts:
        merged.merge(pickle.loads(pickle.dumps(part)))
    assert multiplier.report(merged, RunReport) == multiplier.report(whole, RunReport)
