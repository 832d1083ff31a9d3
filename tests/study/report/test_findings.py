"""The findings say what the run found: with other results, they say something else."""

from dataclasses import replace

import pytest

from sgemmcube.study.claims import Outcome
from sgemmcube.study.report.cube_tables import inference
from sgemmcube.study.report.findings import findings

ACCURACY, SGEMMS, READINGS, SCALING, CUBES, HARD_INPUT = range(6)


def scaling(column, factor, **where):
    def edit(row):
        matches = all(row[name] == value for name, value in where.items())
        return {**row, column: row[column] * factor} if matches else row

    return edit


@pytest.mark.parametrize(
    ("index", "edits", "as_it_is", "otherwise"),
    [
        (
            ACCURACY,
            {"exponent": scaling("error", 1e-3, method="Kunpeng SGEMM")},
            "do reach",
            "do not reach",
        ),
        (READINGS, {"readings": scaling("tflops", 2)}, "Neither reading", "Drained per block,"),
        (
            READINGS,
            {"groups": scaling("error", 0.5, method="termwise")},
            "Neither reading",
            "Drained per group,",
        ),
        (SCALING, {"exponent": scaling("error", 9, scale_exponent=0)}, "Contrary to", "As in"),
        (
            HARD_INPUT,
            {"componentwise": scaling("componentwise_error_max", 1e3, method="termwise")},
            "bound holds",
            "bound is broken",
        ),
    ],
)
def test_the_wording_follows_the_run(whole_run, rerun, index, edits, as_it_is, otherwise):
    assert as_it_is in findings(whole_run[1])[index].headline
    assert otherwise in findings(rerun(**edits))[index].headline


def test_the_numbers_follow_the_run(whole_run, rerun):
    assert "1.6e-07" in findings(whole_run[1])[ACCURACY].detail
    worse = rerun(exponent=scaling("error", 10, method="termwise"))
    assert "1.6e-06" in findings(worse)[ACCURACY].detail


def test_the_verdicts_that_the_generic_kernel_would_change_are_named(whole_run, rerun):
    change = "matches-sgemm from “holds” to “fails”"
    assert change not in findings(whole_run[1])[SGEMMS].detail
    report = rerun(exponent=scaling("error", 1e-3, method="generic Arm SGEMM"))
    assert change in findings(report)[SGEMMS].detail


def with_verdicts(report, cube, verdict):
    def changed(each):
        return replace(each, by_cube={**each.by_cube, cube: Outcome(verdict, "")})

    return replace(report, claims=tuple(changed(c) if c.by_cube else c for c in report.claims))


def test_a_cube_that_agreed_with_everything_would_be_named(whole_run):
    assert findings(whole_run[1])[CUBES].headline.startswith("None of 10")
    report = with_verdicts(whole_run[1], "tree, per group", "holds")
    headline, detail, _ = findings(report)[CUBES]
    assert headline.startswith("1 of 10")
    assert "hold on tree, drained per group." in detail
    assert "hold in full on no variant are: none" in inference(report)


def test_flushing_is_offered_only_if_it_explains_something(whole_run):
    report = whole_run[1]
    assert "Flushing" in findings(report)[CUBES].detail
    for reading in ("per block", "per group"):
        report = with_verdicts(report, f"fused with flushing, {reading}", "fails")
    assert "Flushing" not in findings(report)[CUBES].detail
