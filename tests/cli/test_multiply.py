from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sgemmcube import Blocking, Engine, gemm, info, methods
from sgemmcube._host.machine import blas_info
from sgemmcube.methods._catalog import METHODS
from sgemmcube.methods._integers import Int8Product

MULTIPLY = "multiply a.npy b.npy -o c.npy "


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--mode reordered", {"mode": "reordered"}),
        ("--scale-exponent -3", {"scale_exponent": -3, "range_policy": "ignore"}),
        ("--scheme bf16x3", {"scheme": "bf16x3"}),
        ("--engine v100", {"engine": "v100"}),
        ("--engine tree,4", {"engine": Engine("tree", 4)}),
        ("--engine tree,8,flush", {"engine": Engine("tree", 8, flush=True)}),
        ("--engine h100 --scheme tf32x3", {"engine": "h100", "scheme": "tf32x3"}),
        ("--bk 32", {"blocking": Blocking(bk=32)}),
        ("--n-fused 2", {"blocking": Blocking(n_fused=2)}),
        ("--bk 304 --n-fused 1", {"blocking": Blocking(bk=304, n_fused=1, device=None)}),
        ("--alpha -0.5", {"alpha": -0.5}),
    ],
)
def test_each_flag_reaches_gemm(cli, operands, flags, options):
    assert cli(MULTIPLY + flags, **operands).out == ""
    assert_array_equal(np.load("c.npy"), gemm(**operands, **options), strict=True)
    assert not np.array_equal(np.load("c.npy"), gemm(**operands))


@pytest.mark.parametrize("name", METHODS)
def test_each_row_of_a_comparison_names_a_method(cli, operands, name):
    assert cli(MULTIPLY + f"--method {name}", **operands).out == ""
    assert_array_equal(np.load("c.npy"), METHODS[name](**operands), strict=True)


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("xla --engine cube", methods.xla, {"engine": "cube"}),
        ("cumpsgemm --engine tree,4", methods.cumpsgemm, {"engine": Engine("tree", 4)}),
        ("triton:bf16x6,block-k=64", methods.triton, {"precision": "bf16x6", "block_k": 64}),
        ("ozaki_1:2", methods.ozaki_1, {"slices": 2}),
        ("mixpert:error_bound=1e-3", methods.mixpert, {"error_bound": 1e-3}),
        ("fp8_words:drain=None", methods.fp8_words, {"drain": None}),
    ],
)
def test_options_reach_a_method(cli, operands, flags, method, options):
    cli(MULTIPLY + f"--method {flags}", **operands)
    assert_array_equal(np.load("c.npy"), method(**operands, **options), strict=True)
    assert not np.array_equal(np.load("c.npy"), method(**operands))


def test_a_method_is_scaled_and_added_as_gemm_is(cli, operands):
    line = MULTIPLY + "--method xla --alpha 0.1 --add c.npy --beta 3"
    cli(line, c=np.full((9, 7), 0.7, np.float32), **operands)
    expected = 0.1 * methods.xla(**operands) + 3 * np.float32(0.7)
    assert_array_equal(np.load("c.npy"), expected, strict=True)
    cli(line, a=[1.0, 2], b=[2.0, 4], c=5.0)
    assert np.load("c.npy") == 16


@pytest.mark.parametrize(
    ("method", "owner", "name"),
    [("quantensor", np, "matmul"), ("ozaki_1:1", Int8Product, "multiply")],
)
def test_threads_limit_a_method(cli, operands, monkeypatch, method, owner, name):
    """One multiplies its words by the BLAS, and the other on the library's own threads."""
    seen, multiply = set(), getattr(owner, name)

    def watched(*arguments, **options):
        seen.update((info()["threads"], blas_info()["threads"]))
        return multiply(*arguments, **options)

    monkeypatch.setattr(owner, name, watched)
    cli(MULTIPLY + f"--method {method} --threads 1", **operands)
    assert seen - {None} == {1}


@pytest.mark.parametrize(("flag", "beta"), [("", 1), ("--beta 3", 3)])
def test_adding_to_the_file_that_is_written(cli, operands, flag, beta):
    c = np.ones((9, 7), np.float32)
    cli(MULTIPLY + f"--add c.npy {flag}", c=c, **operands)
    assert_array_equal(np.load("c.npy"), gemm(**operands, beta=beta, out=c))


@pytest.mark.parametrize(
    ("left", "right"), [((3,), (3,)), ((2, 3), (3,)), ((4, 2, 3), (3, 5)), ((2, 0), (0, 3))]
)
def test_shapes_follow_matmul(cli, left, right):
    a, b = np.ones(left, np.float32), np.ones(right, np.float32)
    cli(MULTIPLY, a=a, b=b)
    assert_array_equal(np.load("c.npy"), a @ b, strict=True)


def test_a_dot_product_reads_back_as_a_result_but_is_no_operand(cli):
    cli(MULTIPLY, a=[1.0, 2], b=[3.0, 4])
    cli(MULTIPLY + "--add c.npy")
    assert np.load("c.npy") == 22
    assert "1.00e+00" in cli("compare a.npy b.npy --result c.npy").out
    assert "a scalar is not a matrix" in cli("compare a.npy c.npy", status=2).err


def test_notes_and_warnings_are_lines_on_stderr(cli):
    Path("a.csv").write_text("x\n1e-9\n")
    note, warning = cli("multiply a.csv a.csv -o c.csv").err.splitlines()
    assert note == "sgemmcube: a.csv: skipped line 1, a title or header: 'x'"
    assert warning.startswith("sgemmcube: warning: ")
    assert "--range-policy rescale" in warning


@pytest.mark.filterwarnings("default")
def test_an_overflow_is_rescaled_unless_check_is_asked_for(cli):
    assert "--range-policy ignore" in cli(MULTIPLY, a=[[1e6]], b=[[3.0]]).err
    assert np.load("c.npy") == 3e6
    assert "--range-policy rescale" in cli(MULTIPLY + "--range-policy check", 2).err
    assert not cli(MULTIPLY + "--range-policy rescale").err
    assert "alpha = 1e-46 is too small" in cli(MULTIPLY + "--alpha 1e-46", 2, a=[[1e4]]).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("multiply a.npy a.npy -o c.npy", "a.npy of shape (9, 300) by a.npy of shape (9, 300)"),
        ("multiply a.npy b.npy -o absent/c.npy", "absent/c.npy: No such file"),
        ("multiply tall.npy wide.npy -o c.npy", "GiB of memory"),
        (MULTIPLY + "--beta 2", "--beta needs --add"),
        (MULTIPLY + "--add a.npy", "the product has shape (9, 7)"),
        (MULTIPLY + "--engine tpu", "choose from cube"),
        (MULTIPLY + "--engine fused,3", "length must be"),
        (MULTIPLY + "--engine v100 --scheme bf16x3", "BF16"),
        (MULTIPLY + "--scale-exponent 99", "from -18 to 40"),
        (MULTIPLY + "--bk 20", "multiple of 16"),
        (MULTIPLY + "--bk 2816", "give --n-fused"),
        (MULTIPLY + "--threads 0", "expected an integer from 1"),
        (MULTIPLY + "--method strassen", "choose from ootomo_yokota, cumpsgemm"),
        (MULTIPLY + "--method xla:bf16x7", "unknown precision 'bf16x7'"),
        (MULTIPLY + "--method xla:block_k=8", "xla takes, each at most once: precision, engine"),
        (MULTIPLY + "--method xla:bf16x3,bf16x6", "cannot place 'bf16x6'"),
        (MULTIPLY + "--method ozaki_2_fp64:moduli=16", "is for FP32; use ozaki_2, blas --fp64"),
        (MULTIPLY + "--method ozaki_1:many", "slices must be an integer"),
        (MULTIPLY + "--method ozaki_1 --engine cube", "takes no --engine"),
        (MULTIPLY + "--method xla:engine=h100 --engine h100", "given twice"),
        (MULTIPLY + "--method xla --engine v100", "has no BF16 words"),
        (MULTIPLY + "--method xla --mode termwise", "--mode is an option of gemm"),
        (MULTIPLY + "--scale-exponent=12 --method ape", "--scale-exponent is an option of gemm"),
    ],
)
def test_a_failure_changes_no_file(cli, operands, tmp_path, line, cause):
    tall = np.empty((2**24, 0), np.float32)
    cli(MULTIPLY, tall=tall, wide=tall.T, **operands)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in cli(line, status=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
