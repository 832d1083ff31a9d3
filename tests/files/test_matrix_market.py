import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from sgemmcube._files import read_matrix

COORDINATE = "%%MatrixMarket matrix coordinate real general\n"
ARRAY = "%%MatrixMarket matrix array real general\n"
SYMMETRIC = COORDINATE.replace("general", "symmetric")
SKEW = COORDINATE.replace("general", "skew-symmetric")
CLEAN = COORDINATE + "2 3 2\n1 1 1500\n2 3 -2.5\n"


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize(
    ("layout", "field"),
    [
        (np.asarray, "real"),
        (np.asarray, "integer"),
        (scipy.sparse.coo_array, "real"),
        (scipy.sparse.coo_array, "integer"),
        (scipy.sparse.coo_array, "pattern"),
    ],
)
def test_every_kind_reads_as_in_scipy(read, rng, layout, field, symmetry):
    square = rng.integers(-3, 4, (5, 5)) * (0.1 if field == "real" else 1)
    matrix = {
        "general": square[:3],
        "symmetric": square + square.T,
        "skew-symmetric": square - square.T,
    }[symmetry]
    file = io.BytesIO()
    scipy.io.mmwrite(file, layout(matrix), field=field, symmetry=symmetry)
    assert f"{field} {symmetry}".encode() in file.getvalue()
    expected = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(file.getvalue()))).toarray()
    assert_array_equal(read(file.getvalue(), "m.mtx")[0], expected.astype(np.float32), strict=True)


def test_real_matrices_read_as_in_scipy(test_data):
    paths = sorted((test_data / "matrices").glob("*.mtx"))
    assert paths
    for path in paths:
        assert_array_equal(read_matrix(path)[0], scipy.io.mmread(path).toarray().astype(np.float32))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("1500", "1.5D+03"),
        CLEAN.upper(),
        CLEAN.replace("%%", "%"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", "\n% note\n"),
        CLEAN.replace("1500", "1500 % note"),
        CLEAN.replace(" ", "\t").strip(),
        "\ufeff" + CLEAN,
        "\nA title\n" + CLEAN,
        CLEAN.replace("\n", "\n% Größe\n").encode("cp1252"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        ARRAY + "2 3\n1.5d3\n0\n0\n0\n0\n-2.5\n",
    ],
)
@pytest.mark.parametrize("name", ["M.MTX", "m.txt"])
def test_ordinary_ways_of_saving(read, content, name):
    assert read(content, name)[0].tolist() == [[1500, 0, 0], [0, 0, -2.5]]


def test_either_triangle_may_be_stored(read):
    assert read(SKEW + "2 2 1\n1 2 5\n")[0].tolist() == [[0, 5], [-5, 0]]


def test_no_entries(read):
    assert read(SYMMETRIC + "2 2 0\n")[0].tolist() == [[0, 0], [0, 0]]


def test_repeated_entries_add_up_with_a_note(read):
    matrix, notes = read(COORDINATE + "1 2 3\n1 2 1\n1 1 7\n1 2 0.5\n")
    assert matrix.tolist() == [[7, 1.5]]
    assert notes == ["added up entries that repeat an earlier place, on line 5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 2 1\n1 1 5\n", "line 1: the banner '%%MatrixMarket matrix ...' is missing"),
        (CLEAN.replace(" general", ""), "line 1: the banner must"),
        (CLEAN.replace("coordinate", "sparse"), "line 1: 'sparse' is none of"),
        (CLEAN.replace("real", "complex"), "line 1: 'complex' is none of"),
        (ARRAY.replace("real", "pattern"), "line 1: an array cannot be a pattern"),
        (COORDINATE, "line 1: truncated"),
        (COORDINATE + "2 2\n", "line 2: expected the rows, columns and entries"),
        (ARRAY + "-2 2\n", "line 2: expected the rows and columns"),
        (SYMMETRIC + "2 3 0\n", "line 2: a symmetric matrix must be square"),
        (COORDINATE + "9000000000 9000000000 1\n1 1 1\n", "line 2: a 9000000000 x 9000000000"),
        (COORDINATE + "2 2 9000000000000000\n", "line 2: a 2 x 2 matrix of 9000000000000000"),
        (COORDINATE + "2 2 2\n1 1 1\n", "line 3: truncated after 1 of the 2"),
        (COORDINATE + "2 2 2\n1 1 1\n2 2", "line 4: truncated"),
        (ARRAY + "4 1\n" + "1.250000e+03\n" * 3 + "1.25", "line 6: truncated"),
        (CLEAN + "1 2 3\n", "line 5: more than the 2 entries"),
        (ARRAY + "2 2\n1 2\n3 4\n", "line 3: '1 2' does not have the 1 field"),
        (CLEAN.replace("1500", "1.5x"), "line 3: '1.5x' is not a real number"),
        (CLEAN.replace("1500", "1,5"), "line 3: '1,5' is not a real number"),
        (CLEAN.replace("1500", "1e39"), "line 3: '1e39' is too large"),
        (COORDINATE + "1 1 2\n1 1 3e38\n1 1 3e38\n", "entry [0, 0]: 6e+38 is too large"),
        (CLEAN.replace("real", "integer"), "line 4: '2 3 -2.5' is not an integer"),
        (COORDINATE + "2 2 1\n0 1 5\n", "line 3: '0 1 5' lies outside"),
        (COORDINATE + "2 2 1\n1 3 5\n", "line 3: '1 3 5' lies outside"),
        (COORDINATE + "2 2 1\n1.5 1 5\n", "line 3: '1.5 1 5' has an index that is no integer"),
        (SYMMETRIC + "2 2 2\n2 1 5\n1 2 5\n", "line 4: '1 2 5' is ambiguous"),
        (SKEW + "2 2 1\n1 1 5\n", "line 3: '1 1 5' is on a skew"),
    ],
)
def test_a_fault_is_named_with_its_place(refusal, text, message):
    assert refusal(text, "m.mtx").startswith(message)


def test_a_faulty_banner_is_no_comment_above_a_table(refusal):
    assert "'sparse' is none of" in refusal(CLEAN.replace("coordinate", "sparse"), "m.txt")
