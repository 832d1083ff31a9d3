import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from sgemmcube._files import matrix_writer, read_matrix

NAMES = ["c.npy", "c.npz", "c.mtx", "c.csv", "c.tsv", "c.txt", "C.CSV", "c.mtx.gz", "c.npy.gz"]


def write(path, matrix):
    with matrix_writer(path) as writer:
        writer(matrix)
    return path


@pytest.fixture
def matrix(rng):
    values = rng.integers(0, 2**32, (40, 6), np.uint32).view(np.float32)
    values[np.isnan(values)] = np.nan
    values[0] = range(6)  # looks like pandas's header
    # The last one's shortest FP32 digits come back wrong through FP64.
    values[1] = [np.inf, -np.inf, np.nan, -0.0, 2.0**-149, 7.038530691851209e-26]
    return values


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("part", [np.s_[:], np.s_[:1], np.s_[:, :1], np.s_[2:3, :1]])
def test_every_format_gives_the_bits_back(tmp_path, matrix, name, part):
    found, notes = read_matrix(write(tmp_path / name, matrix[part]))
    assert_array_equal(found.view(np.uint32), matrix[part].view(np.uint32), strict=True)
    assert notes == []


@pytest.mark.parametrize(
    ("name", "load"),
    [("c.npy", np.load), ("c.mtx.gz", scipy.io.mmread), ("c.txt", np.loadtxt)],
)
def test_other_readers_get_the_exact_values(tmp_path, matrix, name, load):
    assert_array_equal(load(write(tmp_path / name, matrix)), matrix.astype(np.float64))


def test_a_vector_becomes_a_column_of_text(tmp_path):
    assert write(tmp_path / "c.csv", np.float32([1, 2])).read_text() == "1.0\n2.0\n"


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("c.xlsx", (2, 2), "must end in one of .npy"),
        ("c.csv", (2, 2, 2), "text cannot hold"),
        ("c.csv", (0, 2), "text cannot hold"),
    ],
)
def test_a_refusal_keeps_the_old_file(tmp_path, name, shape, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        write(tmp_path / name, np.zeros(shape, np.float32))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
