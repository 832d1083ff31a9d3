"""The table of methods, against the functions themselves and the limits of their words."""

import csv
import math
import re
from html import unescape

import numpy as np
import pytest

from sgemmcube import RangeWarning, analysis, methods
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.methods._catalog import METHODS
from sgemmcube.study.columns import label_of
from sgemmcube.study.experiments.exponent_range import exponent_range
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.methods import TrialMethod
from sgemmcube.study.trials.runner import Runner


@pytest.fixture(scope="module")
def summary(whole_run):
    (result,) = (each for each in whole_run[1].results if each.experiment.name == "methods")
    return {row["method"]: row for row in result.summary.rows}


def test_every_function_has_a_row(summary):
    assert {name for name, method in METHODS.items() if not method.options} <= set(summary)


@pytest.mark.parametrize(
    ("name", "multiply"),
    [
        ("SGEMM", None),
        ("xla", methods.xla),
        ("ape:strict", lambda a, b: methods.ape(a, b, word_format="strict")),
        ("quantensor:passes=2", lambda a, b: methods.quantensor(a, b, passes=2)),
    ],
)
def test_a_cell_is_the_function_s_error_on_the_same_corner(summary, name, multiply):
    a, b = Inputs("lognormal", k=704, phi=1).draw(0, 0)
    if multiply:
        c = multiply(a[:32], b[:, :32])
    else:
        with one_blas_thread():
            c = (a @ b)[:32, :32]
    error = analysis.relative_error(c, analysis.exact_product(a[:32], b[:, :32]))
    assert summary[name]["error_phi_1"] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("phi", [0, 2, 4])
def test_lognormal_entries_spread_as_phi_says(phi):
    for x in Inputs("lognormal", k=704, phi=phi).draw(0, 0):
        # The logarithm of a uniform magnitude has variance 1, and here the mean -1 - ln 2.
        logs = np.log(np.abs(x, dtype=np.float64))
        assert logs.var() == pytest.approx(1 + phi**2, rel=0.03)
        assert logs.mean() == pytest.approx(-1 - math.log(2), abs=0.05)


@pytest.mark.parametrize(
    ("name", "lowest", "highest", "gaps"),
    [
        ("termwise", -14, 15, None),
        ("markidis", -4, 15, None),
        ("ootomo_yokota:tf32", -114, 124, None),
        ("ape", -15, 124, "16"),
    ],
)
def test_a_range_ends_near_the_limits_of_its_words(summary, name, lowest, highest, gaps):
    assert list(summary[name].values())[-3:] == [lowest, highest, gaps]


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_top_of_a_range_does_not_depend_on_the_draw(seed):
    runner = Runner(executor=None, seed=seed)
    assert (
        exponent_range(runner, TrialMethod(METHODS["markidis"], sampled=True))["highest_exponent"]
        == 15
    )
    assert (
        exponent_range(runner, TrialMethod(METHODS["ape"], sampled=True))["except_exponents"]
        == "16"
    )


def test_a_choice_of_words_shows_in_the_cost(summary, tables):
    assert summary["ape"]["words"] == "3 FP16 or 6 BF16"
    assert summary["ape:strict"]["words"] == "6 BF16"
    costs = tables["methods"].numbers("cost", method="ape", distribution="lognormal", phi={0, 4})
    assert list(costs) == [3, 6]


def test_leaving_the_range_is_a_result_and_others_are_still_warned():
    ones, markidis = np.ones((4, 4), np.float32), TrialMethod(METHODS["markidis"])
    assert np.isinf(markidis.multiply(ones * 1e5, ones)).all()
    assert not markidis.multiply(ones / 1e10, ones).any()
    with pytest.warns(RangeWarning):
        methods.markidis(ones / 1e10, ones)


def test_the_page_prints_every_cell(whole_run):
    page = (whole_run[0] / "index.html").read_text("utf-8")
    printed = re.findall(r'<tr><th scope="row">(.*?)</tr>', page.split('class="summary"')[1])
    with open(whole_run[0] / "methods-summary.csv", encoding="utf-8", newline="") as file:
        _, *stored = csv.reader(file)
    for markup, (name, *row) in zip(printed, stored, strict=True):
        cells = [unescape(re.sub("<.*?>", "", cell)) for cell in re.split("<td.*?>", markup)]
        for shown, cell in zip(cells, [label_of(name), *row], strict=True):
            if shown != {"inf": "overflows"}.get(cell, cell):
                assert float(shown) == pytest.approx(float(cell), rel=0.05)
