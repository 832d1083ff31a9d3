import json
import logging
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from sgemmcube import __version__
from sgemmcube.cli import main
from sgemmcube.study.report import folder
from sgemmcube.study.reproduction import reproduce
from sgemmcube.study.trials import runner


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def results(folder="results"):
    with open(f"{folder}/results.json", encoding="utf-8") as file:
        return json.load(file)


def test_a_few_claims_are_printed_in_full_and_progress_goes_to_stderr(capsys):
    assert main(["reproduce", "--only", "bound"]) == 0
    out, err = capsys.readouterr()
    assert "[1/1] bound" in err
    assert "[1/1]" not in out
    out = " ".join(out.split())
    assert [f"holds {claim['statement']}" in out for claim in results()["claims"]] == [True] * 3


def test_one_seed_gives_one_result(monkeypatch):
    monkeypatch.setattr(runner, "REPETITIONS", 1)
    monkeypatch.setattr(folder, "render", lambda result: b"")  # slower than these trials
    assert main(["reproduce", "--only", "block-depth", "--seed", "5", "--out", "new/folder"]) == 0
    assert results("new/folder")["seed"] == 5
    assert reproduce("again", only="block-depth", seed=5) == results("new/folder")
    assert reproduce("other", only="block-depth")["experiments"] != results("again")["experiments"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--only", "exponents"], "unknown experiment 'exponents'; choose from 'underflow', "),
        (["--seed", "-1"], "seed must be from 0"),
        (["--seed", str(2**53)], "seed must be from 0"),
        (["--out", "file"], "file: Not a directory"),
        (["--out", "file/folder"], "Not a directory"),
        (["--scheduler", ""], "address is empty"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(arguments, cause, capsys, tmp_path):
    (tmp_path / "file").write_text("mine")
    assert main(["reproduce", *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "mine")]


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "sgemmcube.study.trials.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["reproduce", "--scheduler", ""]) == 2
    assert 'pip install ".[cluster]"' in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_keeps_the_finished_experiments(tmp_path):
    command = [sys.executable, "-m", "sgemmcube", "reproduce", "--only=bound", "--only=exponent"]
    with subprocess.Popen(
        [*command, "--full"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        # A shell has its background jobs ignore SIGINT, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("[2/2] exponent" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in err
    assert "holds 3" in out
    assert (results()["full"], results()["unfinished"]) == (True, ["exponent"])
    kept = {path.name for path in (tmp_path / "results").iterdir()}
    assert kept == {"bound.csv", "bound.png", "index.html", "results.json"}


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    any_port = {"dashboard_address": "127.0.0.1:0"}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": any_port}
    return distributed.LocalCluster(**loopback, **options)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        local_cluster(n_workers=2, threads_per_worker=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on_cluster(client):
    return main(["reproduce", "--only", "block-depth", "--scheduler", client.scheduler.address])


@pytest.mark.slow
def test_a_dask_cluster_gives_the_numbers_of_a_serial_run(client):
    def trials_run(dask_worker):
        return dask_worker.state.executed_count

    with ThreadPoolExecutor(1) as serial:
        expected = reproduce("serial", only="block-depth", executor=serial)
    before = sum(client.run(trials_run).values())
    assert on_cluster(client) == 0
    assert results() == expected
    assert sum(client.run(trials_run).values()) - before == 2 * runner.REPETITIONS


@pytest.mark.slow
def test_a_worker_with_another_version_is_named(client, capsys):
    def set_version(version):
        import sgemmcube

        sgemmcube.__version__ = version

    worker = min(client.nthreads())
    client.run(set_version, "0.0", workers=[worker])
    try:
        assert on_cluster(client) == 2
    finally:
        client.run(set_version, __version__)
    assert f"worker {worker} has sgemmcube 0.0" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stand_in", "found"),
    [(SimpleNamespace(__version__="0.0"), "has sgemmcube 0.0"), (None, "has no sgemmcube")],
)
@pytest.mark.slow
def test_a_worker_is_checked_again_by_every_trial(client, capsys, monkeypatch, stand_in, found):
    def swap(dask_worker):
        dask_worker.package, sys.modules["sgemmcube"] = sys.modules["sgemmcube"], stand_in

    def restore(dask_worker):
        sys.modules["sgemmcube"] = dask_worker.package

    def errors_on_changed_workers(*arguments):
        client.run(swap)
        return errors(*arguments)

    errors = runner.Runner.errors
    monkeypatch.setattr(runner.Runner, "errors", errors_on_changed_workers)
    try:
        assert on_cluster(client) == 2
    finally:
        client.run(restore)
    assert f"{found}; install {__version__} there" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.slow
def test_a_scheduler_that_stops_gets_one_line():
    command = [sys.executable, "-m", "sgemmcube", "reproduce", "--only=block-depth", "--scheduler"]
    with local_cluster(n_workers=0) as cluster:
        process = subprocess.Popen(
            [*command, cluster.scheduler_address], stderr=subprocess.PIPE, encoding="utf-8"
        )
        while process.poll() is None and not cluster.scheduler.tasks:
            time.sleep(0.05)
    waiting, progress, error = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert "no workers yet" in waiting
    assert "[1/1]" in progress
    assert "its scheduler stopped" in error


@pytest.mark.slow
def test_a_message_interrupted_by_the_scheduler_s_end_logs_no_traceback(client, monkeypatch):
    from distributed.comm.core import CommClosedError

    from sgemmcube.study.trials.cluster import dask_executor

    log, shown = logging.getLogger("distributed.batched"), []
    monkeypatch.setattr(log, "callHandlers", lambda record: shown.append(record.msg))
    with dask_executor(client.scheduler.address, print):
        log.error("cut off", exc_info=CommClosedError())
        log.error("another fault", exc_info=KeyError())
    log.error("afterwards", exc_info=CommClosedError())
    assert shown == ["another fault", "afterwards"]


@pytest.mark.slow
def test_a_lost_trial_is_one_line(client, capsys, monkeypatch):
    def lose(*_):
        raise CancelledError

    monkeypatch.setattr(runner.Runner, "errors", lose)
    assert on_cluster(client) == 2
    assert "lost a trial" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("scheme", ["tcp", "tpc"])
def test_an_absent_scheduler_gets_one_line(capsys, scheme):
    pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # but never listens
        address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        assert main(["reproduce", "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line
