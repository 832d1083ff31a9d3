import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from black_boxes import box, in_parts, sliced
from support import assert_same_bits

from sgemmcube import Engine, gemm, mma, round_to
from sgemmcube.probe import inputs

ODD = Engine("fused", 4, fraction_bits=30)
RAW = {
    "fp16": "float16",
    "bf16": "bfloat16",
    "tf32": "float32",
    "hf32": "float32",
    "fp32": "float32",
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


@pytest.mark.slow
def test_a_drain_shortens_the_blocks_of_the_papers_method(cli):
    cli("probe write kit")
    np.save("kit/d.npy", mma(*inputs(), engine="a100", drain=64))
    errors = json.loads(cli("probe read kit --json").out)["paper"]["non-negative"]
    assert errors["per_block"] == errors["per_group"] < 1e-6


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
        pytest.param(
            lambda d: np.save("kit/d.npy", mma(*inputs(seed=1))), "stale", marks=pytest.mark.slow
        ),
        pytest.param(lambda d: np.save("kit/d.npy", 0 * d), "stale", marks=pytest.mark.slow),
        (lambda d: Path("kit/probe.json").write_text("[]"), "damaged"),
        (
            lambda d: Path("kit/probe.json").write_text(
                '{"format": 1, "word_format": "fp16", "output_format": []}'
            ),
            "damaged",
        ),
        (lambda d: Path("kit/probe.json").unlink(), "probe write"),
    ],
)
def test_a_bad_answer_gets_one_line(cli, spoil, cause):
    cli("probe write kit")
    spoil(mma(*inputs()))
    assert cause in cli("probe read kit", status=2).err


@pytest.mark.parametrize(
    ("word_format", "save"),
    [
        ("fp16", lambda d: np.save("kit/d.npy", d)),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("fp16", lambda d: d.astype("<f2").tofile("kit/d.bin")),
                ("bf16", lambda d: (d.view("u4") >> 16).astype("<u2").tofile("kit/d.bin")),
            ]
        ),
    ],
)
def test_a_device_that_returns_16_bits(cli, word_format, save):
    assert not cli(f"probe write kit --word-format {word_format} --output-format {word_format}").err
    assert json.loads(Path("kit/probe.json").read_text())["output_format"] == word_format
    assert f"{word_format.upper()} output" in Path("kit/INSTRUCTIONS.txt").read_text()
    a, b = np.load("kit/a.npy"), np.load("kit/b.npy")
    save(round_to(mma(a, b, engine="h100", word_format=word_format), word_format))
    found = json.loads(cli("probe read kit --json").out)
    assert (found["exact"], found["names"]) == (True, ["h100", "b200"])
    assert found["output_format"] == word_format
    assert found["paper"]


@pytest.mark.slow
def test_a_wider_answer_than_was_asked_for_is_used(cli):
    assert "--word-format bf16" in cli("probe write kit --output-format bf16").err
    np.save("kit/d.npy", mma(*inputs(output_format="bf16"), engine="v100"))
    printed = cli("probe read kit")
    assert "is read as FP32" in printed.err
    assert "Named:      v100" in printed.out


@pytest.mark.slow
def test_a_released_folder_with_sliced_k_shows_no_drain(cli):
    cli("probe write kit")
    Path("kit/probe.json").write_text('{"format": 1, "word_format": "fp16", "seed": 0}')
    np.save("kit/d.npy", in_parts(*inputs(), sliced(512, 2, 64), engine="a100"))
    found = json.loads(cli("probe read kit --json").out)
    assert (found["exact"], found["drain"], found["names"]) == (True, None, ["a100", "ada"])
    assert found["order"].startswith("sliced-K")


def test_explain_reads_files_and_prints_text_or_json(cli, operands):
    d = box("bf16", "zero", "h100")(**operands)
    line = "probe explain a.npy b.npy d.npy"
    printed = cli(line, d=d, **operands).out
    assert printed.startswith("Less accurate than float32")
    assert "Exact: d is what h100 or b200 gives" in printed.splitlines()[0]
    found = json.loads(cli(f"{line} --json").out)
    assert (found["format"], found["exact"], found["within_rounding"]) == (1, True, True)
    assert (found["word_format"], found["rounding"], found["text"]) == (
        "bf16",
        "zero",
        printed[:-1],
    )
    assert "d.npy has shape (7, 9), but the product has shape (9, 7)" in cli(line, 2, d=d.T).err


def test_compare_gives_the_same_explanation(cli, operands):
    d = 2 * gemm(**operands)
    found = json.loads(cli("probe explain a.npy b.npy d.npy --json", d=d, **operands).out)
    assert (found["fault"]["cause"], found["fault"]["count"]) == ("scale", 63)
    line = "compare a.npy b.npy --result d.npy"
    assert json.loads(cli(f"{line} --json").out)["result_explanation"] == found
    assert "result: Cause: they are 2 times the product" in cli(line).out
    printed = cli(f"{line} --engine fused,4,fraction_bits=30", d=gemm(**operands, engine=ODD)).out
    assert "result: Exact: d is what the paper's method (termwise)" in printed


def test_explain_takes_c_alpha_and_beta(cli, operands):
    bias = np.arange(7, dtype=np.float32)
    d, line = 2 * gemm(**operands) - bias, "probe explain a.npy b.npy d.npy --alpha 2 --beta -1"
    for c in bias, bias[:, np.newaxis], np.tile(bias, (9, 1)):
        found = json.loads(cli(f"{line} --c c.npy --json", c=c, d=d, **operands).out)
        assert (found["accurate"], found["exact"], found["method"]) == (True, True, "gemm")
    assert "c.npy has shape (3,), but" in cli(f"{line} --c c.npy", 2, c=bias[:3]).err
    assert "no --c was given" in cli(line, 2).err


@pytest.mark.slow
def test_a_file_is_judged_by_its_dtype(cli, operands):
    d = gemm(**operands).astype(np.float16)
    for line in "probe explain a.npy b.npy d.npy", "compare a.npy b.npy --result d.npy":
        assert "as accurate as float32, rounded to fp16" in cli(line, d=d, **operands).out.lower()
        assert "less accurate" in cli(line, d=d.astype(np.float32)).out.lower()


def test_explain_holds_a_float64_file_to_float64_but_not_text(cli, rng):
    a, b = rng.standard_normal((2, 9, 9))
    printed = cli("probe explain a.npy b.npy d.npy", a=a, b=b, d=a @ b)
    assert (printed.out.startswith("As accurate as float64"), printed.err) == (True, "")
    np.savetxt("d.txt", gemm(a, b), "%.9g")
    assert cli("probe explain a.npy b.npy d.txt").out.startswith("As accurate as float32")
