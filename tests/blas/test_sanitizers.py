"""The client, built with the sanitizers, under the test program and under Python."""

import subprocess

import pytest
from blas_cases import ROUTINES, assert_same_bits, draw_cases, run_cases
from blas_support import compile_c, compile_scenarios
from support import ROOT

from sgemmcube import _blas, gemm

pytestmark = pytest.mark.slow

SOURCES = sorted((ROOT / "sgemmcube" / "_blas" / "client").glob("*.c"))
MEMORY, THREADS = "address,undefined", "thread"


@pytest.fixture
def sanitize(tmp_path, monkeypatch):
    """Put a sanitized client in the place of the built one, and return the compiler's flags."""

    def sanitize(kinds):
        flags = [f"-fsanitize={kinds}", "-fno-sanitize-recover=all", "-O1"]
        try:
            (tmp_path / "probe.c").write_text("int main(void) { return 0; }")
            subprocess.run(
                [compile_c(tmp_path / "probe", *flags, tmp_path / "probe.c")], check=True
            )
        except subprocess.CalledProcessError:
            pytest.skip(f"-fsanitize={kinds} does not work here: apt-get install gcc")
        strict = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
        library = compile_c(tmp_path / "client.so", *flags, *strict, *SOURCES, "-ldl", "-pthread")
        monkeypatch.setattr(_blas, "client_library", lambda: library)
        return flags

    return sanitize


def assert_clean(command, status=0):
    assert "Sanitizer" not in command.stderr
    assert "runtime error" not in command.stderr
    assert command.status == status, command.stderr


def test_the_scenarios_are_clean(blas, sanitize, tmp_path):
    scenarios = compile_scenarios(tmp_path, *sanitize(MEMORY))
    for name in ["family", "growing", "interrupted", "no_product", "factorise"]:
        assert_clean(blas(scenarios, name))
    assert_clean(blas(scenarios, "overflow"), status=2)


def test_threads_do_not_race(blas, sanitize, tmp_path):
    command = blas(compile_scenarios(tmp_path, *sanitize(THREADS)), "family")
    assert_clean(command)
    assert command.calls == {"sgemm": 122}


def test_every_routine_is_clean_under_python(blas, sanitize, tmp_path, rng, monkeypatch):
    sanitize(MEMORY)
    # The interpreter is not instrumented: it needs the runtime preloaded, and it leaks at exit.
    asked = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True)
    monkeypatch.setenv("LD_PRELOAD", asked.stdout.strip())
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")
    monkeypatch.setenv("PYTHONMALLOC", "malloc")
    cases = [case for routine in ROUTINES for case in draw_cases(rng, routine)]
    for case, result in zip(cases, run_cases(blas, tmp_path, cases), strict=True):
        assert_same_bits(result, case.expected(gemm), case)
