"""What the report says of a program's calls, of those that were missed, and of none."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from unittest import mock

import pytest
from blas_support import SOURCES, compile_scenarios, from_debian
from support import ROOT

from sgemmcube import _blas, cli
from sgemmcube._blas import sites
from sgemmcube._blas.binaries import as_in_source
from sgemmcube._blas.report import _likely_cause

NUMPY_SCRIPT = """\
import numpy as np
a = np.random.default_rng(0).uniform(-1, 1, (40, 30)).astype(np.float32)
for _ in range(3):
    c = a @ a.T.copy()
a @ a.T
np.tensordot(a, a.copy(), (1, 1))
a.astype(np.complex64) @ a.T.astype(np.complex64)
exact = a.astype(float) @ a.T.astype(float)
a @ a[0]
print(np.linalg.norm(c - exact) / np.linalg.norm(exact))
(log := open("log", "w")).write("kept"), (1e6 * a) @ a.T
"""


def test_a_site_is_the_programs_file_and_line(blas, scenarios):
    if not shutil.which("addr2line"):
        pytest.skip("addr2line is missing: apt-get install binutils")
    source = SOURCES / "scenarios.c"
    line = 1 + source.read_text().partition("/* the site */")[0].count("\n")
    [row] = blas("--measure", scenarios, "once").report["rows"]
    assert (row["layer"], row["routine"]) == (f"{source}:{line}", "sgemm")
    assert (row["shapes"], row["error"]) == ([[3, 1, 1]], 0)


def test_without_a_line_a_site_is_a_function(blas, scenarios, tmp_path):
    strip = from_debian("binutils", "strip")
    for flag, site in ("--strip-debug", "multiply_column in bare"), ("--strip-all", "bare+0x"):
        subprocess.run([strip, flag, "-o", tmp_path / "bare", scenarios], check=True)
        [row] = blas("./bare", "once").report["rows"]
        assert row["layer"].startswith(site)


def test_an_exported_function_is_named_without_any_tool(blas, tmp_path, monkeypatch):
    program = compile_scenarios(tmp_path, "-rdynamic", "-Dstatic=")
    monkeypatch.setenv("PATH", "")
    [row] = blas(program, "once").report["rows"]
    assert row["layer"] == "multiply_column in scenarios"


@pytest.mark.parametrize(
    ("symbol", "name"),
    [
        ("smumps_ldlt_", "smumps_ldlt"),
        ("MAIN__", "MAIN"),
        ("__smumps_fac_front_aux_m_MOD_smumps_fac_sq", "smumps_fac_sq"),
        ("fronts_mp_update_", "update"),
        ("update_._omp_fn.0", "update"),
        ("gmx_mp_update", "gmx_mp_update"),
        ("_ZN5faiss9knn_L2sqrEPKfm.cold", "faiss::knn_L2sqr"),
    ],
)
def test_a_function_is_named_as_in_its_source(symbol, name):
    from_debian("binutils", "c++filt")
    assert as_in_source(symbol) == name


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("sgetrf_", "sgetrf > sgemm"),
        ("scipy_sgesv_64_", "sgesv > sgemm"),
        ("LAPACKE_sposv", "LAPACKE_sposv > sgemm"),
        ("cblas_sgemm64_", "sgemm"),
        ("", "sgemm"),
    ],
)
def test_routines_are_named_without_their_prefixes_and_suffixes(entry, expected):
    assert sites.Sites().find(sites.Caller("x.py", 1, 0, entry), "sgemm").routine == expected


def test_an_extension_module_is_named_without_its_tag():
    caller = sites.Caller("_lloyd.cpython-311-x86_64-linux-gnu.so", 0, 64, function="update")
    assert sites.Sites().find(caller, "sgemm").layer == "update in _lloyd.so"


def test_numpy_is_reported_by_the_users_line(blas, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    name = "a\x1b[2J\n$(b)\udcff.py"
    (tmp_path / name).write_text(NUMPY_SCRIPT)
    command = blas("--range-policy", "check", sys.executable, name)
    assert command.status == 2
    assert 1e-8 < float(command.stdout) < 2e-7  # the stop has not lost Python's buffered output
    assert (tmp_path / "log").read_text() == "kept"
    assert {(row["layer"], row["routine"], row["calls"]) for row in command.report["rows"]} == {
        (f"{name}:4", "sgemm", 3),
        (f"{name}:5", "ssyrk", 1),
        (f"{name}:6", "sgemm", 1),
        (f"{name}:7", "cgemm", 4),
        (f"{name}:11", "sgemm", 1),
    }
    assert command.stderr.replace("\n", "").isprintable()
    assert "a\\x1b[2J\\n$(b)\\udcff.py:11, sgemm, 40 x 30 x 40: a[0, 0]" in command.stderr


UPDATES_SCRIPT = """\
import numpy as np
from scipy.linalg import blas
a, b, c = np.random.default_rng(0).uniform(1, 2, (3, 48, 48)).astype(np.float32)
tiny, c = 1e-9 * a, {scale} * c
blas.sgemm(-1, tiny, b, 1, c)
blas.cgemm(1j, tiny + 1j * tiny, b, 1, c + 1j * c)
blas.ssymm(-1, tiny, b, 1, c)
blas.ssyrk(-1, 1e3 * tiny, 1, 1e-3 * np.triu(c))
blas.cherk(-1, 1e3 * (tiny + 1j * tiny.T), 1, 1e-3 * np.triu(c + 1j * c))
for side in 0, 1:
    blas.strsm(1, tiny, np.where(np.arange(48) < 24, b, c) if side else np.r_[b[:24], c[24:]],
               side=side, lower=1 - side, diag=1)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "accurate"), [(1, True), (1e-9, False)])
def test_a_tiny_update_is_judged_with_the_matrix_that_it_updates(blas, scale, accurate):
    pytest.importorskip("scipy")
    script = UPDATES_SCRIPT.format(scale=scale)
    report = blas("--range-policy", "ignore", sys.executable, "-c", script).report
    assert [row["excess"] <= 1 for row in report["rows"]] == [accurate] * 6
    assert report["accurate"] is accurate


@pytest.mark.slow
def test_16_gflop_of_fp64_beside_one_small_sgemm_is_no_pass(blas):
    script = "import numpy as np; x, y = np.ones((2000, 2000)), np.ones((8, 8), 'f4')\n"
    report = blas(sys.executable, "-c", script + "x @ x.copy(), y @ y.copy()").report
    assert report["verdict"].startswith("Little was emulated: >99.9% of the work ran natively")
    assert "; 16 GFLOP ran natively" in report["verdict"]
    assert report["accurate"] is None


@pytest.mark.slow
def test_a_loss_in_fp64_is_measured_unasked_and_its_cure_can_be_typed(blas):
    script = "import numpy as np; x = np.random.default_rng(0).normal(size=(60, 60)); x @ x.copy()"
    report = blas("--fp64", "ozaki_2:moduli=10", sys.executable, "-c", script).report
    assert report["verdict"].startswith("Less accurate than float64")
    [cure] = re.findall(r"Pass (--fp64 \S+), which made it accurate", report["verdict"])
    assert blas(*cure.split(), sys.executable, "-c", script).report["accurate"] is True


@pytest.mark.parametrize(("ending", "status"), [("true", 0), ("exit 3", 3), ("kill -USR1 $$", -10)])
def test_the_report_says_how_the_program_ended(blas, scenarios, ending, status):
    command = blas("sh", "-c", f'"$0" once; {ending}', scenarios)
    assert command.report["exit_status"] == command.status == status
    assert command.report["accurate"] is (None if status else True)
    assert command.stderr.startswith("The program failed" if status else "Accurate in")


def test_calls_without_a_product_reach_the_programs_own_blas(blas, scenarios):
    command = blas(scenarios, "no_product")
    assert command.stdout.splitlines() == [
        "own sgemm NT 2 2 2 0 2 2 1 2 1 1",
        "own sgemm NN 2 2 0 1 2 2 0 2 1 1",
        "own sgemm NN 0 2 2 1 2 2 0 2 1 1",
        "own sgemm /N 2 2 2 1 2 2 0 2 1 1",
        "own sgemm NN 2 -1 2 1 2 2 0 2 1 1",
        "own sgemm NN 2 2 2 1 2 1 0 2 1 1",
    ]
    assert command.native == {("sgemm", "an invalid argument")}
    assert sum(row["calls"] for row in command.report["native"]) == 3


def test_other_levels_are_untouched(blas, scenarios):
    command = blas(scenarios, "other_routines")
    assert command.stdout == "own sgemv\n"
    assert "may call only levels 1 and 2" in command.prose


@pytest.mark.parametrize(
    ("content", "mode", "cause"),
    [
        (b"\x7fELF sgemm_", 0o755, "linked statically"),
        (b"\x7fELF /lib/ld-linux.so sgemm_", 0o755, "its own BLAS"),
        (b"\x7fELF /lib/ld-linux.so libopenblas.so.0 sgemm_", 0o755, "levels 1 and 2"),
        (b"\x7fELF /lib/ld-linux.so libblas.so.3", 0o4755, "set-user-ID"),
        (b"#!/bin/sh", 0o755, "levels 1 and 2"),
        (b"", 0o755, "levels 1 and 2"),
    ],
)
def test_the_likely_cause_of_no_calls_fits_the_file(tmp_path, content, mode, cause):
    program = tmp_path / "program"
    program.write_bytes(content)
    program.chmod(mode)
    assert cause in _likely_cause(str(program))
    assert "einsum" in _likely_cause("python3")


def test_the_client_loads_from_a_path_with_a_space(blas, scenarios, client, tmp_path, monkeypatch):
    copy = shutil.copy(client, tmp_path / "a b:c.so")
    monkeypatch.setattr(_blas, "client_library", lambda: copy)
    assert blas("sh", "-c", '"$0" once', scenarios).calls == {"sgemm": 1}


def test_a_blas_that_the_user_preloads_comes_after_ours(blas, scenarios, monkeypatch):
    monkeypatch.setenv("LD_PRELOAD", str(scenarios.with_name("libown_blas.so")))
    assert blas(scenarios, "once").calls == {"sgemm": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "a PROGRAM is required"),
        ([""], "a PROGRAM is required"),
        (["no-such-program"], "no-such-program: No such file"),
        ([os.devnull], "Permission denied"),
        (["--lapack", "missing.so", "true"], "--lapack takes the path of a shared library"),
        (["--lapack", "/bin/sh", "true"], "is not a shared LAPACK"),
        (["--fp64", "xla", "true"], "choose from ozaki_1, ozaki_2"),
        (["--fp64", "ozaki_2:moduli=99", "true"], "moduli"),
        (["--min-size", "-1", "true"], "--min-size must be"),
        (["--method", "xla", "--scheme", "fp16x1", "true"], "cannot go with --method"),
        (["--report", "missing/report.json", "true"], "cannot be written"),
    ],
)
def test_a_mistake_gets_one_line(blas, arguments, message):
    command = blas(*arguments)
    assert command.status == 2
    [line] = command.stderr.splitlines()
    assert message in line


@pytest.mark.slow
def test_off_linux_the_client_is_not_built(monkeypatch):
    pytest.importorskip("setuptools")
    pytest.importorskip("Cython")
    with mock.patch("setuptools.setup"), mock.patch("Cython.Build.cythonize"):
        blas_client = runpy.run_path(str(ROOT / "setup.py"))["blas_client"]
    assert len(blas_client()) == 1
    monkeypatch.setattr(sys, "platform", "darwin")
    assert blas_client() == []


def test_off_linux_the_command_says_why_it_cannot_run(monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert cli.main(["blas", "true"]) == 2
    assert "only on Linux" in capsys.readouterr().err
