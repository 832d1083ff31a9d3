"""The server, against clients that break the protocol."""

import ctypes
import os
import socket
import subprocess
import time

import numpy as np
import pytest
from blas_support import PATIENCE

from sgemmcube._blas import Routing, preloading_environment, protocol, sites
from sgemmcube._blas.records import sealed_memory
from sgemmcube._blas.report import _CAUGHT
from sgemmcube._blas.server import Server
from sgemmcube._tally import Multiplier, RunReport

SIZE = 4096


@pytest.fixture
def server():
    with Server(Multiplier(None, False, {})) as server:
        server.start(lambda process: None)
        yield server


@pytest.fixture
def connection(server):
    with connect(server) as connection:
        yield connection


@pytest.fixture
def memory():
    """Ones, in a file that cannot shrink."""
    descriptor = sealed_memory("test", SIZE)
    os.write(descriptor, np.ones(SIZE // 4, np.float32).tobytes())
    yield descriptor
    os.close(descriptor)


def connect(server):
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.settimeout(PATIENCE)
    connection.connect(server.address)
    return connection


def packet(
    event=b"C",
    routine=b"sgemm",
    flags=b"CNN",
    a=(0, 2, 3),
    b=(64, 3, 2),
    c=(SIZE - 16, 2, 2),
    line=1,
    entry=b"",
    path=b"file.py",
):
    header = protocol.HEADER.pack(event, routine, flags, 1, 0, 0, 0, *a, *b, *c, 0)
    return header + protocol.SITE.pack(line, 0, entry, b"") + path


def ask(connection, request, *descriptors):
    socket.send_fds(connection, [request], descriptors)
    return connection.recv(1)


def test_a_matrix_may_end_where_the_memory_does(server, connection, memory):
    assert ask(connection, packet(), memory) == protocol.DONE
    assert np.frombuffer(os.pread(memory, 20, SIZE - 20), np.float32).tolist() == [1, 3, 3, 3, 3]
    with pytest.raises(PermissionError):
        os.ftruncate(memory, 0)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (packet(c=(SIZE - 12, 2, 2)), "beyond"),
        (packet(a=(2**64 - 4, 2, 3)), "beyond"),
        (packet(a=(0, 2**32, 2**32)), "beyond"),
        (packet(b=(0, 2**63, 0)), "beyond"),
        (packet(routine=b"cgemm"), "beyond"),
        (packet(a=(1, 2, 3)), "misaligned"),
        (packet(flags=b"XNN"), "layout"),
        (packet(flags=b"C\0N"), "do not make a call"),
        (packet(b=(64, 2, 2)), "do not make a call"),
        (packet(a=(0, 1, 3)), "do not make a call"),
        (packet(a=(0, 2, 0), b=(0, 0, 2)), "do not make a call"),
        (packet(routine=b"strsm", flags=b"CN\0LUN"), "do not make a call"),
        (packet(routine=b"ssymm", flags=b"C\0\0LU", a=(0, 2, 2)), "do not make a call"),
        (packet(routine=b"ssyr2k", flags=b"CN\0\0U"), "do not make a call"),
        (packet(routine=b"hgemm"), "unknown"),
        (packet(routine=b"sgemmt"), "do not make a call"),
        (packet(event=b"D"), "unknown"),
        (packet(event=b"X"), "unknown"),
        (packet()[:50], "length"),
        (packet(path=b"x" * 5000), "length"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_request_stops_the_run_and_writes_nothing(
    server, connection, memory, request_, cause
):
    before = os.pread(memory, SIZE, 0)
    assert ask(connection, request_, memory) == protocol.STOP
    assert cause in str(server.failure)
    assert ask(connection, packet(), memory) == protocol.STOP
    assert os.pread(memory, SIZE, 0) == before


def test_a_known_request_is_checked_again_against_new_memory(server, connection, memory):
    assert ask(connection, packet(), memory) == protocol.DONE
    smaller = sealed_memory("test", SIZE // 2)
    assert ask(connection, packet(), smaller) == protocol.STOP
    os.close(smaller)


@pytest.mark.parametrize("kind", ["none", "unsealed", "a plain file", "two"])
def test_memory_that_could_shrink_is_refused(server, connection, memory, tmp_path, kind):
    file = os.open(tmp_path / "file", os.O_RDWR | os.O_CREAT)
    unsealed = ctypes.CDLL(None).memfd_create(b"test", 2)  # MFD_ALLOW_SEALING
    given = {"none": [], "unsealed": [unsealed], "a plain file": [file], "two": [memory] * 2}[kind]
    for descriptor in (file, unsealed):
        os.ftruncate(descriptor, SIZE)
    assert ask(connection, packet(), *given) == protocol.STOP
    assert "memory" in str(server.failure)
    os.close(file)
    os.close(unsealed)


def test_a_client_that_is_silent_or_dies_holds_up_no_other(server, connection, memory):
    with connect(server), connect(server) as dying:
        socket.send_fds(dying, [packet()], [memory])
        dying.close()
        assert ask(connection, packet(), memory) == protocol.DONE
    assert server.failure is None


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_another_user_cannot_reach_the_socket(server):
    if not (child := os.fork()):
        try:
            os.setuid(65534)
            connect(server)
        except PermissionError:
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_a_connection_of_another_user_is_closed(server, monkeypatch):
    monkeypatch.setattr(server, "_user", os.getuid() + 1)
    with connect(server) as connection:
        assert connection.recv(1) == b""
    assert server.failure is None


def test_the_sites_are_bounded_whatever_the_program_does(server, connection, memory, monkeypatch):
    monkeypatch.setattr(sites, "_MOST_SITES", 5)
    for line in range(1, 100):
        assert ask(connection, packet(line=line), *[memory][: line == 1]) == protocol.DONE
    rows = Multiplier(None, False, {}).report(server.counters, RunReport).rows
    assert sorted(row.calls for row in rows) == [1] * 5 + [94]


def test_the_server_sleeps_while_the_program_makes_no_call(server, connection, memory):
    server.may_poll = True
    assert ask(connection, packet(), memory) == protocol.DONE
    clock = time.pthread_getcpuclockid(server._thread.ident)
    before = time.clock_gettime(clock)
    time.sleep(0.2)
    assert time.clock_gettime(clock) - before < 0.02


@pytest.mark.parametrize(
    ("cpus", "quota", "may_poll"),
    [(1, None, False), (2, None, True), (8, 2, False), (2, 2, False), (2, 64, True)],
)
def test_neither_side_polls_on_one_cpu_or_under_a_quota(client, monkeypatch, cpus, quota, may_poll):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cpus)))
    monkeypatch.setattr("sgemmcube._blas.server.cpu_quota", lambda: quota)
    with (
        Server(Multiplier(None, False, {})) as server,
        preloading_environment(client, server, Routing()) as environment,
    ):
        assert server.may_poll == ("SGEMMCUBE_BLAS_MAY_POLL" in environment) == may_poll


def test_the_server_leaves_no_descriptor_open(memory):
    before = os.listdir("/proc/self/fd")
    with Server(Multiplier(None, False, {})) as server, connect(server) as connection:
        server.start(lambda process: None)
        assert ask(connection, packet(), memory) == protocol.DONE
    assert os.listdir("/proc/self/fd") == before


def test_the_client_exports_the_routines_alone_and_needs_only_libc(client):
    def listing(*command):
        return subprocess.run([*command, client], capture_output=True, text=True, check=True).stdout

    names = [line.split()[-1] for line in listing("nm", "-D", "--defined-only").splitlines()]
    names = [name for name in names if not name.startswith("_")]  # the linker's own
    level_3 = {name for name in names if "WATCHED" not in name} - {"sgemmcube_exempt_process"}
    assert level_3 == _CAUGHT
    assert all(x.lower().removeprefix("scipy_")[0] in "sdcz" for x in names if "@WATCHED" in x)
    needed = [
        line.split()[-1] for line in listing("objdump", "-p").splitlines() if "NEEDED" in line
    ]
    assert all(x.startswith(("libc.", "libdl.", "libpthread.", "ld-")) for x in needed)
