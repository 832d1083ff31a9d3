"""The experiments against figures from an independent NumPy model of the arithmetic."""

import numpy as np
import pytest

from sgemmcube.study.experiments import EXPERIMENTS

SIGNED = {"distribution": "signed", "method": "termwise", "k": 2816}
NON_NEGATIVE = {**SIGNED, "distribution": "non-negative"}


@pytest.mark.parametrize(
    ("experiment", "where", "expected"),
    [
        ("exponent", {**SIGNED, "offset_exponent": 0, "scale_exponent": 12}, 1.6e-7),
        ("error-mn", {**SIGNED, "method": "elementwise", "m": 256}, 2.3e-7),
        ("error-k", {**SIGNED, "k": 45056}, 1.9e-7),
        ("error-k", {**SIGNED, "k": 45056, "method": "elementwise"}, 8.5e-7),
        ("error-k", {**SIGNED, "method": "Kunpeng SGEMM"}, 5.5e-7),
        ("error-k", {**NON_NEGATIVE, "method": "Kunpeng SGEMM"}, 2.4e-7),
        ("error-k", {**SIGNED, "method": "generic Arm SGEMM"}, 3.4e-7),
        ("error-k", {**NON_NEGATIVE, "method": "generic Arm SGEMM"}, 1.1e-7),
        ("groups", {**SIGNED, "reading": "per group"}, 2.6e-7),
        ("block-depth", {**SIGNED, "bk": 64}, 1.6e-7),
        ("block-depth", {**SIGNED, "bk": 2816}, 2.6e-7),
        ("truncating-cube", {**SIGNED, "reading": "per block"}, 2.6e-7),
        ("truncating-cube", {**SIGNED, "reading": "per group"}, 41e-7),
        ("engines", {**NON_NEGATIVE, "engine": "cube", "drained": "every 64"}, 1.1e-7),
        ("engines", {**NON_NEGATIVE, "engine": "a100", "drained": "every 64"}, 4.4e-7),
        ("engines", {**NON_NEGATIVE, "engine": "a100", "drained": "never"}, 3.4e-5),
    ],
)
def test_errors_match_the_model(tables, experiment, where, expected):
    (error,) = tables[experiment].numbers("error", **where)
    assert error == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("step", "per_block", "per_group"),
    [
        ("chain", 1.63e-7, 2.59e-7),
        ("tree", 1.57e-7, 2.52e-7),
        ("fused", 1.50e-7, 2.48e-7),
        ("fused toward zero", 1.90e-7, 43.9e-7),
    ],
)
def test_a_sample_of_each_cube_matches_the_model(tables, step, per_block, per_group):
    errors = tables["cubes"].numbers("error", **SIGNED, step=step)
    assert errors == pytest.approx([per_block, per_group], rel=0.08)


def test_the_paper_s_blocking_ranks_high_only_at_its_own_size(tables):
    rows = tables["buffering"].where(series="(176, 64, 176)", size={4096, 5632, 6144, 8192})
    assert rows.distinct("rank") == [439, 6, 1222, 676]


def test_kappa_follows_the_bits_that_cancel(tables):
    rows = tables["cancellation"].where(method="termwise")
    # A sum of 2ab leaves a·ab·2^-bits, and E[ab] / E[a·ab] is 3/2. The worst entry has some more.
    expected = 3 * 2 ** rows.numbers("cancelled_bits")
    assert np.all((expected < rows.numbers("kappa")) & (rows.numbers("kappa") < 2.5 * expected))


@pytest.mark.parametrize("name", ["buffering-cpu", "throughput-cpu"])
def test_a_timing_lies_inside_its_spread(tables, name):
    for row in tables[name].rows:
        assert 0 < row["gflops_lower_quartile"] <= row["gflops"] <= row["gflops_upper_quartile"]


def test_groups_matter_only_beyond_the_first(tables):
    for reading in ("per block", "per group"):
        rows = tables["groups"].where(distribution="signed", reading=reading)
        grouped = rows.numbers("error", method="termwise")
        ungrouped = rows.numbers("error", method="termwise, no groups")
        several = rows.numbers("k", method="termwise") > 2816
        np.testing.assert_array_equal(np.sign(ungrouped - grouped), several)


def test_measured_bits_match_the_formula(tables):
    rows = tables["retained-bits"].where(offset_exponent=lambda exponent: exponent < 15)
    measured, formula = (rows.numbers("bits", source=source) for source in ("measured", "formula"))
    np.testing.assert_allclose(measured, formula, atol=0.05)


def test_above_fp16_s_range_only_bf16_words_do_not_overflow(tables):
    rows = tables["schemes"].where(offset_exponent=24).rows
    assert {row["scheme"] for row in rows if row["error"] < np.inf} == {None, "bf16x3", "bf16x6"}


def test_no_accuracy_trial_is_smaller_than_128_by_128(tables):
    for name, table in tables.items():
        if EXPERIMENTS[name].kind == "emulated" and "m" in table.columns:
            assert min(table.distinct("m") + table.distinct("n")) >= 128


def test_no_modelled_point_lies_above_its_ceiling(tables):
    table = tables["hierarchical-roofline"]
    for level in table.distinct("level"):
        rows, ceiling = table.where(level=level), table.where(level=level, series="ceiling")
        ceilings = np.interp(
            rows.numbers("intensity"), *map(ceiling.numbers, ("intensity", "tflops"))
        )
        assert np.all(rows.numbers("tflops") <= ceilings * (1 + 1e-12))
