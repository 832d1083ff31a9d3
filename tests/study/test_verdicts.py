"""A run of the study against verdicts.csv, and that against the tallies in the manual.

The verdicts that use the BLAS are those of OpenBLAS's SkylakeX kernel. `by_cube` has a mark for
each variant of the Cube.
"""

import csv
from dataclasses import replace
from pathlib import Path

from support import ROOT

from sgemmcube.study.table import Table
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS

MARKS = {"holds": "+", "partly": "~", "fails": "-"}


def listed_claims():
    _, *rows = csv.reader(Path(__file__).with_name("verdicts.csv").read_text().splitlines())
    return {claim_id: cells for claim_id, *cells in rows}


def uses_the_blas(result, claim):
    def without_sgemm(row):
        return {**row, **dict.fromkeys(errors)} if row.get("method") == "SGEMM" else row

    errors = [name for name in result.table.columns if "error" in name]
    return claim.judge(Table(map(without_sgemm, result.table.rows))) != claim.judge(result.table)


def test_the_verdicts_that_no_blas_can_change_are_the_listed_ones(whole_run):
    report, listed = whole_run[1], listed_claims()
    assert set(listed) == {each.claim.id for each in report.claims}
    for result in report.results:
        for claim in result.experiment.claims:
            source, section, basis, verdict, uses_blas, marks = listed[claim.id]
            judgement = report.judgement(claim.id)
            assert (source, section, basis) == (claim.source, claim.section, claim.basis)
            assert bool(uses_blas) == uses_the_blas(result, claim), claim.id
            assert bool(marks) == bool(judgement.by_cube), claim.id
            if uses_blas:
                continue
            assert verdict == judgement.verdict, claim.id
            for cube, mark in zip(CUBE_VARIANTS, marks, strict=bool(marks)):
                # This run has one seed, and so too few subnormals to speak for five.
                if not cube.flushes:
                    assert mark == MARKS[judgement.by_cube[cube.name].verdict], (claim.id, cube)


def test_the_manual_s_tallies_are_those_of_the_list(whole_run):
    report, listed = whole_run[1], listed_claims()
    claims = tuple(replace(each, verdict=listed[each.claim.id][3]) for each in report.claims)
    manual = (ROOT / "docs" / "guides" / "paper.md").read_text("utf-8")
    for source in ("paper", "project"):
        assert replace(report, claims=claims).tally_in_words(source) in manual
