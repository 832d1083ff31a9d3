import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from sgemmcube._files import read_matrix

A = [[1.5, 2, 0], [0, 3.25, -4]]


def saved(kind, shape, count, formats, *lines, right_hand_sides=""):
    header = [
        f"{'A small matrix':72}small",
        f"{4:14}{1:14}{1:14}{2:14}{right_hand_sides:>14}",
        f"{kind}{shape[0]:25}{shape[1]:14}{count:14}{0:14}",
        formats,
    ]
    return "".join(f"{line}\n" for line in [*header, *lines])


def with_values(form, *lines, kind="RRA"):
    return saved(kind, (2, 3), 4, f"(4I3) (4I3) {form}", "  1  2  4  5", "  1  1  2  2", *lines)


CLEAN = with_values(
    "(3E16.8)", "  1.50000000E+00  2.00000000E+00  3.25000000E+00", " -4.00000000E+00"
)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.lower(),
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", " " * 32 + "\n") + "\n",
        CLEAN.replace("E+00", "D+00").replace("3E16", "1P,3D16"),
        CLEAN.replace("E+00", "E 00"),
        CLEAN.replace("(3E16.8)", "(3(1X,ES15.8))"),
        with_values("(4D8.3)", ".150D+01.200D+01.325D+01-.40D+01"),
        with_values("(2F4.2)", "1.502.00", "3.25-4.0"),
        with_values("(4F5.2) (1P,4E20.12)", "  1.5   2. 3.25  -4."),
        with_values("(0P,4F5.2)", "  1.5   2. 3.25  -4."),
        with_values("(4E20.12)", "1.5 2. 3.25 -4."),
        saved("RUA", (2, 3), 4, "(3I1)(80I1)(4F5.2)", "124", "5", "1122", " 1.50 2.00 3.25-4.00"),
    ],
)
def test_ways_of_writing_the_fields(read, text):
    matrix, notes = read(text, "m.txt")
    assert (matrix.dtype, matrix.tolist(), notes) == (np.float32, A, [])


@pytest.mark.parametrize(
    ("kind", "values", "rows"),
    [
        ("RUA", ["  5.  6."], [[0, 0, 0], [5, 0, 0], [0, 6, 0]]),
        ("RSA", ["  5.  6."], [[0, 5, 0], [5, 0, 6], [0, 6, 0]]),
        ("IZA", ["   5-600"], [[0, -5, 0], [5, 0, 600], [0, -600, 0]]),
        ("psa", [], [[0, 1, 0], [1, 0, 1], [0, 1, 0]]),
    ],
)
def test_types(read, kind, values, rows):
    formats = "(4I2) (4I2) " + {"R": "(2F4.0)", "I": "(2I4)", "p": ""}[kind[0]]
    matrix, notes = read(saved(kind, (3, 3), 2, formats, " 1 2 3 3", " 2 3", *values))
    assert (matrix.tolist(), notes) == (rows, [])


def test_no_entries(read):
    assert read(saved("RRA", (1, 2), 0, "(4I2) (4I2) (2F4.0)", " 1 1 1"))[0].tolist() == [[0, 0]]


def test_right_hand_sides_are_skipped(read):
    lines = "F             1", " 1 2", " 2", "  5.", "  7.  8."
    text = saved("RRA", (2, 1), 1, "(4I2) (4I2) (2F4.0) (2F4.0)", *lines, right_hand_sides=1)
    matrix, notes = read(text)
    assert (matrix.tolist(), notes) == ([[0], [5]], ["skipped the right-hand sides"])


@pytest.mark.parametrize(
    ("line_5", "vectors"), [("F    1", 1), ("FNN 2 0", 2), ("F X  1", 2), ("FGX  2", 6)]
)
def test_right_hand_sides_hide_no_repeated_or_lost_line(read, refusal, line_5, vectors):
    def text(*values):
        lines = line_5, " 1 3", " 1 2", *values, *["-7.0-8.0"] * vectors
        formats = "(4I2) (4I2) (1F4.0) (2F4.1)"
        return saved("RRA", (2, 1), 2, formats, *lines, right_hand_sides=99)

    assert read(text("  5.", "  6."))[0].tolist() == [[5], [6]]
    assert "lost or repeated" in refusal(text("  5."))
    assert f"{2 * vectors + 1} values follow" in refusal(text("  5.", "  5.", "  6."))


def test_a_line_lost_from_a_file_of_the_collection_is_refused(refusal, test_data):
    lines = (test_data / "files/lp_afiro.rra").read_text().splitlines(keepends=True)
    assert "24 values follow the matrix" in refusal("".join(lines[:20] + lines[21:]))


IMPLIED = [
    ("(4F8.3)", "    1500      2.    3250   -4000"),
    ("(1P4F5.2)", "  15. 2000 32.5 -40."),
    ("(-1P,4F5.1)", "  .15    2 .325  -.4"),
    ("(1P,4E8.2)", " 1.5E+00  200E+0  .325+1    -40."),
    ("(4F5.2)", " 1.50 2.00 3.25-4.00 9.99 9.99"),
]


@pytest.mark.parametrize(("form", "line"), IMPLIED)
def test_the_format_implies_a_point_and_a_scale(read, form, line):
    matrix, notes = read(with_values(form, line))
    assert (matrix.tolist(), notes) == (A, [])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_fortran_reads_those_lines_alike(tmp_path):
    reads = "".join(f"read '{form}', x\nprint *, x\n" for form, _ in IMPLIED)
    (tmp_path / "read.f90").write_text(f"real(8) :: x(4)\n{reads}end\n")
    subprocess.run(["gfortran", "read.f90", "-o", "read"], cwd=tmp_path, check=True)
    lines = "".join(f"{line}\n" for _, line in IMPLIED)
    found = subprocess.check_output([tmp_path / "read"], input=lines, text=True)
    assert list(map(float, found.split())) == [1.5, 2, 3.25, -4] * len(IMPLIED)


def test_no_point_is_implied_outside_the_declared_width(refusal):
    assert "line 7: ambiguous" in refusal(with_values("(4F8.3)", "1.5 2 3.25 -4."))


def test_leftovers_after_the_last_index_are_never_read(read):
    matrix, notes = read(CLEAN.replace("  1  1  2  2", "  1  1  2  2           7  8"))
    assert (matrix.tolist(), notes) == (A, [])


@pytest.mark.parametrize("end", ["\n", ""])
def test_a_file_from_scipy(read, rng, tmp_path, end):
    matrix = rng.standard_normal((30, 30), np.float32) * (rng.random((30, 30)) < 0.3)
    scipy.io.hb_write(tmp_path / "m.rua", scipy.sparse.csc_array(matrix.astype(np.float64)))
    assert_array_equal(
        read((tmp_path / "m.rua").read_text().rstrip() + end)[0], matrix, strict=True
    )


FORTRAN_WRITER = """
real(8) :: a(12, 12)
read *, a
print '(A/4I14/A,11X,4I14/A)', 'title', 0, 0, 0, 0, 'RUA', 12, 12, 144, 0, '(5I3) (40I2) {form}'
print '(5I3)', (1 + 12 * j, j = 0, 12)
print '(40I2)', ((i, i = 1, 12), j = 1, 12)
print '{form}', a
end
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
@pytest.mark.parametrize("form", ["(1P,5D15.8)", "(4E15.9)", "(3ES16.8E3)"])
def test_a_file_from_fortran(read, rng, tmp_path, form):
    matrix = (rng.standard_normal((12, 12)) * 10.0 ** rng.integers(-30, 30, (12, 12))).astype("f4")
    (tmp_path / "write.f90").write_text(FORTRAN_WRITER.format(form=form))
    subprocess.run(["gfortran", "write.f90", "-o", "write"], cwd=tmp_path, check=True)
    values = "\n".join(map(repr, matrix.T.ravel().tolist()))
    text = subprocess.check_output([tmp_path / "write"], input=values, text=True)
    assert_array_equal(read(text)[0], matrix, strict=True)


def test_files_of_the_collection(test_data):
    stiffness, notes = read_matrix(test_data / "files/bcsstk01.rsa")
    assert_array_equal(stiffness, read_matrix(test_data / "matrices/bcsstk01.mtx")[0], strict=True)
    assert notes == []
    afiro, notes = read_matrix(test_data / "files/lp_afiro.rra")
    assert len(notes) == 1  # though its line 2 miscounts the right-hand sides
    assert (afiro.shape, np.count_nonzero(afiro)) == ((27, 51), 102)
    assert afiro.sum(dtype=float) == pytest.approx(44.37)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RRA", "RSA", "line 3: a symmetric matrix must be square"),
        ("RRA", "CUA", "CUA is not an assembled real, integer or pattern type"),
        ("RRA", "rse", "RSE is not an assembled"),
        ("RRA", "IRA", "line 7: '1 1 1.50000000E+00' is not an integer"),
        ("RRA", "PRA", "line 7: more than the 4 entries"),
        ("(3E16.8)", "", "line 4: expected formats"),
        ("  1  1  2  2", "  1  1  2  9", "'9 3 -4.00000000E+00' lies outside the 2 x 3 matrix"),
        ("  1  1  2  2", "  1  1  2", "truncated after 1 of the 4 values"),
        ("  4  5", "  4  4", "line 5: the pointers must rise from 1 to 5"),
        ("  2  4", "  4  2", "line 5: the pointers must rise"),
        ("  2  4", "  x  4", "line 5: the pointers must rise"),
        ("3.25000000E+00", "3.25000000X+00", "line 7: '3.25000000X+00' is not a real number"),
        (f"{2:25}", f"{10**13:25}", "GiB of memory"),
        (f"{3:14}", f"{10**12:14}", "truncated after 12 of the"),
        ("small\n", "small\0\n", "line 1: a NUL byte"),
        ("A small", "\nA small", "its type on line 3"),
    ],
)
def test_a_fault_is_named(refusal, old, new, cause):
    assert cause in refusal(CLEAN.replace(old, new), "m.rua")


@pytest.mark.parametrize("text", [CLEAN, with_values("(4I3)", "  1  2  3 45", kind="IRA")])
def test_truncation_anywhere_in_the_data_is_refused(refusal, text):
    for length in range(text.index("  1  2  4"), len(text) - 1):
        assert "truncated" in refusal(text[:length], "m.rua")
