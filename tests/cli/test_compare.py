import json
from types import SimpleNamespace

import numpy as np
import pytest
from support import uniform

from sgemmcube import Blocking, Engine, gemm, methods
from sgemmcube.analysis import error_coefficient, sharp_error_coefficient
from sgemmcube.methods import _catalog

COMPARE = "compare a.npy b.npy "
METHODS = ["hgemm", "hgemm-fp32", "sgemm", "termwise", "elementwise", "reordered", "rescale"]
ERRORS = (
    "frobenius_error",
    "componentwise_error",
    "entrywise_error",
    "error_over_bound",
    "error_over_sharp_bound",
)


@pytest.fixture
def report(cli):
    """Return the JSON of a comparison, with its rows by name."""

    def run(line=COMPARE, **arrays):
        line = line.split() if isinstance(line, str) else line
        document = json.loads(cli([*line, "--json"], **arrays).out, parse_constant=pytest.fail)
        return document | {row["method"]: row for row in document["methods"]}

    return run


def test_the_errors_are_those_of_their_definitions(report, operands):
    found = report(**operands)
    assert [row["method"] for row in found["methods"]] == METHODS
    a, b = (x.astype(np.float64) for x in operands.values())
    for mode in ("termwise", "elementwise", "reordered"):
        error = a @ b - gemm(**operands, mode=mode)
        worst = np.max(abs(error) / (abs(a) @ abs(b)))
        expected = (
            np.linalg.norm(error) / np.linalg.norm(a @ b),
            worst,
            np.max(abs(error / (a @ b))),
            worst / error_coefficient(300),
            worst / sharp_error_coefficient(300, mode),
        )
        assert [found[mode][key] for key in ERRORS] == pytest.approx(expected, rel=1e-6, abs=0)
    assert found["hgemm"]["frobenius_error"] > found["hgemm-fp32"]["frobenius_error"] > 1e-4
    assert found["sgemm"]["frobenius_error"] < 1e-6
    assert found["window"] == [-14, 14]
    kappa = (abs(a) @ abs(b)) / abs(a @ b)
    assert found["kappa"] == pytest.approx({"median": np.median(kappa), "largest": kappa.max()})
    assert (found["remarks"], found["result_verdict"]) == ([], None)


def test_the_table_shows_the_same_figures(cli, report, operands):
    lines = cli(COMPARE, **operands).out.splitlines()
    for row in report()["methods"]:
        start = [
            row["method"],
            f"{row['frobenius_error']:.2e}",
            f"{row['componentwise_error']:.2e}",
            f"{row['entrywise_error']:.2e}",
            f"{row['error_over_bound']:.3g}",
            f"{row['error_over_sharp_bound']:.3g}",
        ]
        assert start in [line.split()[:6] for line in lines]
    assert lines[-3].startswith("Cancellation: kappa has median ")
    assert lines[-2].startswith("Window: exponents -14 to 14")
    assert lines[-1].startswith("Advice: ")


def test_an_overflow_is_a_row_and_the_rest_run(cli, report):
    found = report(a=[[1e6, 1]], b=[[3.0], [1]])
    assert [name for name in METHODS if found[name]["status"] == "ok"] == ["sgemm", "rescale"]
    assert found["termwise"]["frobenius_error"] is None
    assert found["termwise"]["remark"].startswith("a[0, 0]")
    assert "pass" not in found["termwise"]["remark"]  # compare has no such option
    assert found["rescale"]["frobenius_error"] == 0
    assert ["termwise", "overflows"] in [line.split() for line in cli(COMPARE).out.splitlines()]


@pytest.mark.parametrize(("entry", "fine"), [(300.0, METHODS[1:]), (1e30, [])])
def test_a_product_can_overflow_too(report, entry, fine):
    found = report(a=[[entry]], b=[[entry]])
    assert [name for name in METHODS if found[name]["status"] == "ok"] == fine


def test_rows_with_inf_or_nan_are_left_out_of_the_errors(report, operands):
    a, b = operands.values()
    expected = report(a=a[1:], b=b)["termwise"]["frobenius_error"]
    a[0, 5] = np.inf
    found = report(a=a)
    assert found["termwise"]["frobenius_error"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert "leave out 7 of the 63 entries" in found["remarks"][0]


def test_with_every_entry_left_out_there_is_no_error_to_show(report):
    found = report(a=[[np.nan, 1]], b=[[1.0], [2]])
    assert {row[key] for row in found["methods"] for key in ERRORS} == {None}


def test_the_bound_allows_for_underflow_in_fp32(report):
    found = report(a=np.float32([[1e-30]]), b=np.float32([[1e-30]]))
    assert found["sgemm"]["componentwise_error"] == 1
    assert found["sgemm"]["error_over_bound"] < 1
    assert "underflow FP32" in found["remarks"][0]


def test_a_result_is_measured_and_its_engine_found(cli, report, operands):
    cli("multiply a.npy b.npy -o c.csv --engine a100", **operands)
    found = report(COMPARE + "--result c.csv --all-engines")
    assert [found["result"][key] for key in ERRORS] == [found["a100"][key] for key in ERRORS]
    assert found["result_matches"] == ["a100", "ada"]  # they differ only on FP8 words
    assert "no method" in cli(COMPARE + "--result c.csv").out


def test_a_transposed_result_is_refused(cli, operands):
    error = cli(COMPARE + "--result c.npy", 2, c=gemm(**operands).T, **operands).err
    assert "c.npy has shape (7, 9), but the product has shape (9, 7)" in error


def test_options_reach_the_modes(report, operands):
    c = gemm(**operands, engine="cube-rz", scale_exponent=6)
    found = report(COMPARE + "--engine cube-rz --scale-exponent 6 --result c.npy", c=c, **operands)
    assert "termwise" in found["result_matches"]
    assert found["window"] == [-9, 15]


def test_an_undefined_row_says_so_but_undefined_options_are_refused(cli, report, operands):
    found = report(COMPARE + "--engine v100 --all-schemes", **operands)
    assert (found["fp16x4"]["status"], found["bf16x6"]["status"]) == ("ok", "undefined")
    assert "BF16" in cli(COMPARE + "--engine v100 --scheme bf16x6", status=2).err


def test_an_engine_given_as_a_record_is_reported_by_its_fields(report, operands):
    found = report(COMPARE + "--engine tree,8,flush", **operands)
    assert Engine(**found["options"]["engine"]) == Engine("tree", 8, flush=True)


@pytest.mark.parametrize(
    ("left", "right"),
    [((3,), (3,)), ((3,), (4, 3, 2)), ((4, 2, 3), (3,)), ((2, 0), (0, 3)), ((0, 2), (2, 3))],
)
def test_shapes_follow_matmul(report, left, right):
    a, b = np.ones(left), np.ones(right)
    found = report(COMPARE + "--result c.npy", a=a, b=b, c=np.atleast_1d(a @ b))
    assert {row[key] for row in found["methods"] for key in ERRORS} == {0}


def test_a_file_name_stays_text(cli):
    name = "[red]:smile:\x1b[2J.npy"
    np.save(name, [[1.0]])
    assert r"A: [red]:smile:\x1b[2J.npy, 1 x 1" in cli(["compare", name, name]).out
    assert r"\x1b[2J.npy?" in cli(["compare", name, name + "?"], status=2).err


@pytest.mark.parametrize("name", ["pores_1", "bcsstk01", "west0479", "fs_183_1"])
def test_rescale_keeps_the_bound_where_the_papers_method_overflows(report, test_data, name):
    path = str(test_data / "matrices" / f"{name}.mtx")
    found = report(["compare", path, path])
    assert found["termwise"]["status"] == "overflow"
    assert 0 < found["rescale"]["error_over_bound"] < 1


@pytest.mark.parametrize(
    ("a", "b"), [([1e20, 1, -1e20], [1, 1, 1]), ([2**14, 2**-14, -(2**14)], [2**14, 2**-14, 2**14])]
)
def test_the_exact_answer_scores_zero_where_fp64_cancels(report, a, b):
    exact = a[1] * b[1]
    a, b = np.float32([a]), np.float32([b]).T
    right = report(COMPARE + "--result c.npy", a=a, b=b, c=[[exact]])["result"]
    assert {right[key] for key in ERRORS} == {0}
    wrong = report(COMPARE + "--result c.npy", c=[[0.0]])["result"]
    assert wrong["frobenius_error"] == wrong["entrywise_error"] == 1


def test_total_cancellation_is_an_infinite_kappa(cli, report):
    assert report(a=[[1.0, -1]], b=[[1.0], [1]])["kappa"] == {"median": None, "largest": None}
    assert "maximum inf" in cli(COMPARE).out
    assert "Cancellation" not in cli(COMPARE, a=[[0.0, 0]]).out


def test_the_table_fits_100_columns(cli, operands):
    text = cli(COMPARE + "--result c.npy", c=np.full((9, 7), 3e38), **operands).out
    table = text.split("\n\n")[1].splitlines()
    name, *figures = table[-1].split()
    assert (name, len([float(x) for x in figures if x != "-"])) == ("result", 5)
    assert max(map(len, table)) <= 100


def test_each_row_is_held_to_the_bound_of_its_mode_and_blocking(report, operands):
    found = report(COMPARE + "--bk 16 --n-fused 3 --all-engines", **operands)
    blocking = Blocking(bk=16, n_fused=3)
    for name in [*METHODS, "a100"]:
        mode = name if name in ("elementwise", "reordered") else "termwise"
        bound = sharp_error_coefficient(300, mode, blocking=blocking) + (name == "rescale") * 2**-23
        expected = found[name]["componentwise_error"] / bound
        assert found[name]["error_over_sharp_bound"] == pytest.approx(expected)
    assert "only a target" in found["remarks"][0]


@pytest.fixture
def verdict(report):
    def run(a, b, c, flags=""):
        found = report(COMPARE + "--result c.npy " + flags, a=a, b=b, c=c)
        return SimpleNamespace(
            **found["result_verdict"], row=found["result"], notes=found["remarks"]
        )

    return run


@pytest.mark.slow
def test_a_kernel_that_forgot_its_corrections_fails(cli, verdict, rng):
    a, b = uniform(rng, 32, 2816), uniform(rng, 2816, 32)
    c = gemm(a, b, scheme="fp16x1", engine="sequential")
    found = verdict(a, b, c)
    assert found.row["error_over_bound"] < 1 < found.row["error_over_sharp_bound"]
    assert (found.accurate, found.resembles) == (False, "hgemm-fp32")
    assert f"result: {found.sentence}\n" in cli(COMPARE + "--result c.npy").out
    one_forgotten = verdict(a, b, gemm(a, b, scheme="fp16x2", engine="a100"), "--all-schemes")
    assert (one_forgotten.accurate, one_forgotten.resembles) == (False, "fp16x2")


@pytest.mark.slow
def test_it_fails_too_where_its_errors_cancel_to_below_the_bound(verdict, rng):
    a, b = uniform(rng, 3, 100_000), uniform(rng, 100_000, 3)
    found = verdict(a, b, gemm(a, b, scheme="fp16x1"))
    assert found.row["error_over_sharp_bound"] < 1
    assert not found.accurate


@pytest.mark.parametrize("mode", ["termwise", "elementwise", "reordered"])
def test_each_mode_passes_and_is_recognised(verdict, report, operands, mode):
    found = verdict(**operands, c=gemm(**operands, mode=mode))
    assert (found.accurate, found.resembles) == (True, mode)
    assert found.sentence.startswith("as accurate as float32")
    assert found.row["error_over_sharp_bound"] == report()[mode]["error_over_sharp_bound"]
    assert found.notes == []


def test_other_sound_orders_pass_even_on_one_entry(verdict, rng):
    for _ in range(5):
        a, b = uniform(rng, 1, 100), uniform(rng, 100, 1)
        assert verdict(a, b, gemm(a, b, engine="sequential")).accurate
        assert verdict(a, b, a.astype(float) @ b).accurate


def test_a_result_is_judged_where_the_modes_overflow(verdict, operands):
    a, b = operands["a"] * 2**20, operands["b"]
    assert verdict(a, b, gemm(a, b, range_policy="rescale", engine="h100")).accurate


def test_the_methods_own_loss_is_no_excuse(verdict):
    found = verdict([[1, 1e-20]], [[0.0], [1]], [[0.0]])
    assert (found.accurate, found.resembles) == (False, "termwise")


def test_operands_that_cannot_test_the_corrections_are_pointed_out(verdict):
    found = verdict([[1.0, 2]], [[3.0], [4]], [[11.0]])
    assert (found.accurate, found.resembles) == (True, "termwise")
    assert "plain FP16 would pass too" in found.notes[0]


@pytest.mark.slow
def test_results_that_are_like_no_row(verdict, operands):
    assert "far worse than any row" in verdict(**operands, c=np.ones((9, 7))).sentence
    lost = verdict(**operands, c=np.full((9, 7), np.nan))
    assert (lost.accurate, lost.resembles) == (False, None)
    assert verdict([[np.nan]], [[1.0]], [[1.0]]).accurate is None
    assert verdict([[1e30]], [[1e30]], [[1.0]]).accurate is False


def test_all_methods_are_ranked_each_on_its_own_engine(cli, report, operands):
    line = COMPARE + "--all-methods --engine h100"
    found = report(line, **operands)
    names = [row["method"] for row in found["methods"]]
    assert sorted(names) == sorted([*METHODS, *_catalog.METHODS])
    errors = [row["frobenius_error"] for row in found["methods"]]
    assert errors == sorted(errors)
    exact = operands["a"].astype(np.float64) @ operands["b"]
    for name, method in _catalog.METHODS.items():
        error = np.linalg.norm(method(**operands) - exact) / np.linalg.norm(exact)
        assert found[name]["frobenius_error"] == pytest.approx(error, rel=1e-6, abs=0)
    assert found["other_methods"]["ozaki_2"] == {
        "source": "Uchino et al., GEMMul8",
        "standing": "to the bit",
        "engine": None,
        "word_format": "int8",
        "products": 8,
    }

    rows = [cells for cells in map(str.split, cli(line).out.splitlines()) if cells[1:]]
    rows = {cells[0]: " ".join(cells[7:]) for cells in rows if cells[0] in names}
    assert list(rows) == names
    assert (rows["markidis"], rows["sgemm"]) == ("4 fp16 on v100 our reading", "")


def test_methods_that_overflow_come_last_and_choices_are_shown(report, operands):
    found = report(COMPARE + "--all-methods", a=operands["a"] * 2**20, b=operands["b"])
    statuses = [row["status"] for row in found["methods"]]
    assert statuses == sorted(statuses, key="overflow".__eq__)
    assert found["markidis"]["remark"].endswith("overflows the high FP16 word")
    ape = found["other_methods"]["ape"]
    assert (found["ape"]["status"], ape["word_format"], ape["products"]) == ("ok", "bf16", 6)


def test_a_result_is_traced_to_another_method(report, operands):
    line = COMPARE + "--all-methods --result c.npy"
    found = report(line, c=methods.triton(**operands), **operands)
    assert found["result_matches"] == ["triton"]
    assert found["result_verdict"]["resembles"] == "triton"


@pytest.mark.parametrize("a", [[], [np.nan], [np.inf, 1], [0.0, 0], [3e38, 1e-45]])
def test_all_methods_on_awkward_vectors(report, a):
    found = report(COMPARE + "--all-methods", a=a, b=a)
    assert len(found["methods"]) == len(METHODS) + len(_catalog.METHODS)


@pytest.mark.parametrize(("engine", "proved"), [("chain,16", True), ("chain,8", False)])
def test_the_bounds_are_proved_for_the_cube_under_any_spelling(cli, engine, proved):
    printed = cli(f"compare a.npy a.npy --engine {engine}", a=np.eye(2)).out
    assert ("only a target" not in printed) == proved
