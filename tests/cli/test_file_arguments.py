import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sgemmcube.cli import main

A = [[1.5, 2, 0], [0, 3.25, -4]]


def multiply_by_identity(cli, argument, columns=3, status=0, flags=()):
    line = ["multiply", str(argument), "i.npy", "-o", "c.npy", *flags]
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
        ("leftovers.rra", [[1.5, 0], [0, 4], [-2, 0]], ""),
        ("triplets.txt:index=no", [[1, 1, 1.5], [1, 2, 2], [2, 2, 3.25], [2, 3, -4]], ""),
        ("scaled.safetensors:fc.weight:scale=ignore", 64 * np.array(A), ""),
        ("size-line.txt:header=yes", [[1.5, 2.5], [3.5, 4.5]], "skipped line 1"),
    ],
)
def test_files_that_users_bring(cli, test_data, argument, rows, note):
    assert note in multiply_by_identity(cli, test_data / "files" / argument, len(rows[0]))
    np.testing.assert_allclose(np.load("c.npy"), rows, rtol=2**-21)


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("triplets.txt", ["coordinates", "--index no", "%%MatrixMarket"]),
        ("repeated-triplets.txt", ["coordinates"]),
        ("size-line.txt", ["size line", "--header yes", "--header no"]),
        ("scaled.safetensors:fc.weight", ["'fc.scale_weight'", "fc.weight:scale=ignore"]),
    ],
)
def test_files_that_could_mean_two_things(cli, test_data, argument, words):
    (line,) = multiply_by_identity(cli, test_data / "files" / argument, status=2).splitlines()
    assert all(word in line for word in words)


@pytest.mark.parametrize(
    "command",
    [
        "multiply t.csv t.csv --add d.csv -o c.npy",
        "compare t.csv t.csv --result d.csv",
        "probe explain t.csv t.csv d.csv",
    ],
)
def test_every_command_takes_header_and_index_for_every_table(cli, command):
    Path("t.csv").write_text("0,1,2\n7,0.5,0.0\n8,0.0,0.5\n")
    Path("d.csv").write_text("0,1,2\n7,0.25,0.0\n8,0.0,0.25\n")
    assert "--header" in cli(command, 2).err
    assert "d.csv: skipped column 1" in cli(f"{command} --header yes --index yes").err


def test_an_option_of_one_file_overrides_the_flag(cli):
    Path("a.csv").write_text("0,1\n0.5,0.25\n")
    Path("b.csv").write_text("0,1\n2.0,4.0\n")
    cli("multiply a.csv b.csv:header=no -o c.npy --header yes")
    assert np.load("c.npy").tolist() == [[0.5, 1.5]]


@pytest.mark.parametrize("name", ["a.csv", "a.mtx", "a.npy"])
def test_values_too_small_for_fp32_are_refused_only_where_they_matter(cli, capsys, name):
    Path("a.csv").write_text("5e-46,1.0\n")
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n1 2 2\n1 1 5e-46\n1 2 1"
    )
    command = f"multiply {name} b.npy -o c.npy"
    np.save("a.npy", [[5e-46, 1]])
    np.save("b.npy", [[1e4], [0]])
    assert main(command.split()) == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert "5e-46" in line
    assert "--range-policy ignore" in line
    cli(f"{command} --range-policy ignore")
    assert np.load("c.npy").tolist() == [[0]]
    cli(command, b=np.array([[1.0], [2.0]]))
    assert np.load("c.npy").tolist() == [[2]]


def test_an_addend_too_small_for_fp32_is_refused_only_where_it_matters(cli, capsys):
    command = "multiply a.npy a.npy --add d.npy --beta 1e30 -o c.npy"
    cli(command, a=np.ones((1, 1)), d=np.full((1, 1), 1e-50))
    assert np.load("c.npy").tolist() == [[1]]
    np.save("a.npy", [[0.0]])
    assert main(command.split()) == 2
    assert "1e-50" in capsys.readouterr().err.splitlines()[-1]
    cli(f"{command} --range-policy ignore")
    assert np.load("c.npy").tolist() == [[0]]


def test_an_update_may_spell_its_file_in_two_ways(cli):
    cli("multiply a.npy a.npy --add c.npy -o ./c.npy", a=np.ones((1, 1)), c=np.ones((1, 1)))
    assert np.load("c.npy").tolist() == [[2]]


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
