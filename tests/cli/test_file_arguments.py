import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

A = [[1.5, 2, 0], [0, 3.25, -4]]


def multiply_by_identity(cli, argument, columns=3, status=0):
    line = ["multiply", str(argument), "i.npy", "-o", "c.npy"]
    return cli(line, status, i=np.eye(columns, dtype=np.float32)).err


@pytest.mark.parametrize(
    ("argument", "rows", "note"),
    [
        ("x1.bin:float16:2x3", A, ""),
        ("layer.safetensors:weight", A, ""),
        ("matlab.mat", A, "Problem.A"),
        ("csr.npz", A, ""),
        ("bfloat16.npy:bfloat16", A, ""),
        ("square.rua", [[1, 2], [3, 4]], ""),
        ("octave-sparse.mat", A, ""),
        ("octave-two.mat:A", A, ""),
        ("two-headers.csv", A, "skipped line 2"),
        ("quoted-header.csv", A, "skipped line 1"),
        ("no-last-newline.csv", [[1 / 3, 2 / 3], [1 / 7, 1]], ""),
        ("triplets.txt", [[1, 1, 1.5], [1, 2, 2], [2, 2, 3.25], [2, 3, -4]], "coordinates"),
        ("scaled.safetensors:fc.weight", 64 * np.array(A), "'fc.scale_weight'"),
        (
            "repeated-triplets.txt",
            [[0, 0, 1.5], [0, 1, 2], [1, 1, 3], [1, 1, 0.25], [1, 2, -4]],
            "coordinates",
        ),
        ("size-line.txt", [[2, 2], [1.5, 2.5], [3.5, 4.5]], "size line"),
    ],
)
def test_files_that_users_bring(cli, test_data, argument, rows, note):
    assert note in multiply_by_identity(cli, test_data / "files" / argument, len(rows[0]))
    np.testing.assert_allclose(np.load("c.npy"), rows, rtol=2**-21)


def test_raw_operands_and_a_raw_product(cli):
    np.array(A, "<f2").tofile("x1.bin")
    cli("multiply x1.bin:float16:2x3 x1.bin:float16:3x2 -o y.bin:float32:2x2")
    assert_array_equal(np.fromfile("y.bin", "<f4").reshape(2, 2), A @ np.reshape(A, (3, 2)))
    assert "x1.bin:float16:128x256" in multiply_by_identity(cli, "x1.bin", status=2)
    assert "No such file" in multiply_by_identity(cli, "x2.bin:float16:2x3", status=2)


@pytest.mark.slow
@pytest.mark.parametrize("zipped", [True, False])
def test_a_pytorch_file_gets_a_way_to_convert_it(cli, zipped):
    torch = pytest.importorskip("torch")
    torch.save(torch.tensor(A), "a.pt", _use_new_zipfile_serialization=zipped)
    assert "safetensors.torch.save_file" in multiply_by_identity(cli, "a.pt", status=2)


def test_a_missing_extra_is_named(cli, monkeypatch):
    np.ones(6, "<u2").tofile("x.bin")
    monkeypatch.setitem(sys.modules, "ml_dtypes", None)
    assert '".[files]"' in multiply_by_identity(cli, "x.bin:bfloat16:2x3", status=2)


def test_plain_formats_load_no_extra(tmp_path):
    np.ones(4, "<f2").tofile(tmp_path / "a.bin")
    np.savez(tmp_path / "b.npz", np.ones((2, 2)))
    program = (
        "import sys; from sgemmcube.cli import main; status = main(sys.argv[1:]); "
        "print(status, *{'scipy', 'safetensors', 'ml_dtypes'} & sys.modules.keys())"
    )
    files = [tmp_path / "a.bin:float16:2x2", tmp_path / "b.npz", "-o", tmp_path / "c.csv"]
    assert subprocess.check_output([sys.executable, "-c", program, "multiply", *files]) == b"0\n"
