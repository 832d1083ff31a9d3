import numpy as np
import pytest

import sgemmcube
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS, DEFAULT_CUBE
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.methods import ELEMENTWISE, HGEMM_FP32_OUT, TERMWISE

ENGINES = {
    "chain": sgemmcube.Engine("chain"),
    "tree": sgemmcube.Engine("tree"),
    "fused": sgemmcube.Engine("fused"),
    "fused toward zero": sgemmcube.Engine("fused", rounding="zero"),
    "fused with flushing": sgemmcube.Engine("fused", flush=True),
}
BLOCKINGS = {"per block": None, "per group": sgemmcube.Blocking(bk=2816, n_fused=1, device=None)}
NAMES = [f"{step}, {reading}" for reading in BLOCKINGS for step in ENGINES]


@pytest.mark.parametrize("cube", CUBE_VARIANTS, ids=lambda cube: cube.name)
def test_a_sample_has_the_bits_of_the_whole_product_on_that_cube(cube):
    a, b = Inputs("signed", 16, 3000, 32, offset_exponent=-8).draw(0, 0)
    options = {"engine": ENGINES[cube.step], "blocking": BLOCKINGS[cube.reading]}
    corner = np.s_[:, :] if cube == DEFAULT_CUBE else np.s_[:4, :8]
    for method, whole in (
        (ELEMENTWISE, sgemmcube.gemm(a, b, "elementwise", **options)),
        (HGEMM_FP32_OUT, sgemmcube.hgemm(a, b, dtype=np.float32, **options)),
    ):
        np.testing.assert_array_equal(cube.applied_to(method).multiply(a, b), whole[corner])


def test_the_first_cube_is_the_library_s_default():
    assert DEFAULT_CUBE.applied_to(TERMWISE) == TERMWISE


def test_each_of_the_paper_s_claims_about_a_product_is_judged_on_every_cube(whole_run):
    report = whole_run[1]
    for result in report.results:
        multiplies = result.experiment.kind == "emulated" and "k" in result.table.columns
        for claim in result.experiment.claims:
            judgement = report.judgement(claim.id)
            if result.experiment.name == "methods":  # which run on their own engines
                assert "termwise" not in judgement.evidence, claim.id
                assert not judgement.by_cube, claim.id
            elif multiplies and claim.source == "paper":
                assert list(judgement.by_cube) == NAMES, claim.id
                assert judgement.by_cube[NAMES[0]] == (judgement.verdict, judgement.evidence)
            else:
                assert not judgement.by_cube, claim.id


def test_a_cube_is_judged_by_its_own_rows_alone(whole_run, rerun):
    def worsen(row):
        chosen = (row.get("cube"), row["method"]) == ("tree, per block", "termwise")
        return {**row, "error": 1.0} if chosen else row

    before, after = (
        report.judgement("deep-elementwise").by_cube
        for report in (whole_run[1], rerun(error_k=worsen))
    )
    assert [name for name in NAMES if before[name] != after[name]] == ["tree, per block"]
    assert after["tree, per block"].verdict == "fails"


def test_an_experiment_s_own_table_holds_no_other_cube(tables):
    assert [name for name, table in tables.items() if "cube" in table.columns] == []
    assert len(tables["error-k"].where(distribution="signed", method="termwise", k=2816).rows) == 1
