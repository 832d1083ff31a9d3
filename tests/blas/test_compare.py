"""`blas --compare` on healthy programs, on planted faults, and on real solvers."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from blas_support import SOURCES, compile_c, from_debian, reference_lapack, wait_until

from sgemmcube import cli
from sgemmcube._blas.compare import hangs
from sgemmcube.methods._catalog import Method

slow = pytest.mark.slow
USUAL = {"published": True, "rescale": True, "fp16x1": False}
TWO = "--try", "fp16x1", "--try", "published"


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    blas = from_debian("libopenblas-dev", "openblas-pthread/libopenblas.so")
    return compile_c(tmp_path_factory.mktemp("c") / "compared", SOURCES / "compared.c", blas, "-lm")


@pytest.fixture
def compare(blas, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return lambda *arguments, **options: blas("--compare", "--threads=1", *arguments, **options)


def answers(command):
    return {row["name"]: row["as_good_as_native"] for row in command.report["rows"]}


def row(command, name):
    return next(x for x in command.report["rows"] if x["name"] == name)


def processes_of(program):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "exe").samefile(program):
                found.append(process.name)
    return found


@slow
def test_the_verdict_the_table_and_the_json(compare, program):
    command = compare(program, "sgemm", "escape")
    assert (command.status, answers(command)) == (0, USUAL)
    assert command.stderr.startswith("sgemmcube: the program will run about 11 to 22 times")
    assert "[8/22] published" in command.stderr
    assert " ".join(command.stdout.split()).startswith(command.report["verdict"])
    assert command.report["verdict"] == (
        "published and rescale are as good as native FP32 in the program's answer; the cheapest is "
        "published, at 3 FP16 products."
    )
    lines = command.stdout.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert "\033" not in command.stdout
    assert r"native:  \x1b[31m[red]" in command.stdout
    assert command.report["runs"] == command.stderr.count("sgemmcube: [")
    assert f"ran {command.report['runs']} times" in " ".join(command.stdout.split())

    page = (SOURCES.parents[1] / "docs" / "reference" / "json.md").read_text(encoding="utf-8")
    section = page.partition("## blas --compare")[2].partition("\n## ")[0]
    for key in {*command.report, *command.report["rows"][0]} - {"format"}:
        assert f"`{key}`" in section


@slow
@pytest.mark.parametrize(
    "output", ["entries", "residual", "times entries", "noise residual times", "noise entries"]
)
def test_no_false_alarm_and_no_false_pass(compare, program, output):
    more_accurate = "ozaki_2:moduli=10"
    rivals = "published", "rescale", "fp16x3:mode=elementwise", more_accurate
    tries = [x for name in (*rivals, "fp16x1") for x in ("--try", name)]
    command = compare(*tries, program, "sgemm", *output.split())
    assert answers(command) == dict.fromkeys(rivals, True) | {"fp16x1": False}
    assert row(command, "fp16x1")["worst_line"].startswith(("c(", "residual"))
    if "times" in output or "noise" in output:
        assert "varies by itself" in command.stdout


@slow
def test_a_timer_that_is_equal_in_all_native_runs_is_no_answer(compare, program, tmp_path):
    def make_the_method_slow():
        run = Method.run
        Method.run = lambda x, a, b: (time.sleep(2.2 * (x.name == "xla")), run(x, a, b))[1]

    script = f"{program} sgemm residual times | awk '/MFLOP/ {{ $0 = int($1) \" s\" }} 1'"
    command = compare("--try", "xla", "sh", "-c", script, prepare=make_the_method_slow)
    assert answers(command) == {"xla": True}
    assert "native, but slower than xla" in command.stderr


@slow
@pytest.mark.parametrize("output", [[], ["times"], ["random"]])
def test_an_answer_that_cannot_show_a_fault_is_no_pass(compare, program, output):
    command = compare(program, "sgemm", *output)
    assert (command.status, command.report["survives"]) == (1, None)
    assert command.stdout.startswith("No verdict on FP32: the answer does not show")
    assert set(answers(command).values()) == {None}


@slow
def test_a_program_that_only_checks_itself_is_judged_by_its_status(compare, program):
    command = compare("--json", program, "sgemm", "fail")
    assert answers(command) == USUAL
    assert json.loads(command.stdout) == command.report
    assert row(command, "fp16x1")["failure"] == 'its exit status was 3, after "no convergence"'


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["true"], "No verdict. Nothing was emulated. No level-3 call was caught."),
        (
            ["sh", "-c", "echo no input >&2; exit 7"],
            'failed: its exit status was 7, after "no input"',
        ),
        (
            ["--timeout", "0.2", "sleep", "100"],
            "native run failed: it was stopped at --timeout 0.2",
        ),
        (["head", "-c", "5000000", "/dev/zero"], "the output has over 4 MiB of text"),
        (["--answer", "x.txt", "true"], "the program did not write x.txt"),
    ],
)
def test_no_verdict(compare, arguments, words):
    command = compare(*arguments)
    assert (command.status, command.report["survives"], command.report["rows"]) == (1, None, [])
    assert words in command.report["verdict"]


@slow
@pytest.mark.parametrize(
    ("fault", "words"), [("crash", "SIGKILL"), ("hang", "it hung"), ("loop", "it did not end")]
)
def test_it_survives_a_run_that_dies_or_hangs(compare, program, monkeypatch, fault, words):
    monkeypatch.setattr(hangs, "_LEAST_SECONDS", 3)
    command = compare(*TWO, program, "sgemm", "entries", "daemon", fault)
    assert answers(command) == {"fp16x1": False, "published": True}
    assert words in row(command, "fp16x1")["failure"]
    assert not processes_of(program)


@slow
def test_the_first_run_is_stopped_if_it_hangs_and_not_if_it_works(compare, monkeypatch):
    monkeypatch.setattr(hangs, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(hangs, "_SECONDS_WITHOUT_CPU", 1)
    assert "The native run failed: it hung" in compare("sleep", "100").report["verdict"]
    busy = "timeout 2.5 sh -c 'while :; do :; done'; exit 7"
    assert "its exit status was 7" in compare("sh", "-c", busy).report["verdict"]


@slow
def test_the_verdict_opens_with_the_work_that_was_missed(compare, program):
    script = '"$0" sgemm residual sgetrf; SGEMMCUBE_BLAS_TOKEN=another-machines "$0" sgemm'
    command = compare("--lapack", "none", "--try", "published", "sh", "-c", script, program)
    assert answers(command) == {"published": True}
    assert command.report["verdict"].startswith("sgetrf ran natively.")
    assert "runs natively, and is not in the report" in command.report["verdict"]


@slow
def test_none_as_good_has_status_1(compare, program):
    command = compare("--try", "fp16x1", "--fp64", "ozaki_2", program, "sgemm", "entries")
    assert (command.status, command.report["survives"]) == (1, False)
    assert "ozaki_2_fp64 was not tried" in command.stdout


@slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_and_loses_no_file(start, program, tmp_path, number):
    (tmp_path / "out.txt").write_text("mine\n")
    command = start(
        "--compare", *TWO, "--answer", "out.txt", program, "sgemm", "append", "daemon", "hang"
    )
    wait_until((tmp_path / "hanging").exists)
    os.kill(command.pid, number)
    command.wait()
    wait_until(lambda: not processes_of(program))
    if number == signal.SIGKILL:
        wait_until(lambda: not (tmp_path / "out.txt.before-sgemmcube").exists())
    else:
        assert "may hold an emulated run's results" in command.stderr
    assert [x.read_text() for x in tmp_path.glob("out*")] == ["mine\n"]


def test_a_run_whose_server_is_killed_loses_no_file(compare, tmp_path):
    (tmp_path / "out.txt").write_text("mine\n")
    command = compare("--answer", "out.txt", "sh", "-c", "echo 1 > out.txt; kill -9 $PPID")
    assert "the process that served it ended early" in command.report["verdict"]
    assert [x.read_text() for x in tmp_path.glob("out*")] == ["mine\n"]


def test_a_backup_that_a_power_cut_left_is_not_written_over(compare, tmp_path):
    (tmp_path / "x.before-sgemmcube").write_text("mine\n")
    command = compare("--answer", "x", "touch", "x")
    assert (command.status, (tmp_path / "x.before-sgemmcube").read_text()) == (2, "mine\n")
    assert "rename it to x" in command.stderr


def test_a_script_that_clears_its_folder_loses_no_answer_file(compare, tmp_path):
    file = tmp_path / "results" / "x"
    file.parent.mkdir()
    file.write_text("mine\n")
    file.chmod(0o640)
    before = file.stat()
    script = "grep mine results/x && rm -r results && mkdir results && echo 1 > results/x"
    command = compare("--answer", "results/x", "sh", "-c", script)
    assert ("No level-3 call" in command.report["verdict"], command.report["runs"]) == (True, 2)
    assert [x.read_text() for x in file.parent.iterdir()] == ["mine\n"]
    assert (file.stat().st_mode, file.stat().st_mtime_ns) == (before.st_mode, before.st_mtime_ns)


def test_a_report_may_replace_an_earlier_one(compare, tmp_path):
    for program in "true", "false":
        assert compare("--report", "mine.json", program).status == 1
        assert json.loads((tmp_path / "mine.json").read_text())["command"] == [program]


@slow
@pytest.mark.parametrize("source", ["pipe", "file"])
def test_every_run_gets_the_same_input(start, program, tmp_path, source):
    content = b"x" * 100_000
    (tmp_path / "input").write_bytes(content)

    def redirect():
        if source == "file":
            os.dup2(os.open("input", os.O_RDONLY), 0)

    command = start("--compare", program, "stdin", "sgemm", "residual", prepare=redirect)
    if source == "pipe":
        os.write(command.input, content)
    assert answers(command.finish()) == USUAL


@slow
def test_an_input_that_never_ends_holds_nothing_up(start, program):
    assert answers(start("--compare", program, "sgemm", "residual").read_until().wait()) == USUAL


@slow
@pytest.mark.parametrize("exists", [True, False])
def test_an_answer_file_is_judged_and_left_as_it_was(compare, program, tmp_path, exists):
    file = tmp_path / "out.txt"
    if exists:
        file.write_text("mine\n")
        os.link(file, tmp_path / "link")
    command = compare("--answer", "out.txt", program, "sgemm", "append", "random")
    assert answers(command) == USUAL
    assert row(command, "fp16x1")["worst_line"].startswith("out.txt: ")
    assert [x.name for x in tmp_path.glob("out*")] == ["out.txt"] * exists
    if exists:
        assert file.read_text() == "mine\n"
        assert file.samefile(tmp_path / "link")


@slow
def test_a_stale_answer_is_never_judged(compare, program, tmp_path):
    (tmp_path / "out.txt").write_text("1.5\n")
    command = compare(*TWO, "--answer", "out.txt", program, "sgemm", "stop", "append")
    assert row(command, "fp16x1")["failure"] == "the program did not write out.txt"
    assert "did not write" in compare("--answer", "out.txt", program, "sgemm").report["verdict"]
    assert (tmp_path / "out.txt").read_text() == "1.5\n"


@slow
def test_the_programs_other_files_end_with_native_results(compare, program, tmp_path):
    compare("--try", "fp16x1", program, "sgemm", "append", "residual")
    lines = (tmp_path / "out.txt").read_text().split()
    assert lines[-1] == lines[0] != lines[7]


@slow
def test_the_fewest_moduli_are_found(compare, blas, program):
    command = compare(program, "dgemm")
    rows = command.report["rows"]
    fewest = min(x["products"] - 1 for x in rows if x["as_good_as_native"])
    assert answers(command)[f"ozaki_2_fp64:moduli={fewest - 1}"] is False
    assert command.report["verdict"].startswith(f"ozaki_2_fp64:moduli={fewest} is as good")

    def error(moduli):
        native, found = (
            blas(*flags, program, "dgemm").stdout.split()[1::2]
            for flags in ([], ["--fp64", f"ozaki_2:moduli={moduli}"])
        )
        return max(abs(float(x) - float(y)) for x, y in zip(native, found, strict=True))

    assert error(fewest) < 1.5e-9 < error(fewest - 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--try rescale", "--try goes with --compare"),
        ("--compare --try fp17", "unknown arithmetic"),
        ("--compare --try rescale:alpha=2", "and not alpha"),
        ("--compare --try ozaki_2_fp64:99", "moduli"),
        ("--compare --scheme fp16x1", "with --try"),
        ("--compare ./absent", "no such program"),
        ("--compare --timeout nan", "positive"),
        ("--compare --answer .", "not a regular file"),
        ("--compare --answer x.json --report x.json", "the same file"),
    ],
)
def test_mistakes_get_one_line(arguments, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["blas", *arguments.split(), "true"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line


FIT = """
import numpy as np
rng = np.random.default_rng(0)
x = rng.standard_normal((2000, 50)).astype(np.float32)
x[:, 7] *= 3e-8
y = x @ (1 / np.abs(x).mean(axis=0))
both = np.column_stack([x, y])
gram = (both.T @ both).astype(np.float64)
np.save("fit.npy", np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]))
"""


@slow
def test_a_fit_with_a_tiny_feature_needs_rescaling(compare):
    command = compare("--answer", "fit.npy", sys.executable, "-c", FIT)
    assert answers(command) == {"published": False, "rescale": True, "fp16x1": False}
    lines = [row(command, "published")[key] for key in ("worst_line", "native_line")]
    assert lines[0].startswith("fit.npy: [7] = ")
    found, native = (float(line.split()[-1]) for line in lines)
    assert 0.4 < found / native - 1 < 0.6


DSGESV = """
program refine
  integer, parameter :: n = 1000
  double precision, allocatable :: a(:, :)
  real, allocatable :: narrow(:)
  double precision :: b(n), x(n), u(n), v(n), work(n)
  integer :: pivots(n), iter, info, i
  allocate (a(n, n), narrow(n * (n + 1)))
  ! Two reflections of a diagonal matrix, whose condition number is 100.
  u = [(sin(1d0 * i * i), i = 1, n)]
  v = [(cos(3d0 * i * i), i = 1, n)]
  a = 0
  forall (i = 1:n) a(i, i) = 0.01d0**((i - 1d0) / (n - 1))
  a = a - 2 * spread(u, 2, n) * spread(matmul(u, a), 1, n) / sum(u * u)
  a = a - 2 * spread(matmul(a, v), 2, n) * spread(v, 1, n) / sum(v * v)
  b = sum(a, 2)
  call dsgesv(n, 1, a, n, pivots, b, n, x, n, work, narrow, iter, info)
  print "(a, i0)", "ITER = ", iter
  print "(a, d9.2)", "error = ", maxval(abs(x - 1))
end program
"""


def compile_fortran(folder, source, *flags):
    (folder / "main.f90").write_text(source)
    compiler = from_debian("gfortran", "gfortran")
    subprocess.run([compiler, "-O1", "main.f90", "-o", "main", *flags], cwd=folder, check=True)
    return folder / "main"


@slow
def test_dsgesv_gives_up_as_published(compare, tmp_path):
    reference_lapack()
    command = compare(compile_fortran(tmp_path, DSGESV, "-lopenblas"))
    assert answers(command) == {"published": False, "rescale": True, "fp16x1": False}
    assert row(command, "published")["worst_line"] == "ITER = -31"
    assert row(command, "published")["native_line"] == "ITER = 2"
    assert "slower than published" not in command.stderr


MUMPS = """
program laplacian
  include "smumps_struc.h"
  type(smumps_struc) :: id
  integer, parameter :: m = 16, n = m**3
  integer :: i, d, steps(3) = [1, m, m * m]
  id%comm = 0; id%sym = 0; id%par = 1; id%job = -1
  call smumps(id)
  id%n = n; id%nnz = 0; id%job = 6
  allocate (id%irn(7 * n), id%jcn(7 * n), id%a(7 * n), id%rhs(n))
  do i = 1, n
    call add(i, i, 6.0)
    do d = 1, 3
      if (mod((i - 1) / steps(d), m) == 0) cycle
      call add(i, i - steps(d), -1.0)
      call add(i - steps(d), i, -1.0)
    end do
  end do
  id%rhs = 1
  call smumps(id)
  if (id%infog(1) < 0) error stop
  print *, id%rhs(1:n:97)
contains
  subroutine add(i, j, value)
    id%nnz = id%nnz + 1
    id%irn(id%nnz) = i; id%jcn(id%nnz) = j; id%a(id%nnz) = value
  end subroutine
end program
"""


@slow
def test_mumps_survives_and_its_own_timers_raise_no_alarm(compare, tmp_path):
    library = from_debian("libmumps-seq-dev", "./libsmumps_seq.so")
    command = compare(compile_fortran(tmp_path, MUMPS, "-I/usr/include", library))
    assert answers(command) == USUAL
    assert any("time" in line.lower() for line in command.report["varying"])
