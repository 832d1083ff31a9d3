"""Netlib's own testers of the BLAS and LAPACK, as Debian builds them."""

import os
import re

import pytest
from blas_support import SYSTEM_LIBRARIES, from_debian

pytestmark = pytest.mark.slow

REAL = ["sgemm", "ssymm", "strmm", "strsm", "ssyrk", "ssyr2k"]
COMPLEX = ["cgemm", "chemm", "csymm", "ctrmm", "ctrsm", "cherk", "csyrk", "cher2k", "csyr2k"]
INPUTS = {"xblat3s": "sblat3.in", "xblat3c": "cblat3.in", "xscblat3": "sin3", "xccblat3": "cin3"}

LAPACK_INPUT = """\
The general, positive definite and QR paths, at fewer sizes than in stest.in
4
0 1 5 40
4
0 1 5 40
1
2
2
1 20
1 1
1
50
30.0
T
T
T
SGE 11
SPO 9
SQR 8
"""


@pytest.fixture(autouse=True)
def _reference_libraries(monkeypatch):
    """The testers' error exits are those of netlib's libraries, whichever are the system's."""
    from_debian("libblas3", "blas/libblas.so.3")
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{SYSTEM_LIBRARIES}/blas:{SYSTEM_LIBRARIES}/lapack")


@pytest.fixture
def run_tester(start, tmp_path):
    def run_tester(program, text, *flags):
        command = start(*flags, program)
        os.write(command.input, text.encode())
        assert command.finish().status == 0, command.stderr
        return command, command.stdout + "".join(x.read_text() for x in tmp_path.glob("*.out"))

    return run_tester


def blas_tester(name):
    program = from_debian("libblas-test", f"blas/{name}")
    return program, program.with_name(INPUTS[name]).read_text()


def with_sizes(text, *sizes):
    lines = rf"{len(sizes)}\1\n{' '.join(map(str, sizes))} "
    return re.sub(r"^6( +NUMBER OF VALUES OF N)\n[\d ]+", lines, text, flags=re.M)


def passed(kind, output):
    return re.findall(rf"(?:cblas_)?(\w+) +passed the [\w -]*{kind}", output.lower())


@pytest.mark.parametrize("name", INPUTS)
def test_the_level_3_testers_pass(run_tester, name):
    command, output = run_tester(*blas_tester(name))
    routines = REAL if name in ("xblat3s", "xscblat3") else COMPLEX
    layouts = 2 if "cblat" in name else 1
    assert sorted(passed("error-exits", output)) == sorted(routines)
    assert sorted(passed("computational tests", output)) == sorted(routines * layouts)
    assert "*****" not in output
    assert set(command.calls) >= {x for x in routines if not x.endswith("trsm")}


@pytest.mark.parametrize("precision", "dz")
@pytest.mark.parametrize("method", ["ozaki_2", "ozaki_1", "ozaki_2:moduli=8"])
def test_the_fp64_testers_pass_with_enough_moduli(run_tester, precision, method):
    program = from_debian("libblas-test", f"blas/xblat3{precision}")
    text = program.with_name(f"{precision}blat3.in").read_text()
    if (precision, method) != ("d", "ozaki_2"):  # at all six sizes, these take minutes
        text = with_sizes(text, 0, 1, 5)
    command, output = run_tester(program, text, "--fp64", method, "--no-measure")
    routines = {precision + name[1:] for name in (REAL if precision == "d" else COMPLEX)}
    assert set(passed("error-exits", output)) == routines
    if method.endswith("8"):  # the sizes of trsm need no product
        assert passed("computational tests", output) == [f"{precision}trsm"]
    else:
        assert set(passed("computational tests", output)) == routines
        assert "*****" not in output
        assert set(command.calls) == routines - {f"{precision}trsm"}


def test_trsm_passes_where_it_makes_products(run_tester):
    """The testers' own sizes end at 9, and a solve is split only above 32."""
    program, text = blas_tester("xblat3s")
    text = with_sizes(text, 33, 65)
    text = re.sub(r"^(?!STRSM)(S\w+ +)T", r"\1F", text, flags=re.M)
    command, output = run_tester(program, text)
    assert passed("computational tests", output) == ["strsm"]
    assert command.calls["strsm"] > 100
    _, output = run_tester(program, text, "--scheme", "fp16x1")
    assert passed("computational tests", output) == []


@pytest.mark.parametrize("name", ["xblat3s", "xscblat3"])
def test_the_testers_fail_in_plain_fp16(run_tester, name):
    _, output = run_tester(*blas_tester(name), "--scheme", "fp16x1")
    assert set(passed("computational tests", output)) == {"strsm"}  # whose sizes need no product
    assert "END OF TESTS" in output


def test_lapacks_linear_solvers_pass_under_rescale(run_tester):
    program = from_debian("liblapack-test", "lapack/xlintsts")
    command, output = run_tester(program, LAPACK_INPUT, "--range-policy", "rescale")
    assert re.findall(r"All tests for (\w+ \w+) +passed", output) == [
        *("SGE routines", "SGE drivers", "SPO routines", "SPO drivers", "SQR routines")
    ]
    assert "failed" not in output
    assert {"sgetrf > sgemm", "spotrf > ssyrk", "sgeqrf > strmm"} <= set(command.calls)
