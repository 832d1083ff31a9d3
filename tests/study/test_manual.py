"""docs/reproduce.md against a run."""

import re
from dataclasses import replace

from support import ROOT

from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.tables.table import Table
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS

MANUAL = (ROOT / "docs" / "reproduce.md").read_text("utf-8")
MARKS = {"holds": "+", "partly": "~", "fails": "-"}
CLAIM = r"^\| `([\w-]+)` \| ([\d.]+) \| (\w+) \| (\w+)(†?) \|(?: `([-+~ ]+)`)? \|"


def listed_claims():
    _, paper, project = re.split(r"^### (?:The paper's|This project's) claims$", MANUAL, flags=re.M)
    for source, text in (("paper", paper), ("project", project)):
        for claim_id, *cells in re.findall(CLAIM, text, re.M):
            yield claim_id, (source, *cells)


def uses_the_blas(result, claim):
    def without_sgemm(row):
        return {**row, **dict.fromkeys(errors)} if row.get("method") == "SGEMM" else row

    errors = [name for name in result.table.columns if "error" in name]
    return claim.judge(Table(map(without_sgemm, result.table.rows))) != claim.judge(result.table)


def test_the_manual_lists_every_experiment_with_its_kind():
    listed = re.findall(r"^\| `([\w-]+)` \| (emulated|derived|modelled|timed) \|", MANUAL, re.M)
    assert listed == [(name, experiment.kind) for name, experiment in EXPERIMENTS.items()]


def test_the_verdicts_that_no_blas_can_change_are_the_manual_s(whole_run):
    report, listed = whole_run[1], dict(listed_claims())
    assert set(listed) == {each.claim.id for each in report.claims}
    for result in report.results:
        for claim in result.experiment.claims:
            source, section, basis, verdict, dagger, marks = listed[claim.id]
            judgement = report.judgement(claim.id)
            assert (source, section, basis) == (claim.source, claim.section, claim.basis)
            assert bool(dagger) == uses_the_blas(result, claim), claim.id
            assert bool(marks) == bool(judgement.by_cube), claim.id
            if dagger:
                continue
            assert verdict == judgement.verdict, claim.id
            for cube, mark in zip(CUBE_VARIANTS, marks.replace(" ", ""), strict=bool(marks)):
                # This run has one seed, and so too few subnormals to speak for five.
                if not cube.flushes:
                    assert mark == MARKS[judgement.by_cube[cube.name].verdict], (claim.id, cube)


def test_the_manual_s_tallies_are_those_of_its_tables(whole_run):
    report, listed = whole_run[1], dict(listed_claims())
    claims = tuple(replace(each, verdict=listed[each.claim.id][3]) for each in report.claims)
    for source in ("paper", "project"):
        assert replace(report, claims=claims).tally_in_words(source) in MANUAL
