"""The verdict, the short and the full table, and the JSON."""

import argparse
import json
import pickle
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from tally_support import normal, report_on

from sgemmcube import hgemm
from sgemmcube._tally import NativeRow, Report, Site
from sgemmcube._tally.text import report_text
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags

ROW_KEYS = (
    "layer direction calls flops shapes a_exponents b_exponents share_outside range_warnings "
    "range_errors error sgemm_error cure"
)


@pytest.mark.parametrize(
    ("options", "scale", "opening"),
    [
        ({}, 1, "No overflow, and no range warning."),
        ({"scheme": "fp16x1"}, 1, "This scheme keeps only 11 of float32's 24 bits."),
        ({"method": hgemm}, 1, "This scheme keeps only 11 of float32's 24 bits."),
        ({"method": np.matmul}, 1, "The method raised no range error or warning."),
        ({"scheme": "bf16x3"}, 1, "This scheme keeps only 16 of"),
        (
            {"scheme": "fp16x1"},
            1e-7,
            "This scheme keeps only 11 of float32's 24 bits, and the range is wrong",
        ),
        ({"range_policy": "ignore"}, 1, "This range policy checks nothing"),
        ({"range_policy": "rescale"}, 1e-7, "No overflow, and no range warning."),
        ({}, 1e-7, "Accuracy is likely lost in 1 of 2 call sites"),
    ],
)
def test_without_measure_it_says_what_is_known(rng, options, scale, opening):
    report = report_on(normal(rng), normal(rng, scale), **options)
    first, second = report.verdict.splitlines()
    assert first.startswith(opening)
    assert "measure=True to settle it" in second
    assert str(report).startswith(f"{first}\n{second}\n\n")


def test_the_verdict_gives_the_largest_errors(rng):
    report = report_on(*(normal(rng, k=k) for k in (64, 128, 256)), measure=True)
    ours, sgemm = (max(getattr(row, x) for row in report.rows) for x in ("error", "sgemm_error"))
    assert report.verdict.splitlines()[0] == (
        "As accurate as float32 in all 3 call sites: "
        f"the largest error is {ours:.1e}, and SGEMM's {sgemm:.1e}."
    )


def test_what_could_not_be_measured_is_not_called_accurate(rng):
    assert report_on(normal(rng, np.nan), measure=True).verdict.startswith("No error could be")
    first, second = report_on(normal(rng, np.nan), normal(rng), measure=True).verdict.splitlines()
    assert first.startswith("As accurate as float32 in 1 of 2 call sites")
    assert second.endswith("left 1 of 2 call sites unmeasured.")


def test_a_result_too_large_for_float32_is_not_called_accurate(rng):
    huge, options = [1e30 * x for x in normal(rng)], {"measure": True, "range_policy": "rescale"}
    assert report_on(huge, **options).verdict.startswith("No error could be measured")
    verdict = report_on(huge, normal(rng), **options).verdict
    assert verdict.startswith("As accurate as float32 in 1 of 2 call sites")
    assert verdict.endswith("left 1 of 2 call sites unmeasured.")


class Advising(Report):
    def _explain_no_products(self):
        return "Link it dynamically."

    def _advise_on_native(self, row):
        return f"Avoid {row.reason}."


def test_if_nothing_or_little_was_emulated_that_comes_first(rng):
    empty = Advising("gemm", (-14, 14), (-14, 14), (), ())
    assert str(empty) == "Nothing was emulated. Link it dynamically."
    native = replace(empty, native=(NativeRow("main.c:9", "", "sgetrf", "bypassing", 7),))
    assert (
        native.verdict
        == "Nothing was emulated: 7 calls ran natively (bypassing).\nAvoid bypassing."
    )
    little = replace(native, rows=report_on(normal(rng), measure=True).rows)
    assert str(little).startswith("Little was emulated: 7 of 8 calls ran natively (bypassing).")
    assert str(little).count("Avoid bypassing.") == 1
    most = replace(native, rows=little.rows * 7)
    assert str(most).startswith("As accurate")
    assert "Avoid bypassing." in str(most)


def names_in(report):
    lines = str(report).splitlines()
    return [line.split("  ")[0] for line in lines if "  forward" in line or "  sgemm" in line]


def test_repeated_blocks_fold_but_a_bad_one_stands_alone(rng):
    products = [
        (*normal(rng, 1e-7 if (i, part) == (4, "mlp") else 1), Site(name, "forward"))
        for i in range(12)
        for part in ("attention", "mlp")
        for name in [f"Net.body.blocks.{i}.{part}.0"]
    ]
    report = report_on(*products, measure=True)
    worst, *others = names_in(report)
    assert worst == "blocks.4.mlp.0"
    assert sorted(others) == ["blocks.*.attention.0 (12)", "blocks.*.mlp.0 (11)"]
    assert 'Names leave out "Net.body.".' in str(report)
    assert all(f"\n{site.layer} " in report.full_table() for *_, site in products)


def test_files_lose_their_common_folder_and_never_fold(rng):
    files = ["/src/v.1.0/lu.f90:3", "/src/v.1.0/lu.f90:4", "/src/v.2.0/lu.f90:3"]
    report = report_on(*((*normal(rng), Site(x, routine="sgemm")) for x in files))
    assert sorted(names_in(report)) == [x.removeprefix("/src/") for x in files]


@pytest.mark.parametrize("as_flags", [False, True])
@pytest.mark.parametrize("measure", [False, True])
def test_the_worst_case_fits_one_screen(rng, measure, as_flags):
    sites = [Site(f"Net.{'long.' * 30}name{i}\n\x1b[2J", "backward") for i in range(20)]
    sites += [Site(f"/{'long/' * 30}{i}/f.c:1", routine="sgetrf > sgemm") for i in range(20)]
    products = [(*normal(rng, 10.0 ** (i % 16 - 9), 8, 8, 8), x) for i, x in enumerate(sites)]
    rows = report_on(*products, measure=measure, scheme="fp16x1", mode="elementwise").rows
    native = [
        NativeRow(x.layer, x.direction, "op" * 60, f"{i}" * 80, 10**6) for i, x in enumerate(sites)
    ]
    report = Advising("f" * 999, (-3, 15), (-14, 15), rows, tuple(native))
    lines = report_text(report, as_flags=as_flags).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
    assert all(map(str.isprintable, lines))
    assert lines[-1].startswith("Not shown: ")


def test_a_wide_character_counts_as_two_columns(rng):
    names = [f"{'層' * 70}.{'層' * n}" for n in (2, 30, 80)]
    report = report_on(*((*normal(rng, 1e6), Site(name, "forward")) for name in names))
    lines = str(report).replace("層", "##").splitlines()
    assert max(map(len, lines)) <= 100
    assert len({line.index("  forward") for line in lines if "  forward" in line}) == 1


def test_the_records_keep_their_released_fields_and_lose_nothing_in_a_copy(rng):
    report = report_on((*normal(rng, 1e-7), Site("lu.f90:3", routine="sgetrf")), measure=True)
    report = replace(report, native=(NativeRow("lu.f90:4", "", "strsm", "small", 1, "sgetrs"),))
    fields = asdict(report)
    assert list(fields) == ["arithmetic", "a_window", "b_window", "rows", "native"]
    assert " ".join(fields["rows"][0]) == ROW_KEYS
    assert list(fields["native"][0]) == ["layer", "direction", "operator", "reason", "calls"]
    copied = pickle.loads(pickle.dumps(report))
    assert (copied, str(copied), copied.to_json()) == (report, str(report), report.to_json())
    assert all(x in str(copied) for x in ("it took the worst error", "sgetrf", "sgetrs"))


def test_the_json_keeps_the_keys_of_format_1(rng):
    products = normal(rng, 1e-7), (*normal(rng), Site("lu.f90:3", routine="sgetrf"))
    document = json.loads(report_on(*products, measure=True).to_json())
    assert list(document) == ["format", "arithmetic", "a_window", "b_window", "rows", "native"]
    assert [" ".join(row) for row in document["rows"]] == [ROW_KEYS, f"{ROW_KEYS} routine"]


@pytest.mark.parametrize("full", [False, True])
def test_a_command_spells_its_advice_as_flags(rng, capsys, tmp_path, full):
    parser = argparse.ArgumentParser()
    add_report_flags(parser)
    flags = ["--report", str(tmp_path / "report.json"), *["--full-report"] * full]
    report = report_on(*(normal(rng, 1e-7) for _ in range(13)), measure=True, scheme="fp16x1")
    ReportOutput.from_arguments(parser.parse_args(flags)).deliver(report)
    out, err = capsys.readouterr()
    assert "Pass --scheme fp16x3 --range-policy rescale: " in err
    assert (out, '="' in err, "pass --full-report" in err) == ("", False, not full)
    assert err.count("\nmain.c:") == (13 if full else 12)
    assert (tmp_path / "report.json").read_text() == f"{report.to_json()}\n"


def test_it_loads_no_pytorch():
    code = "import sys, sgemmcube.cli.report_flags; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
