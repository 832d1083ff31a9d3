import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_bits, uniform

from sgemmcube import Blocking, gemm, mma
from sgemmcube.probe import inputs
from sgemmcube.probe._search.guess import Guess
from sgemmcube.probe._search.orders import Order
from sgemmcube.probe._identify.paper_errors import termwise

RAW = {
    "fp16": "float16",
    "bf16": "bfloat16",
    "tf32": "float32",
    "e4m3": "float8_e4m3fn",
    "e5m2": "float8_e5m2",
}


@pytest.mark.parametrize("word_format", RAW)
def test_both_kinds_of_file_hold_the_operands(cli, word_format):
    pytest.importorskip("ml_dtypes")
    cli(f"probe write kit --word-format {word_format} --seed 3")
    for name, x in zip("ab", inputs(word_format, 3), strict=True):
        assert_same_bits(np.load(f"kit/{name}.npy"), x)
        assert_same_bits(
            np.fromfile(f"kit/{name}.bin", RAW[word_format]).astype(x.dtype), x.ravel()
        )
    assert f"{word_format.upper()} operands" in Path("kit/INSTRUCTIONS.txt").read_text()


def test_a_raw_answer_and_what_the_paper_would_get(cli):
    cli("probe write kit")
    mma(*inputs(), engine="a100").tofile("kit/d.bin")
    found = json.loads(cli("probe read kit --json").out)
    assert (found["format"], found["exact"], found["names"]) == (1, True, ["a100", "ada"])
    assert (found["engine"]["length"], found["drain"]) == (8, None)
    errors = found["paper"]["non-negative"]
    assert errors["per_block"] < 1e-6 < 1e-5 < errors["per_group"]


@pytest.mark.slow
def test_a_saturated_fp16_answer_is_not_stale_and_gets_no_table_of_errors(cli):
    cli("probe write kit")
    np.save("kit/d.npy", mma(*inputs()).clip(-65504, 65504).astype(np.float16))
    printed = cli("probe read kit").out
    assert "rounded to FP16" in printed
    assert "The paper's method" not in printed


def test_the_papers_errors_are_those_of_gemm(rng):
    a, b = uniform(rng, 9, 200), uniform(rng, 200, 7)
    assert_same_bits(termwise(a, b, Guess("h100"), 64), gemm(a, b, engine="h100"))
    drained = gemm(a, b, engine="h100", blocking=Blocking(bk=32))
    assert_same_bits(termwise(a, b, Guess("h100", Order(32)), 2816), drained)


@pytest.mark.slow
def test_the_script_needs_nothing_of_ours(cli):
    pytest.importorskip("torch")
    cli("probe write kit")
    assert "sgemmcube" not in Path("kit/run_probe.py").read_text()
    subprocess.run([sys.executable, "-I", "kit/run_probe.py", "cpu"], check=True)
    a, b = (x.astype(float) for x in inputs())
    d = np.load("kit/d.npy")
    assert d.dtype == np.float32
    assert (np.abs(d - a @ b) <= 512 * 2.0**-24 * (np.abs(a) @ np.abs(b))).all()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: None, "holds no answer yet"),
        (lambda d: d[:-1].tofile("kit/d.bin"), "has 146688 bytes"),
        (lambda d: d[:96].tofile("kit/d.bin"), "was the output FP16?"),
        (lambda d: np.save("kit/d.npy", d[:-1]), "has shape (191, 192)"),
        (lambda d: Path("kit/d.npy").write_bytes(Path("kit/a.npy").read_bytes()[:999]), "d.npy"),
        (lambda d: (np.save("kit/d.npy", d), d.T.tofile("kit/d.bin")), "differ"),
        (lambda d: np.save("kit/d.npy", mma(*inputs(seed=1))), "stale"),
        (lambda d: np.save("kit/d.npy", 0 * d), "stale"),
        (lambda d: Path("kit/probe.json").write_text("[]"), "damaged"),
        (lambda d: Path("kit/probe.json").unlink(), "probe write"),
    ],
)
def test_a_bad_answer_gets_one_line(cli, spoil, cause):
    cli("probe write kit")
    spoil(mma(*inputs()))
    assert cause in cli("probe read kit", status=2).err


def test_writing_loses_nothing(cli):
    assert "a.npy exists" in cli("probe write .", status=2, a=[1.0]).err
    assert np.load("a.npy") == 1
    cli("probe write kit")
    np.save("kit/d.npy", [2.0])
    cli("probe write kit --seed 1")
    assert np.load("kit/d.npy") == 2
