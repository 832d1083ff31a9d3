"""A run of the study against verdicts.csv, on any BLAS; and that list against the manual.

The list is of the default run. `sgemm` names the SGEMMs that a claim is judged by, `with_generic`
is its verdict on the generic kernel where that differs, and `by_cube` has a mark for each Cube.
"""

import csv
import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from support import ROOT

from sgemmcube.study.experiment import Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.table import Table
from sgemmcube.study.trials.methods import GENERIC, KUNPENG, SGEMMS
from sgemmcube.study.trials.runner import Runner

MARKS = {"holds": "+", "partly": "~", "fails": "-"}
LISTED = {
    row["id"]: row
    for row in csv.DictReader(Path(__file__).with_name("verdicts.csv").read_text().splitlines())
}


def rests_on(sgemm, claim, table):
    def without_errors(row):
        errors = {name: math.nan for name in row if "error" in name}
        return {**row, **errors} if row.get("method") == sgemm else row

    return claim.judge(Table(map(without_errors, table.rows))) != claim.judge(table)


def as_listed(judgement, table):
    claim = judgement.claim
    return {
        "id": claim.id,
        "source": claim.source,
        "section": claim.section,
        "basis": claim.basis,
        "verdict": judgement.verdict,
        "sgemm": " and ".join(x.name for x in SGEMMS if rests_on(x.name, claim, table)),
        "with_generic": judgement.with_generic_sgemm.verdict if judgement.depends_on_kernel else "",
        "by_cube": "".join(MARKS[outcome.verdict] for outcome in judgement.by_cube.values()),
    }


@pytest.mark.slow
def test_the_default_run_gives_the_listed_verdicts():
    """It takes all five seeds, where the other tests share a run of one."""
    with ThreadPoolExecutor(2) as executor:
        runner = Runner(executor)
        results = [Result.of(x, x.run(runner)) for x in EXPERIMENTS.values() if x.claims]
    found = [as_listed(each, result.table) for result in results for each in result.judgements()]
    assert {row["id"]: row for row in found} == LISTED


def test_no_verdict_rests_on_this_machine_s_sgemm_nor_a_rival_s_on_the_weaker_one():
    both = f"{KUNPENG} and {GENERIC}"
    assert {row["sgemm"] for row in LISTED.values()} == {"", KUNPENG, GENERIC, both}
    assert {row["sgemm"] for row in LISTED.values() if row["section"] == "2.3"} == {"", GENERIC}


def test_another_blas_kernel_changes_no_number_but_its_own(whole_run, tmp_path):
    def rows(document, *, of_blas):
        return [
            row
            for experiment in document["experiments"]
            if experiment["kind"] != "timed"
            for row in experiment["rows"] + experiment.get("other_cubes", {"rows": []})["rows"]
            if (row.get("method") == "SGEMM") == of_blas
        ]

    script = "import sys, conftest; conftest.run_with_one_seed(sys.argv[1], None, {})"
    subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        cwd=Path(__file__).parent,
        # This kernel has no fused multiply-add, so even its dot products round differently.
        env=os.environ | {"OPENBLAS_CORETYPE": "Sandybridge", "PYTHONPATH": str(ROOT)},
        check=True,
    )
    here, there = (json.loads((x / "results.json").read_text()) for x in (whole_run[0], tmp_path))
    if here["blas"] == there["blas"]:
        pytest.skip("this BLAS has no other kernel to run")
    assert rows(here, of_blas=True) != rows(there, of_blas=True)
    assert rows(here, of_blas=False) == rows(there, of_blas=False)
    assert here["claims"] == there["claims"]


def test_the_manual_gives_the_verdicts_of_the_list(whole_run):
    claims = [replace(x, verdict=LISTED[x.claim.id]["verdict"]) for x in whole_run[1].claims]
    report = replace(whole_run[1], claims=claims)
    guide = (ROOT / "docs" / "guides" / "paper.md").read_text("utf-8")
    assert all(report.tally_in_words(source) in guide for source in ("paper", "project"))

    for row in (row for row in LISTED.values() if row["with_generic"]):
        (line,) = (line for line in guide.splitlines() if line.startswith(f"| `{row['id']}` |"))
        assert line.endswith(f"| {row['verdict']} | {row['with_generic']} |")

    tally = report.tally("paper")
    in_words = "{holds} hold, {partly} hold partly, and {fails} fail".format(**tally)
    assert in_words in " ".join((ROOT / "README.md").read_text("utf-8").split())
