"""Other threads and processes during a block: those that are counted, and those that are named."""

import json
import logging.handlers
import multiprocessing
import os
import queue
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from torch_support import calls, emulate, torch

from sgemmcube._tally import SharedCounts, Site

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

FORK = multiprocessing.get_context("fork")
X = torch.full((4, 4), 1 / 3)


def product(_=None):
    return float((X @ X)[0, 0])


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def test_a_terminated_pool_is_counted_once_and_leaves_no_file(scratch):
    with emulate(scheme="fp16x1") as run:
        expected = product()
        with FORK.Pool(2) as pool:
            assert pool.map(product, range(10)) == [expected] * 10
    (row,) = run.report().rows
    assert (row.calls, row.flops, run.report().unseen) == (11, 11 * 128, ())
    assert not list(scratch.iterdir())  # so not after SIGTERM either


def in_worker(work):
    worker = FORK.Process(target=work)
    worker.start()
    worker.join()
    return worker.exitcode


def test_a_killed_worker_is_counted_in_a_file_that_does_not_grow_with_its_calls():
    def work():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**14, 2**14))
        for _ in range(500):
            product()
        X.double() @ X.double()
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.warns(RuntimeWarning, match="float64"), emulate() as run:
        assert in_worker(work) == -signal.SIGKILL
    assert (calls(run), run.report().native[0].calls) == (500, 1)


def test_a_site_whose_counts_outgrow_their_page_is_counted_once():
    counts, site = SharedCounts(), Site("x" * 3000)
    counts.prepare_for_fork()
    counts.become_worker()
    for i in range(300):
        for each in site, Site("other"):
            counts.at(each).count_native(each, f"operator {i % 200}", "reason")
            counts.save(each)
    rows = counts.merged()[0].native_rows()
    assert (len(rows), sum(row.calls for row in rows)) == (400, 600)


def test_a_worker_that_reuses_our_descriptor_keeps_its_file_and_is_warned(tmp_path):
    def work():
        os.dup2(os.open(tmp_path / "own", os.O_RDWR | os.O_CREAT), run._counts._descriptor)
        with pytest.warns(RuntimeWarning, match="the report lacks"):
            product()

    with emulate() as run:
        assert in_worker(work) == 0
    assert not (tmp_path / "own").read_bytes()


def test_the_loss_of_accuracy_in_a_loader_decides_the_verdict():
    def collate(batch):
        return (1e-9 * X) @ X

    with emulate(range_policy="ignore") as run:
        product()
        list(torch.utils.data.DataLoader(range(4), num_workers=1, collate_fn=collate))
    assert (calls(run), run.report().accurate, run.report().unseen) == (5, False, ())


def assert_named(run, *names):
    report = run.report()
    assert report.unseen == names == tuple(json.loads(report.to_json())["unseen"])
    assert all(name in report.verdict for name in names)
    assert report.accurate is (None if names else True)


@pytest.mark.parametrize("is_used", [False, True])
def test_an_earlier_thread_is_named_if_it_ran(is_used):
    with ThreadPoolExecutor(1, "earlier") as pool:
        pool.submit(int).result()
        threading.Event().wait(0.2)  # until it is idle
        with emulate() as run:
            product()
            if is_used:
                pool.submit(product).result()
            named_inside = run.report().unseen
        pool.submit(product).result()
    assert_named(run, *(["thread earlier_0"] if is_used else []))
    assert named_inside == run.report().unseen


def test_a_thread_that_has_just_started_and_only_waits_is_not_named():
    def unseen():
        stop = threading.Event()
        threading.Thread(target=lambda: time.sleep(1e-4) or stop.wait()).start()
        with emulate() as run:
            time.sleep(0.01)
        stop.set()
        return run.report().unseen

    assert not all(unseen() for _ in range(10))  # a busy machine may hold the thread up


def test_the_thread_of_a_logger_is_not_named():
    records = queue.Queue()
    listener = logging.handlers.QueueListener(records)
    listener.start()
    with emulate() as run:
        product()
        records.put(logging.makeLogRecord({}))
        listener.stop()
    assert_named(run)


def test_a_thread_in_a_block_of_its_own_is_not_named_but_one_that_outlived_its_block_is():
    def in_own_block():
        with emulate():
            product()

    with ThreadPoolExecutor(1, "own") as own, ThreadPoolExecutor(1, "stale") as stale:
        own.submit(int).result()
        with emulate():
            stale.submit(int).result()
        with emulate() as run:
            product()
            own.submit(in_own_block).result()
            stale.submit(int).result()
    assert_named(run, "thread stale_0")


@pytest.mark.parametrize("is_used", [False, True])
def test_an_earlier_pool_is_named_if_it_ran(is_used):
    with FORK.Pool(1) as pool:
        pool.apply(int)
        threading.Event().wait(0.2)
        with emulate() as run:
            product()
            if is_used:
                pool.apply(product)
    assert_named(run, *(["process ForkPoolWorker"] if is_used else []))


@pytest.mark.parametrize(("method", "name"), [("spawn", "Spawn"), ("forkserver", "ForkServer")])
def test_workers_in_new_interpreters_are_named_once(method, name):
    with emulate() as run, multiprocessing.get_context(method).Pool(2) as pool:
        product()
        pool.apply(int)
    assert_named(run, f"process {name}PoolWorker")


PYTHON = os.path.basename(sys.executable)


@pytest.mark.parametrize(
    ("launch", "name"),
    [
        (lambda _: subprocess.run([sys.executable, "-c", ""]), PYTHON),
        (
            lambda _: subprocess.run(args=f"true&&'{sys.executable}' -I -c ''", shell=True),
            f"{PYTHON} -I",
        ),
        (lambda script: os.system(f"cd /; X=1 {script}"), "train"),
        (lambda script: os.spawnv(os.P_WAIT, script, [script]), "train"),
        (lambda script: os.waitpid(os.posix_spawn(script, [script], {}), 0), "train"),
        (lambda script: subprocess.run(["cat", script], capture_output=True), None),
    ],
)
def test_a_command_is_named_if_it_starts_python(launch, name, tmp_path):
    script = tmp_path / "train"
    script.write_text(f"#!{sys.executable}\n")
    script.chmod(0o755)
    with emulate() as run:
        product()
        launch(script)
    assert_named(run, *([f"process {name}"] if name else []))
