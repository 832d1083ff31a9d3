import json
import sys
import textwrap
from pathlib import Path

import pytest
from torch_support import torch

import sgemmcube
from sgemmcube.cli import main

PRODUCT = "import torch\nx = torch.full((4, 4), 1e-6)\ny = x @ x\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run PRODUCT and then `code`, and return the exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(code, line="script.py"):
        Path("script.py").write_text(PRODUCT + textwrap.dedent(code))
        return main(["run", *line.split()]), *capsys.readouterr()

    return run


def test_the_script_runs_as_the_main_program(run):
    Path("its_neighbour.py").write_text("NAME = 'found'")
    before = list(sys.argv), list(sys.path)
    code = "import sys, its_neighbour\nprint(__name__, its_neighbour.NAME, *sys.argv)"
    status, out, err = run(code, "script.py -- --help --mode x")
    assert (status, out) == (0, "__main__ found script.py -- --help --mode x\n")
    assert err.splitlines()[-1].startswith("script.py:3  forward")
    assert err.endswith("--range-policy rescale\n")
    assert (sys.argv, sys.path) == before


def test_flags_reach_gemm(run):
    x = torch.full((4, 4), 1e-6)
    expected = sgemmcube.gemm(x, x, scheme="fp16x1", range_policy="rescale")[0, 0]
    _, out, _ = run("print(y[0, 0].item())", "--scheme fp16x1 --range-policy rescale script.py")
    assert float(out) == expected


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("raise SystemExit", 0, ""),
        ("raise SystemExit(7)", 7, ""),
        ("raise SystemExit('no data')", 1, "no data\n"),
        ("int('x')", 1, 'Traceback (most recent call last):\n  File "script.py", line 4'),
        ("x @ (x + 1e6)", 1, "RangeError: script.py:4, forward: "),
        ("raise KeyboardInterrupt", 130, "interrupted"),
        ("x.double() @ x.double()", 0, "sgemmcube: warning: these ran natively"),
        ("import warnings; warnings.warn('mine')", 0, "script.py:4: UserWarning: mine"),
    ],
)
def test_however_it_ends_there_is_a_report(run, code, status, message):
    found, out, err = run(code)
    assert (found, out) == (status, "")
    assert message in err
    assert "script.py:3  forward" in err


def test_the_report_as_json(run, tmp_path):
    Path("elsewhere").mkdir()
    run("import os; os.chdir('elsewhere')", "--measure --report report.json script.py")
    (row,) = json.loads((tmp_path / "report.json").read_text())["rows"]
    assert row["error"] > 10 * row["sgemm_error"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "SCRIPT is required"),
        ("absent.py", "absent.py: No such file"),
        ("--report absent/report.json script.py", "cannot be written"),
        ("--scale-exponent 99 script.py", "99"),
    ],
)
def test_a_mistake_stops_it_before_the_script(run, line, cause):
    status, out, err = run("print('ran')", line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
