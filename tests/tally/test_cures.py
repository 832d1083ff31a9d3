"""A cure fits the cause, was seen to help, and is never offered for a sound product."""

from functools import partial

import numpy as np
import pytest
from tally_support import normal, report_on

from sgemmcube import methods
from sgemmcube._tally import Site
from sgemmcube._tally.counting import CountingMethod
from sgemmcube._tally.text import report_text
from sgemmcube.methods._catalog import FP64_METHODS

RESCALE = {"range_policy": "rescale"}


def keywords(cure):
    return cure and eval(f"dict({cure})")


@pytest.mark.parametrize(
    ("options", "scale", "cure"),
    [
        ({"range_policy": "check"}, 1e-7, RESCALE),
        ({"range_policy": "ignore"}, 1e-7, RESCALE),
        ({"range_policy": "ignore"}, 1e6, RESCALE),
        ({"range_policy": "saturate"}, 1e6, RESCALE),
        ({"scale_exponent": 0}, 1e-3, RESCALE),
        ({"scheme": "fp16x1"}, 1, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x2"}, 1, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x1", **RESCALE}, 1e-7, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x1"}, 1e-7, {"scheme": "fp16x3"}),  # whose default policy is "auto"
        ({"scheme": "fp16x1", "range_policy": "check"}, 1e-7, {"scheme": "fp16x3", **RESCALE}),
        ({"scheme": "bf16x1"}, 1e-9, {"scheme": "bf16x6"}),
        ({"scheme": "bf16x3"}, 1e9, {"scheme": "bf16x6"}),
        ({"scheme": "tf32x1"}, 1, {"scheme": "tf32x3"}),
        ({"scheme": "bf16x6"}, 1e-37, {"scheme": "fp16x3", **RESCALE}),
    ],
    ids=str,
)
def test_the_cure_fits_the_cause_and_works(rng, options, scale, cure):
    product = normal(rng, scale)
    report = report_on(product, **options)
    assert keywords(report.rows[0].cure) == cure
    cured = report_on(product, measure=True, **options | cure)
    assert report.verdict.startswith("Less accurate than float32")
    assert f"Pass {report.rows[0].cure}, which made it accurate." in report.verdict
    assert (report.accurate, cured.accurate) == (False, True)


def test_words_that_hold_the_entries_exactly_need_only_the_range(rng):
    a, b = (x.astype("f2").astype("f4") for x in normal(rng))
    (row,) = report_on((a * 2**-30, b), scheme="fp16x1", range_policy="check").rows
    assert keywords(row.cure) == RESCALE


def test_a_loss_that_nothing_cures_is_still_reported(rng):
    a, b = (np.abs(x) + 1 for x in normal(rng, k=512))
    report = report_on((a, b), engine="v100")
    assert report.rows[0].cure is None
    assert report.verdict.startswith("Less accurate")
    assert "was seen to help it." in report.verdict


@pytest.mark.parametrize("measure", [False, True])
@pytest.mark.parametrize("scheme", ["fp16x3", "fp16x1"])
def test_an_overflow_is_cured_by_the_range_alone(rng, scheme, measure):
    report = report_on(
        normal(rng), normal(rng, 1e6), measure=measure, scheme=scheme, range_policy="check"
    )
    assert (report.rows[0].range_errors, keywords(report.rows[0].cure)) == (1, RESCALE)
    assert report.verdict.splitlines()[:2] == [
        "Overflow in main.c:2.",
        'An entry is too large for the words: pass range_policy="rescale".',
    ]


@pytest.mark.parametrize("measure", [False, True])
def test_a_method_with_nothing_to_add_gets_no_cure(rng, measure):
    products = normal(rng, 1e6), normal(rng, 1e-7)
    report = report_on(*products, measure=measure, method=methods.ootomo_yokota)
    assert [row.cure for row in report.rows] == [None, None]
    assert report.verdict.startswith("Overflow in main.c:1.")


def test_a_method_is_cured_by_more_words(rng):
    product = normal(rng)
    report = report_on(product, method=partial(methods.ozaki_1, slices=2))
    assert report.rows[0].cure == "method=partial(ozaki_1, slices=4)"
    assert "Pass --method ozaki_1:slices=4, which" in report_text(report, as_flags=True)
    assert not report_on(product, method=partial(methods.ozaki_1, slices=3)).accurate
    assert report_on(product, method=partial(methods.ozaki_1, slices=4)).accurate


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_fp64_is_measured_unasked_and_cured_by_more_moduli(rng, dtype):
    a, b = (rng.standard_normal((24, 96)).view(dtype) for _ in "ab")
    method = FP64_METHODS["ozaki_2_fp64"]
    report = report_on((a, b.T), normal(rng), fp64=method.with_options(moduli=11))
    assert report.verdict.startswith("Less accurate than float64 in 1 of 2 call sites")
    assert "Pass --fp64 ozaki_2_fp64:moduli=14, which" in report_text(report, as_flags=True)
    cured = report_on((a, b.T), normal(rng), fp64=method.with_options(moduli=14))
    assert cured.verdict.startswith("As accurate as float32 and float64 in both call sites")


def test_a_warning_that_cost_nothing_brings_no_cure(rng):
    a, b = normal(rng)
    a[0] = 2.0**-15 * np.sign(a[0])
    report = report_on((a, b), range_policy="check")
    assert (report.rows[0].range_warnings, report.rows[0].cure, report.accurate) == (1, None, True)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 1), (1, 700, 1), (2, 40, 3), (40, 1, 40)])
def test_no_false_alarm_where_sgemm_may_be_lucky(rng, shape):
    report = report_on(*(normal(rng, 1, *shape) for _ in range(60)), measure=True)
    assert any(row.error > 2 * row.sgemm_error for row in report.rows)
    assert (report.accurate, {row.cure for row in report.rows}) == (True, {None})


def test_a_cure_is_tried_only_for_the_worst_call_of_a_site_that_needs_one(rng, monkeypatch):
    tried, attempt = [], CountingMethod._try
    monkeypatch.setattr(CountingMethod, "_try", lambda *x: tried.append(x[1]) or attempt(*x))
    products = [(*normal(rng), Site("main.c:1")) for _ in range(10)]
    report_on(*products, measure=True)
    report_on(*products, measure=False, scheme="fp16x1")
    assert tried == []
    report_on(*products, scheme="fp16x1")
    assert [method.options for method in tried] == [{"scheme": "fp16x3"}]
