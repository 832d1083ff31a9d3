"""The client, built with the sanitizers, under the test program and under Python."""

import re
import subprocess

import pytest
from blas_cases import ROUTINES, assert_same_bits, draw_cases, run_cases
from blas_support import compile_c, compile_scenarios
from support import ROOT

from sgemmcube import _blas, gemm
from sgemmcube._blas import environment

pytestmark = pytest.mark.slow

SOURCES = sorted((ROOT / "sgemmcube" / "_blas" / "client").glob("*.c"))
VERSIONS = SOURCES[0].with_name("versions.map")
MEMORY, THREADS = "address,undefined", "thread"


@pytest.fixture
def sanitize(tmp_path, monkeypatch):
    """Put a sanitized client in the place of the built one, and return the compiler's flags."""

    def sanitize(kinds):
        # Optimising takes three times as long, so one build does it, for the warnings' sake.
        level = "-O0" if kinds == MEMORY else "-O1"
        flags = [f"-fsanitize={kinds}", "-fno-sanitize-recover=all", level]
        try:
            (tmp_path / "probe.c").write_text("int main(void) { return 0; }")
            subprocess.run(
                [compile_c(tmp_path / "probe", *flags, tmp_path / "probe.c")], check=True
            )
        except subprocess.CalledProcessError:
            pytest.skip(f"-fsanitize={kinds} does not work here: apt-get install gcc")
        strict = [
            "-Wall",
            "-Wextra",
            "-Werror",
            "-shared",
            "-fPIC",
            f"-Wl,--version-script={VERSIONS}",
        ]
        library = compile_c(tmp_path / "client.so", *flags, *strict, *SOURCES, "-ldl", "-pthread")
        monkeypatch.setattr(_blas, "client_library", lambda: library)
        return flags

    return sanitize


def assert_clean(command, status=0):
    assert "Sanitizer" not in command.stderr
    assert "runtime error" not in command.stderr
    assert command.status == status, command.stderr


def test_the_scenarios_are_clean(blas, sanitize, tmp_path, monkeypatch):
    # The scenarios leave out arrays that only the tests' own LAPACKs can do without.
    monkeypatch.setattr(environment, "reference_lapack", lambda bits: None)
    scenarios = compile_scenarios(tmp_path, *sanitize(MEMORY))
    for name in ["family", "growing", "interrupted", "no_product", "factorise"]:
        assert_clean(blas(scenarios, name))
    assert_clean(blas("--min-size", "2", scenarios, "no_product"))
    compile_c(tmp_path / "other.so", "-shared", "-fPIC", ROOT / "tests/blas/other_lapack.c")
    assert_clean(blas("--lapack", "other.so", scenarios, "factorise"))
    assert_clean(blas("--range-policy", "check", scenarios, "overflow"), status=2)


def test_each_file_uses_only_those_that_the_header_lists_above_it(tmp_path):
    order = re.findall(
        r"^ \*   (\w+\.c) ", VERSIONS.with_name("client.h").read_text(), re.MULTILINE
    )
    assert sorted(order) == [source.name for source in SOURCES]
    used_so_far = set()
    for name in order:
        compiled = compile_c(tmp_path / "file.o", "-c", VERSIONS.with_name(name))
        listing = subprocess.run(["nm", "-g", compiled], capture_output=True, text=True, check=True)
        symbols = [line.split()[-2:] for line in listing.stdout.splitlines()]
        assert used_so_far.isdisjoint(symbol for kind, symbol in symbols if kind in "TBD"), name
        used_so_far |= {symbol for kind, symbol in symbols if kind == "U"}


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
