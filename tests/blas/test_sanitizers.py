"""The client, built with the sanitizers, under the test program and netlib's tester."""

import os
import subprocess

import pytest
from blas_support import SYSTEM_LIBRARIES, compile_c, compile_scenarios, from_debian
from support import ROOT

from sgemmcube import _blas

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


def test_every_complex_routine_is_clean_in_both_layouts(start, sanitize, monkeypatch):
    tester = from_debian("libblas-test", "blas/xccblat3")
    text = tester.with_name("cin3").read_text().replace("6     ", "2     ", 1)
    sanitize(MEMORY)
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{SYSTEM_LIBRARIES}/blas")
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # the tester's own
    command = start(tester)
    os.write(command.input, text.replace("0 1 2 3 5 9", "2 5").encode())
    assert_clean(command.finish())
    assert command.stdout.count("PASSED") == 27
