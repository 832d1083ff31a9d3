"""The short and the full table, and the JSON."""

import argparse
import json
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
from tally_support import AdvisingReport, normal, report_on

from sgemmcube._tally import NativeRow, Site
from sgemmcube._tally.text import report_text
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags

RELEASED_ROW_KEYS = (
    "layer direction calls flops shapes a_exponents b_exponents share_outside range_warnings "
    "range_errors error sgemm_error cure"
)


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
    report = report_on(*products)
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
    report = AdvisingReport("f" * 999, (-3, 15), (-14, 15), rows, tuple(native), exit_status=1)
    lines = report_text(report, as_flags=as_flags).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
    assert all(map(str.isprintable, lines))
    assert lines[-1].startswith("Not shown: ")


def test_long_names_leave_room_for_the_work_by_which_the_rows_are_ordered(rng):
    sites = Site("Encoder.conv", "forward"), Site(f"Model.{'x' * 72}", "forward")
    text = str(report_on(*((*normal(rng), site) for site in sites)))
    assert (text.count("73.7 kFLOP"), sites[1].layer in text) == (2, True)


def test_a_wide_character_counts_as_two_columns(rng):
    names = [f"{'層' * 70}.{'層' * n}" for n in (2, 30, 80)]
    report = report_on(*((*normal(rng, 1e6), Site(name, "backward")) for name in names))
    lines = str(report).replace("層", "##").splitlines()
    assert max(map(len, lines)) <= 100
    assert len({line.index("  backward") for line in lines if "  backward" in line}) == 1


def test_a_copy_loses_nothing(rng):
    product = *normal(rng, 1e-7), Site("lu.f90:3", routine="sgetrf")
    native = NativeRow("lu.f90:4", "", "strsm", "small", 1, routine="sgetrs")
    report = replace(report_on(product, range_policy="ignore"), native=(native,))
    copied = pickle.loads(pickle.dumps(report))
    assert (copied, str(copied), copied.to_json()) == (report, str(report), report.to_json())
    assert all(x in str(copied) for x in ("which made it accurate", "sgetrf", "sgetrs"))


def test_the_json_has_the_verdict_and_the_keys_of_format_1(rng):
    report = report_on(normal(rng, 1e-7), normal(rng))
    document = json.loads(replace(report, exit_status=0).to_json())
    assert document.keys() >= {"format", "arithmetic", "a_window", "b_window", "rows", "native"}
    assert [document[key] for key in ("format", "accurate", "exit_status")] == [1, True, 0]
    assert document["verdict"] == report.verdict
    assert [row["rescaled"] for row in document["rows"]] == [1, 0]
    assert " ".join(document["rows"][0]) == f"{RELEASED_ROW_KEYS} routine rescaled excess precision"


@pytest.mark.parametrize("full", [False, True])
def test_a_command_spells_its_advice_as_flags(rng, capsys, tmp_path, full):
    parser = argparse.ArgumentParser()
    add_report_flags(parser)
    flags = ["--report", str(tmp_path / "report.json"), *["--full-report"] * full]
    products = (normal(rng, 1e-7) for _ in range(13))
    report = report_on(*products, scheme="fp16x1", range_policy="ignore")
    ReportOutput.from_arguments(parser.parse_args(flags)).deliver(report)
    out, err = capsys.readouterr()
    assert "Pass --scheme fp16x3 --range-policy rescale, " in err
    assert (out, '="' in err, "pass --full-report" in err) == ("", False, not full)
    assert err.count("\nmain.c:") == (13 if full else 12)
    assert err.startswith(json.loads((tmp_path / "report.json").read_text())["verdict"])


def test_it_loads_no_pytorch():
    code = "import sys, sgemmcube.cli.report_flags; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
