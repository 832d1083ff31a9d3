"""Octave's text format."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

A = np.float32([[1.5, 2, 0], [0, 3.25, -4]])


def variable(kind, data, name="A", **sizes):
    keywords = {"name": name, "type": kind, **sizes}
    return "".join(f"# {key}: {value}\n" for key, value in keywords.items()) + data + "\n\n\n"


FULL = variable("matrix", " 1.5 2 0\n 0 3.25 -4", rows=2, columns=3)
SPARSE = variable("sparse matrix", "1 1 1.5\n1 2 2\n2 2 3.25\n2 3 -4", nnz=4, rows=2, columns=3)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", " " * 32 + "\n"])
@pytest.mark.parametrize("text", [FULL, SPARSE], ids=["full", "sparse"])
def test_the_content_tells_the_format(read, text, line_end):
    matrix, notes = read(text.replace("\n", line_end), "m.txt")
    assert_array_equal(matrix, A, strict=True)
    assert notes == []


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (variable("scalar", "2.5"), [[2.5]]),
        (
            variable("matrix", " 0 1 2\n .5 .5 Inf", rows=2, columns=3),
            [[0, 1, 2], [0.5, 0.5, np.inf]],
        ),
        (variable("diagonal matrix", "1\n2", rows=2, columns=3), [[1, 0, 0], [0, 2, 0]]),
        (variable("int32 matrix", " 2 2\n 1\n 2\n 3\n 4", ndims=2), [[1, 3], [2, 4]]),
    ],
)
def test_octave_variables_are_picked_by_name(read, refusal, text, rows):
    both = "# Created by Octave\n" + FULL.replace("name: A", "name: first") + text
    assert read(both, "m.mat", "A")[0].tolist() == rows
    assert_array_equal(read(both, "m.mat", "first")[0], A)
    assert "from 'first' (matrix), 'A' (" in refusal(both, "m.mat")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FULL.replace("rows: 2", "rows: 3"), "line 1: 3 rows are declared, but 2 follow"),
        (FULL.replace(" -4", ""), "line 6: 2 values, but 3 columns"),
        (FULL.replace("-4", "NA"), "line 6, column 3: 'NA' is not"),
        (FULL.replace("matrix", "complex matrix"), "Octave's 'complex matrix'"),
        (SPARSE.replace("nnz: 4", "nnz: 5"), "truncated after 4 of the 5"),
        (variable("matrix", " 1 1 2\n 1\n 2", ndims=3), "two axes"),
        (variable("double_range", "# base, limit, increment\n1 5 1"), "Octave's 'double_range'"),
        (variable("permutation matrix", "# orient: c\n2\n1", size=2), "'permutation matrix'"),
        (variable("scalar struct", " 1 1\n# length: 1\n" + FULL, "s", ndims=2), "scalar struct"),
    ],
)
def test_an_octave_fault_is_named(refusal, text, cause):
    assert cause in refusal(text, "m.mat")


def test_other_comments_of_name_and_type_leave_a_table_a_table(read):
    assert read("# name: loads\n# type: float\n1.5,2\n")[0].tolist() == [[1.5, 2]]
