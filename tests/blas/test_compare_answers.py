"""The rule for an answer, on healthy and on faulty outputs. No program runs here."""

import math

import numpy as np
import pytest

from sgemmcube._blas.compare.answers import STDOUT, NativeAnswers, read_file
from sgemmcube._blas.compare.lines import corresponding_lines, read_lines
from sgemmcube._blas.compare.products import reordered

NOISE = [0.0, 0.7, -1.0, 0.3, -0.4]


def worst(texts, *found, native=None):
    """`texts` are those of the reordered runs, or one text for all five."""
    texts = [texts] * 5 if isinstance(texts, str) else texts
    answers = [
        [{STDOUT: read_lines(x)} for x in xs] for xs in (texts, native or texts[:1] * 2, found)
    ]
    return NativeAnswers(*answers[:2], has_fp32=True).worst(answers[2])


def noisy(form, value, noise):
    return [form.format(value + noise * x) for x in NOISE]


@pytest.mark.parametrize(
    ("text", "values", "units"),
    [
        ("r = 1.0D-03", [1e-3], [1e-4]),
        ("0.1-100 -0.25+101", [1e-101, -2.5e100], [1e-101, 1e99]),
        ("0.100E+01-0.200E+01", [1, -2], [0.01, 0.01]),
        ("1.50-100.25", [1.5, -100.25], [0.01, 0.01]),
        ("x=-.5, y=3. z=1e-7", [-0.5, 3, 1e-7], [0.1, 1, 1e-7]),
        ("(1.5-2.0j) 12ms 0.25s", [1.5, -2, 12, 0.25], [0.1, 0.1, 1, 0.01]),
        ("H2O float32 0x7f3a info nano", [], []),
        ("12345678-12e4-89fc-1234-123456789012 5", [5], [1]),
        ("-Infinity inf", [-math.inf, math.inf], [0, 0]),
        ("9" * 5000, [math.inf], [1]),
    ],
)
def test_numbers_are_read_with_their_last_digit(text, values, units):
    [line] = read_lines(text)
    assert (list(line.values), list(line.units)) == (values, units)


@pytest.mark.parametrize(
    ("usual", "found"),
    [
        ("x =  1.00\n", "x = 1.01\r\n\r\n"),
        ("[ 0.00 1.0]", "[-0.00  1.0]"),
        ("iterations: 12", "iterations: 13"),
        ("r = 1.0D-03", "r = 1.1D-03"),
        ("0.1-100", "0.2-100"),
        ("NaN inf", "nan Infinity"),
        ("0.33333334326744080", "0.33333331346511841"),  # neighbours in FP32
        ("0.10000000000000001", "0.10000000000000002"),
        ("[1.5 2.5 3.5\n 4.5]", "[1.5 2.5\n 3.5 4.5]"),
        ("it 1 rank 0: 1.5\nit 1 rank 1: 7.5", "it 1 rank 1: 7.5\nit 1 rank 0: 1.5"),
        ("left 1.5\nright 2.5", "right 2.5\nleft 1.5"),
        ("it 1 1e-1\nit 2 1e-4\nend 5.25", "it 1 1e-1\nit 2 1e-4\nit 3 1e-8\nend 5.25"),
        ("E -1.5\nE -1.75\nE -1.751\nE -1.751\nok", "E -1.5\nE -1.75\nE -1.751\nok"),
    ],
)
def test_healthy_changes_pass(usual, found):
    assert worst(usual, found) is None


@pytest.mark.parametrize(
    ("usual", "found", "line", "native_line"),
    [
        ("a 1.00\nb 2.00", "a 1.00\nb 2.02", "b 2.02", "b 2.00"),
        ("a 1.00\nb 2.00", "a 1.50\nb 2.02", "a 1.50", "a 1.00"),
        ("x 0.5", "x 0.5003", "x 0.5003", "x 0.5"),
        ("x 1.25", "x -1.25", "x -1.25", "x 1.25"),
        ("1.0D-03", "1.0D-02", "1.0D-02", "1.0D-03"),
        ("0.1-100", "0.1-101", "0.1-101", "0.1-100"),
        ("0.5-100", "0.5+100", "0.5+100", "0.5-100"),
        ("ITER = 2", "ITER = -31", "ITER = -31", "ITER = 2"),
        ("INFO = 0", "INFO = 1", "INFO = 1", "INFO = 0"),
        ("0: 1.5\n1: 7.5", "1: 1.5\n0: 7.5", "0: 7.5", "0: 1.5"),
        ("pivot 1\npivot 9", "pivot 9\npivot 1", "pivot 9", "pivot 1"),
        ("x 1.5", "x NaN", "x NaN", "x 1.5"),
        ("x inf", "x 1.5", "x 1.5", "x inf"),
        ("x 1.5", "x *****", "x *****", "x 1.5"),
        ("test PASSED", "test FAILED", "test FAILED", "test PASSED"),
        ("x 1.5", "x 1.5\nwarning: singular", "warning: singular", "(no such line)"),
        ("x 1.5\ndone", "x 1.5", "(no such line)", "done"),
        ("x 1.5\nx 7.5\nx 3.5", "x 1.5\nx 7.5", "2 lines like: x 7.5", "3 such lines"),
        ("r 1\nr 1e-9", "r 1\nr 1e-9" + "\nr 1e-9" * 3, "5 lines like: r 1e-9", "2 such lines"),
    ],
)
def test_faults_are_found(usual, found, line, native_line):
    difference = worst(usual, found)
    assert (difference.line, difference.native_line) == (line, native_line)


def test_the_limit_is_ten_ranges():
    texts = noisy("x {:.9f}", 100, 1e-3)  # whose range is 1.7e-3
    assert worst(texts, "x 100.016") is None
    assert worst(texts, "x 100.034000000").excess == pytest.approx(2)


def test_a_number_that_varies_by_itself_is_still_judged():
    texts, native = noisy("{:.12f}", 76, 1e-11), ["76.000000000001", "76.000000000002"]
    assert worst(texts, "76.000000000030", native=native) is None
    assert worst(texts, "76.000000030000", native=native)
    texts, native = noisy("{:.1e}", 3e-7, 1e-7), ["2.0e-07", "4.0e-07"]
    assert worst(texts, "9.0e-06", native=native) is None
    assert worst(texts, "1.0e-03", native=native)


def test_a_word_that_varies_hides_nothing_beside_it():
    texts = [f"/tmp/tmp{x}q: energy 1.25" for x in "abcdefg"]
    assert worst(texts[:5], "/tmp/tmpzq: energy 1.25", native=texts[5:]) is None
    assert worst(texts[:5], "/tmp/tmpzq: energy 1.35", native=texts[5:])
    assert worst(texts[:5], "/tmp/tmpzq: failure 1.25", native=texts[5:])


def test_counts_of_lines_that_vary_hide_nothing_after_them():
    texts = ["waiting\n" * n + "x 1.25" for n in (0, 2, 1, 3, 1)]
    assert worst(texts, "waiting\n" * 9 + "x 1.25") is None
    assert worst(texts, "waiting\n" * 9 + "x 1.35").line == "x 1.35"
    assert worst(texts, "waiting\n" * 90 + "x 1.25")


def test_ranks_that_print_in_any_order_hide_nothing():
    lines = ["rank 0: 1.500", "rank 1: 7.500"]
    texts = ["\n".join(lines[::step]) for step in (1, -1, 1, 1, -1)]
    assert worst(texts, "rank 1: 7.500\nrank 0: 1.510").line == "rank 0: 1.510"


def test_only_what_moves_in_both_runs_counts():
    assert worst("a 0.01\nb 0.01", "a 0.09\nb 0.01", "a 0.01\nb 0.09") is None
    assert worst("a 0.01\nb 0.01", "a 0.09\nb 0.05", "a 0.01\nb 0.05").line == "b 0.05"


def test_what_rules_out_a_timer():
    assert not worst("1.234567", "2.234567").may_be_a_time
    assert not worst("2", "-31").may_be_a_time
    assert not worst("0.01", "NaN").may_be_a_time
    assert worst("log-08-46", "log-08-49").may_be_a_time
    for timer in "0.01", "0.010000", "0.009999999999999787", "1798790000", "0.00":
        assert worst(timer, "5.5").may_be_a_time


def test_inner_loops_may_take_other_numbers_of_iterations():
    ours, theirs = "SababEsSabEs", "SabEsSababEs"
    pairs = corresponding_lines(ours, theirs)
    assert pairs == {0: 0, 1: 1, 2: 2, 5: 3, 6: 4, 7: 5, 8: 6, 9: 7, 10: 10, 11: 11}


def test_a_long_line_is_shown_around_its_worst_number():
    usual = " ".join(f"{n}.25" for n in range(100))
    difference = worst(usual, usual.replace("70.25", "70.75"))
    assert "70.75" in difference.line
    assert "70.25" in difference.native_line
    assert len(difference.line) < 80


def worst_in_arrays(arrays, found):
    answers = [{"x": x} for x in arrays]
    return NativeAnswers(answers, answers[:1] * 2, has_fp32=True).worst([{"x": found}])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_arrays_are_judged_entry_by_entry(dtype):
    x = (np.logspace(-20, 20, 24).reshape(2, 3, 4) * (1j if dtype is np.complex64 else 1)).astype(
        dtype
    )
    arrays = [x * dtype(1 + 4 * np.finfo(dtype).eps * noise) for noise in NOISE]
    found = x * dtype(1 + 16 * np.finfo(dtype).eps)
    assert worst_in_arrays(arrays, found) is None
    found[0, 1, 2] *= 1 + 1000 * np.finfo(dtype).eps
    assert worst_in_arrays(arrays, found).line.startswith("x: [0, 1, 2] = ")
    assert "(3, 4)" in worst_in_arrays(arrays, x[0]).line


def test_labels_may_flip_about_as_often_as_rounding_flips_them():
    labels = [np.arange(1000) == n for n in range(5)]
    assert worst_in_arrays(labels, np.arange(1000) == 77) is None
    assert worst_in_arrays(labels, np.arange(1000) < 77)
    assert worst_in_arrays([np.arange(5)] * 5, np.array([0, 1, 2, 4, 4]))


def test_files_are_read_by_their_format(tmp_path):
    x = np.array([[1e-300, 1e300j]])
    np.savez(tmp_path / "x.npz", x=x, name="water")
    answer = read_file("x.npz", tmp_path / "x.npz", "")
    assert np.array_equal(answer["x.npz:x"], x)
    assert answer["x.npz:name"][0].words == ("water",)
    np.array([0.1, 0.2]).tofile(tmp_path / "x.bin")
    assert read_file("x", tmp_path / "x.bin", ":float64:2x1")["x"].tolist() == [[0.1], [0.2]]
    (tmp_path / "cut.npy").write_bytes((tmp_path / "x.npz").read_bytes()[:50])
    with pytest.raises(ValueError, match=r"cut\.npy"):
        read_file("cut.npy", tmp_path / "cut.npy", "")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("k", [1, 300])
def test_reordered_products_are_sound_steady_and_different(dtype, k):
    rng = np.random.default_rng(0)
    a, b = rng.random((20, k), dtype), rng.random((k, 30), dtype)
    products = [reordered(order)(a, b) for order in range(10)]
    assert len({x.tobytes() for x in products}) == 10
    for order, c in enumerate(products):
        assert c.dtype == dtype
        assert np.array_equal(c, reordered(order)(a, b))
        assert np.abs(c / (a @ b) - 1).max() < 30 * np.finfo(dtype).eps
        whole = np.round(10 * a), np.round(10 * b)
        assert np.array_equal(reordered(order)(*whole), whole[0] @ whole[1])
