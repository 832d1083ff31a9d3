"""The reference LAPACK serves unasked, at the right width, and a bypass gets the right advice."""

import pytest
from blas_support import SOURCES, compile_c, compile_text, from_debian, reference_lapack

from sgemmcube._blas import environment, report

SOLVER = """
#include <stdio.h>
void sgesv_();
int main(void)
{
    static float a[100][100], b[100];
    struct { INTEGER value, beyond; } n = {100, -1}, one = {1, -1}, info;
    INTEGER pivots[100];
    for (int i = 0; i < 100; i++)
        for (int j = 0; j < 100; j++)
            b[i] += a[j][i] = 1 + 100 * (i + j == 99);
    sgesv_(&n, &one, a, &n, pivots, b, &n, &info);
    printf("%ld %.3f %.3f", (long)info.value, b[0], b[99]);
}
"""


@pytest.fixture
def _no_reference(monkeypatch):
    for module in (environment, report):
        monkeypatch.setattr(module, "reference_lapack", lambda bits: None)


def solver(folder, bits):
    name = "openblas64" if bits == 64 else "openblas"
    from_debian(f"lib{name}-dev", f"./lib{name}.so")
    integer = f"-DINTEGER=__INT{bits}_TYPE__"
    return compile_text(folder / "solver", SOLVER, integer, f"-l{name}")


def references():
    return {32: reference_lapack(), 64: from_debian("liblapack64-3", "lapack64/liblapack64.so.3")}


@pytest.mark.usefixtures("_no_reference")
def test_a_factorisation_that_bypasses_the_blas_is_named_and_cured(blas, scenarios, tmp_path):
    command = blas(scenarios, "factorise")
    assert command.stdout == "own sgetrf\nown dgetrf\n"
    assert command.native == {("sgetrf", "bypassed the BLAS"), ("sgeqrf", "too small for level 3")}
    # A singular matrix counts; a query, an error and a solve with no right side do not.
    assert sum(row["calls"] for row in command.report["native"]) == 2
    assert "apt-get install liblapack3" in command.prose

    compile_c(tmp_path / "other.so", "-shared", "-fPIC", SOURCES / "other_lapack.c")
    command = blas("--lapack", "other.so", scenarios, "factorise")
    assert command.stdout == "other sgetrf\nown dgetrf\n"
    assert command.calls == {"sgetrf > sgemm": 1}
    assert "scenarios" in command.report["rows"][0]["layer"]
    assert "other.so" in command.report["verdict"]
    assert "apt-get" not in command.stderr


def test_a_reference_that_cannot_be_loaded_stops_nothing(blas, scenarios, monkeypatch):
    monkeypatch.setattr(environment, "reference_lapack", lambda bits: str(SOURCES / "own_blas.c"))
    command = blas(scenarios, "factorise")
    assert (command.status, command.stdout) == (0, "own sgetrf\nown dgetrf\n")
    assert "could not be loaded" in command.prose


@pytest.mark.slow
@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("given", [None, 32, 64])
def test_the_reference_has_the_width_of_the_program(blas, tmp_path, bits, given):
    flags = ["--lapack", references()[given]] if given else []
    command = blas(*flags, solver(tmp_path, bits))
    assert (command.status, command.stdout) == (0, "0 1.000 1.000")
    assert "sgesv > sgemm" in command.calls
    assert f"came from {references()[bits]}," in command.report["verdict"]


@pytest.mark.slow
@pytest.mark.usefixtures("_no_reference")
def test_without_a_reference_of_that_width_the_program_keeps_its_own(blas, tmp_path):
    command = blas("--lapack", reference_lapack(), solver(tmp_path, 64))
    assert (command.status, command.stdout, command.calls) == (0, "0 1.000 1.000", {})
    assert "apt-get install liblapack64-3" in command.prose


@pytest.mark.slow
def test_the_program_may_keep_its_own(blas, tmp_path):
    command = blas("--lapack", "none", solver(tmp_path, 32))
    [row] = command.report["native"]
    assert (row["reason"], row["flops"], command.calls) == ("bypassed the BLAS", 666_666, {})
    assert "leave out --lapack none" in command.prose


def test_the_inner_calls_of_the_reference_stay_in_it(blas, tmp_path):
    """MKL, which is global, has every routine of LAPACK, and none of them calls the BLAS."""
    reference_lapack()
    names = ("sgesv_", "sgetrf_", "sgetrf2_", "sgetrs_", "slaswp_")
    source = "".join(f'void {name}(void) {{ __builtin_puts("bypassed"); }}' for name in names)
    library = compile_text(tmp_path / "libmkl_like.so", source, "-shared", "-fPIC")
    command = blas(compile_text(tmp_path / "solver", SOLVER, "-DINTEGER=int", library))
    assert command.stdout == "0 1.000 1.000"
    assert "sgesv > sgemm" in command.calls


SITES = """
#include <setjmp.h>
void sgetrf_(), sgetrf2_();
static jmp_buf before_error;
static float a[4];
static int n = 2, bad = -1, pivots[2], info;
static void fill(void) { a[0] = a[3] = 2, a[1] = a[2] = 1; }
void xerbla_(void) { longjmp(before_error, 1); }
int main(void)
{
    fill(), sgetrf_(&n, &n, a, &n, pivots, &info);
    fill(), sgetrf_(&n, &n, a, &n, pivots, &info);
    if (!setjmp(before_error))
        sgetrf_(&bad, &n, a, &n, pivots, &info);
    fill(), sgetrf2_(&n, &n, a, &n, pivots, &info);
    fill(), sgetrf2_(&n, &n, a, &n, pivots, &info);
}
"""


def test_each_factorisation_has_its_own_site_even_after_a_jump_out_of_one(blas, tmp_path):
    command = blas(compile_text(tmp_path / "sites", SITES, "-rdynamic", reference_lapack()))
    sites = {(row["layer"].rpartition(":")[2], row["routine"]) for row in command.report["rows"]}
    assert sites == {
        *((line, "sgetrf > sgemm") for line in ("11", "12")),
        *((line, "sgetrf2 > sgemm") for line in ("15", "16")),
    }
