"""No command destroys a file of the user's, and none leaves a temporary one."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sgemmcube.study.report import folder
from sgemmcube.study.reproduction import reproduce
from sgemmcube.study.trials import runner

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="sgemmcube blas needs Linux")
SGEMMCUBE = [sys.executable, "-m", "sgemmcube"]
DEEP = "[" * 100_000


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(cli):
    """Run a command that must fail and change nothing, and return its message."""

    def run(line):
        before = snapshot()
        message = cli(line, status=2).err
        assert snapshot() == before
        return message

    return run


@pytest.mark.parametrize(
    "line",
    [
        "m.npz:A m.npz:B -o m.npz",
        "a.npy m.npz:B -o ./folder/../m.npz",
        "m.npz:A a.npy -o symbolic.npz",
        "symbolic.npz:A a.npy -o m.npz",
        "m.npz:A a.npy -o hard.npz",
        "a.npy a.npy -o a.npy",
        "a.npy a.npy --add m.npz:A -o m.npz",
        "a.npy a.npy --add m.npz -o m.npz",
        "a.bin:float32:2x2 a.npy -o a.bin:float16",
    ],
)
def test_the_product_may_not_replace_an_input(refused, line):
    eye = np.eye(2, dtype=np.float32)
    np.savez("m.npz", A=eye, B=eye)
    np.save("a.npy", eye)
    eye.tofile("a.bin")
    os.mkdir("folder")
    os.symlink("m.npz", "symbolic.npz")
    os.link("m.npz", "hard.npz")
    assert "would write over" in refused(f"multiply {line}")


def test_the_product_replaces_a_file_that_is_no_input(cli):
    cli("multiply a.npy a.npy -o c.npy", a=[[3.0]], c=[1.0])
    assert np.load("c.npy") == 9


@pytest.mark.parametrize("command", ["run", pytest.param("blas", marks=linux_only)])
@pytest.mark.parametrize(
    "report", ["fit.py", "link", "module.py", "settings.json", "deep.json", "to-be-written.json"]
)
def test_a_report_replaces_nothing_but_a_report(refused, command, report):
    for name in ("fit.py", "module.py"):
        Path(name).write_text("open('started', 'w')")
    os.symlink("fit.py", "link")
    Path("settings.json").write_text('{"format": 1, "rows": 3}')
    Path("deep.json").write_text(DEEP)
    python = [sys.executable] if command == "blas" else []
    line = [command, "--report", report, *python, "fit.py", "to-be-written.json"]
    assert "choose another name" in refused(line)


@linux_only
def test_a_report_replaces_an_empty_file_and_an_earlier_report(cli):
    Path("report.json").touch()
    for method in ("xla", "markidis"):
        cli(f"blas --report report.json --method {method} true")
        assert method in json.loads(Path("report.json").read_text())["arithmetic"]


@linux_only
@pytest.mark.slow
def test_a_report_spares_what_the_program_writes(tmp_path):
    blas = [*SGEMMCUBE, "blas", "--report"]
    run = subprocess.run([*blas, "out", "sh", "-c", "echo mine > out"], cwd=tmp_path)
    assert (run.returncode, (tmp_path / "out").read_text()) == (2, "mine\n")
    with open(tmp_path / "out", "a") as log:
        subprocess.run([*blas, "/dev/stdout", "echo", "more"], stdout=log, check=True)
    assert (tmp_path / "out").read_text().startswith('mine\nmore\n{\n  "format": 1')


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("d.npy", "an answer"),
        ("d.bin", "an answer"),
        ("run_probe.py", "edited"),
        ("INSTRUCTIONS.txt", "with notes"),
        ("a.npy", "other operands"),
        ("probe.json", '{"format": 1, "site": "Mars"}'),
        pytest.param("probe.json", DEEP, id="deep"),
    ],
)
@pytest.mark.parametrize("has_probe", [False, True])
def test_a_probe_replaces_nothing_but_an_unused_probe(cli, refused, has_probe, name, content):
    if has_probe:
        cli("probe write .")
    Path(name).write_text(content)
    assert name in refused("probe write .")


def test_an_unused_probe_is_replaced(cli):
    cli("probe write fresh --word-format bf16 --seed 1")
    cli("probe write used")
    cli("probe write used --word-format bf16 --seed 1")
    assert all(x.read_bytes() == Path("used", x.name).read_bytes() for x in Path("fresh").iterdir())


def test_a_manifest_of_endless_brackets_gets_one_line(refused):
    Path("probe.json").write_text(DEEP)
    assert "probe.json is damaged" in refused("probe read .")


@pytest.fixture
def _quick_study(cli, monkeypatch):
    monkeypatch.setattr(runner, "REPETITIONS", 1)
    monkeypatch.setattr(folder, "render", lambda result: result.experiment.name.encode())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("index.html", "<title>My page</title>"),
        ("results.json", '{"format": 1, "experiments": [1]}'),
        pytest.param("results.json", DEEP, id="deep"),
        ("bound.csv", "k,error"),
        ("bound.png", "a photograph"),
    ],
)
def test_the_study_replaces_nothing_but_its_own_files(refused, name, content):
    Path(name).write_text(content)
    assert name in refused("reproduce --only bound --out .")
    with pytest.raises(FileExistsError):
        reproduce(".", only="bound")


@pytest.mark.usefixtures("_quick_study")
def test_a_file_beside_an_earlier_run_is_not_taken_for_part_of_it(refused):
    reproduce(only="bound")
    Path("results/rescale.csv").write_text("mine")
    assert "rescale.csv" in refused("reproduce --only rescale")


@pytest.mark.slow
@pytest.mark.usefixtures("_quick_study")
def test_experiments_run_one_by_one_give_the_files_of_one_run():
    together = reproduce("together", only=["bound", "rescale"])
    assert together["experiments"][1]["not_finite"]  # which JSON's null alone would lose
    for name in ("bound", "rescale", "bound"):
        apart = reproduce("apart", only=name)
    assert apart == together
    assert Path("apart/index.html").read_text() == Path("together/index.html").read_text()


@pytest.mark.usefixtures("_quick_study")
def test_experiments_with_other_options_are_kept_apart():
    def names(run):
        return [experiment["name"] for experiment in run["experiments"]]

    first = reproduce(only="bound")
    second = reproduce(only="buffering", seed=1)
    (kept,) = second["other_runs"]
    assert (second["seed"], names(second), kept["seed"]) == (1, ["buffering"], 0)
    assert (kept["experiments"], kept["claims"]) == (first["experiments"], first["claims"])
    assert "<dd>bound</dd>" in Path("results/index.html").read_text()

    third = reproduce(only="buffering")
    assert (names(third), "other_runs" in third) == (["bound", "buffering"], False)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_temporary_file(cli, number):
    np.save("c.npy", [1.0])
    os.mkfifo("pipe")
    before = snapshot()
    with (
        subprocess.Popen(
            [*SGEMMCUBE, "multiply", "pipe", "pipe", "-o", "c.npy"],
            preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
        ) as process,
        open("pipe", "wb"),  # returns once the command reads, with its output already open
    ):
        process.send_signal(number)
        assert process.wait() == -number
    assert snapshot() == before
