"""A cure fits the cause, was seen to help, and is never offered for a sound product."""

import numpy as np
import pytest
from tally_support import normal, report_on

from sgemmcube import methods
from sgemmcube._tally import Multiplier, Site
from sgemmcube._tally.rows import Status, status_of

RESCALE = {"range_policy": "rescale"}


def keywords(cure):
    return cure and eval(f"dict({cure})")


@pytest.mark.parametrize(
    ("options", "scale", "cure"),
    [
        ({}, 1e-7, RESCALE),
        ({"range_policy": "ignore"}, 1e-7, RESCALE),
        ({"range_policy": "ignore"}, 1e6, RESCALE),
        ({"range_policy": "saturate"}, 1e6, RESCALE),
        ({"scale_exponent": 0}, 1e-3, RESCALE),
        ({"scheme": "fp16x1"}, 1, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x2"}, 1, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x1", **RESCALE}, 1e-7, {"scheme": "fp16x3"}),
        ({"scheme": "fp16x1"}, 1e-7, {"scheme": "fp16x3", **RESCALE}),
        ({"scheme": "bf16x1"}, 1e-9, {"scheme": "bf16x6"}),
        ({"scheme": "bf16x3"}, 1e9, {"scheme": "bf16x6"}),
        ({"scheme": "tf32x1"}, 1, {"scheme": "tf32x3"}),
        ({"scheme": "bf16x6"}, 1e-37, {"scheme": "fp16x3", **RESCALE}),
    ],
    ids=str,
)
def test_the_cure_fits_the_cause_and_works(rng, options, scale, cure):
    product = normal(rng, scale)
    report = report_on(product, measure=True, **options)
    assert keywords(report.rows[0].cure) == cure
    cured = report_on(product, measure=True, **options | cure)
    assert report.verdict.startswith("Less accurate than float32")
    assert report.verdict.endswith(f"to {cured.rows[0].error:.1e}.")
    assert cured.verdict.startswith("As accurate as float32")


def test_words_that_hold_the_entries_exactly_need_only_the_range(rng):
    a, b = (x.astype("f2").astype("f4") for x in normal(rng))
    (row,) = report_on((a * 2**-20, b), measure=True, scheme="fp16x1").rows
    assert keywords(row.cure) == RESCALE


def test_an_order_of_sums_at_fault_is_cured_by_the_mode(rng):
    a, b = map(np.abs, normal(rng, m=8, k=2**15, n=8))
    (row,) = report_on((a, b), measure=True, mode="elementwise").rows
    assert keywords(row.cure) == {"mode": "termwise"}


def test_a_loss_that_nothing_cures_is_still_reported(rng):
    a, b = (np.abs(x) + 1 for x in normal(rng, k=512))
    report = report_on((a, b), measure=True, engine="v100")
    assert report.rows[0].cure is None
    assert report.verdict.startswith("Less accurate")
    assert report.verdict.endswith("was seen to help the worst.")


@pytest.mark.parametrize("measure", [False, True])
@pytest.mark.parametrize("scheme", ["fp16x3", "fp16x1"])
def test_an_overflow_is_cured_by_the_range_alone(rng, scheme, measure):
    report = report_on(normal(rng), normal(rng, 1e6), measure=measure, scheme=scheme)
    assert (report.rows[0].range_errors, keywords(report.rows[0].cure)) == (1, RESCALE)
    assert report.verdict.splitlines() == [
        "Overflow in main.c:2.",
        'An entry is too large for the words: pass range_policy="rescale".',
    ]


@pytest.mark.parametrize("measure", [False, True])
def test_another_method_gets_no_cure(rng, measure):
    products = normal(rng, 1e6), normal(rng, 1e-7)
    report = report_on(*products, measure=measure, method=methods.ootomo_yokota)
    assert [row.cure for row in report.rows] == [None, None]
    assert report.verdict.startswith("Overflow in main.c:1.")


@pytest.mark.parametrize("measure", [False, True])
def test_a_warning_alone_brings_no_cure(measure):
    graded = np.eye(64, dtype="f4")
    graded[0, 1] = 1e-20
    report = report_on((graded, np.eye(64, dtype="f4")), measure=measure)
    assert (report.rows[0].range_warnings, report.rows[0].cure) == (1, None)
    said = "small entries may have lost bits" if measure else "A few entries rest on tiny values"
    assert said in str(report)


def test_small_entries_beside_large_ones_bring_no_cure(rng):
    a, b = normal(rng, 8)
    softmax = np.exp(a - a.max(axis=1, keepdims=True))
    (row,) = report_on((softmax, b)).rows
    assert (row.share_outside > 0.5, row.cure) == (True, None)


def test_an_entry_above_the_window_that_passed_the_check_brings_no_cure():
    x = np.full((2, 2), 40000, "f4")
    (row,) = report_on((x, x)).rows
    assert (row.share_outside, row.cure) == (1, None)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 1), (1, 700, 1), (2, 40, 3), (40, 1, 40)])
def test_no_false_alarm_where_sgemm_may_be_lucky(rng, shape):
    rows = report_on(*(normal(rng, 1, *shape) for _ in range(60)), measure=True).rows
    assert any(row.error > 2 * row.sgemm_error for row in rows)
    assert {(status_of(row), row.cure) for row in rows} == {(Status.ACCURATE, None)}


def test_a_cure_is_tried_only_for_the_worst_call_of_a_site_that_needs_one(rng, monkeypatch):
    tried, attempt = [], Multiplier._try
    monkeypatch.setattr(Multiplier, "_try", lambda *x: tried.append(x[-1]) or attempt(*x))
    products = [(*normal(rng), Site("main.c:1")) for _ in range(10)]
    report_on(*products, measure=True)
    report_on(*products, scheme="fp16x1")
    assert tried == []
    report_on(*products, measure=True, scheme="fp16x1")
    assert tried == [{"scheme": "fp16x3"}]
