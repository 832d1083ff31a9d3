"""The program keeps its streams, signals and status, and neither side outlasts the other."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from blas_support import is_running, wait_until

import sgemmcube
from sgemmcube._blas import server
from sgemmcube._host import supervisor
from sgemmcube._tally import Multiplier

CHECK = "--range-policy", "check"  # under which an overflow stops the program


@pytest.fixture(autouse=True)
def _short_grace(monkeypatch):
    monkeypatch.setattr(supervisor, "_SECONDS_OF_GRACE", 0.3)


def listening(start, scenarios, **options):
    """Start the scenario that waits for input, and return it with the program's process."""
    command = start(scenarios, "listen", **options).read_until("ready")
    return command, int(command.stdout.split()[0])


def children(process):
    return [
        int(stat.parent.name)
        for stat in Path("/proc").glob("[0-9]*/stat")
        if is_running(stat.parent.name) and read_parent(stat) == process
    ]


def read_parent(stat):
    try:
        return int(stat.read_text().rpartition(") ")[2].split()[1])
    except OSError:
        return None


def test_the_real_command_keeps_streams_descriptors_and_status(scenarios, tmp_path):
    with (tmp_path / "extra").open("w") as extra:
        script = f'cat; echo "$1" >&2; echo "$LC_CTYPE" >/dev/fd/{extra.fileno()}; "$0" once 7'
        result = subprocess.run(
            [sys.executable, "-m", "sgemmcube", "blas", "sh", "-c", script, scenarios, "--measure"],
            input="some input",
            capture_output=True,
            text=True,
            pass_fds=[extra.fileno()],
            env={k: v for k, v in os.environ.items() if not k.startswith(("LC_", "LANG"))},
        )
    assert (result.returncode, result.stdout) == (7, "some input")
    assert result.stderr.startswith("--measure\n")
    assert "sgemm" in result.stderr
    assert (tmp_path / "extra").read_text() == "\n"


def test_the_program_inherits_signal_settings_and_none_of_our_descriptors(blas):
    def prepare():
        os.closerange(3, 1024)
        for number in (signal.SIGHUP, signal.SIGCHLD):
            signal.signal(number, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_SETMASK, [signal.SIGUSR2])

    command = blas("grep", "^Sig[BI]", "/proc/self/status", prepare=prepare)
    blocked, ignored = (int(x, 16) for x in command.stdout.split()[1::2])
    assert blocked == 1 << signal.SIGUSR2 - 1
    for number, expected in [(signal.SIGHUP, 1), (signal.SIGCHLD, 1), (signal.SIGPIPE, 0)]:
        assert ignored >> number - 1 & 1 == expected
    assert blas("false", prepare=prepare).status == 1
    assert blas("ls", "/proc/self/fd", prepare=prepare).stdout.split() == list("0123")


def test_closed_streams_do_not_change_the_status(blas, scenarios):
    def close_streams():
        sys.stdin = sys.stdout = sys.stderr = None
        os.closerange(0, 3)

    def break_stderr():
        reading, writing = os.pipe()
        os.dup2(writing, 2)
        os.close(reading)

    def fill_stderr():
        os.dup2(os.open("/dev/full", os.O_WRONLY), 2)

    def close_stderr():
        sys.stderr = None
        os.close(2)

    for prepare in (close_streams, break_stderr, fill_stderr, close_stderr):
        command = blas("sh", "-c", "exit 5", prepare=prepare)
        assert (command.status, command.stdout, command.report["rows"]) == (5, "", [])
        command = blas(*CHECK, scenarios, "overflow", prepare=prepare)
        assert command.status == 2
        assert "error" not in command.stdout


def test_a_report_that_cannot_be_written_hides_no_other_failure(blas, scenarios):
    for arguments, status in [(["once"], 2), (["once", "7"], 7), (["overflow"], 2)]:
        command = blas(*CHECK, "--report", "/dev/full", scenarios, *arguments)
        assert command.status == status
        assert "the report could not be written" in command.stderr
    assert "overflows the high word" in command.stderr


def test_a_script_needs_no_interpreter_line_but_a_wrong_one_is_named(blas, scenarios, tmp_path):
    def run(content):
        (tmp_path / "script").write_bytes(content)
        (tmp_path / "script").chmod(0o755)
        return blas("./script", scenarios)

    command = run(b'"$1" once 7\n')
    assert (command.status, command.calls) == (7, {"sgemm": 1})
    assert "the interpreter that it names" in run(b"#!/no/such/shell\n").stderr
    assert "Exec format error" in run(b"\x7fELF\0\0").stderr


def test_threads_forks_and_executed_programs_share_one_row(blas, scenarios):
    command = blas(scenarios, "family")
    assert command.status == 0
    assert [row["calls"] for row in command.report["rows"]] == [122]


@pytest.mark.parametrize(("scenario", "calls"), [("growing", 7), ("tidy", 3)])
def test_the_connection_survives_what_programs_do(blas, scenarios, scenario, calls):
    command = blas(scenarios, scenario)
    assert (command.status, command.calls) == (0, {"sgemm": calls})


def test_a_signal_handler_may_multiply_during_a_call(blas, scenarios):
    command = blas(scenarios, "interrupted")
    assert command.status == 0
    assert command.calls["sgemm"] > 10


def test_signals_to_the_command_reach_the_program(start, scenarios):
    command, _ = listening(start, scenarios)
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGHUP):
        os.kill(command.pid, number)
        command.read_until(f"signal {number}\n")
    assert command.finish().status == 0
    assert command.stdout.count("signal") == 3


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGPIPE])
def test_the_command_reports_and_then_dies_as_the_program_did(start, scenarios, number):
    command, program = listening(start, scenarios)
    os.write(command.input, b"\n")
    command.read_until("multiplied")
    os.kill(program, number)
    assert (command.wait().status, command.calls) == (-number, {"sgemm": 1})
    assert "sgemm" in command.stderr


def test_the_program_has_the_terminal_and_gets_one_interrupt(start, scenarios):
    command, _ = listening(start, scenarios, terminal=True)
    assert "terminal" in command.stdout
    os.kill(command.pid, signal.SIGSTOP)  # so that a second signal could not merge with the first
    os.write(command.input, b"\x03")
    command.read_until("signal 2")
    os.kill(command.pid, signal.SIGCONT)
    os.kill(command.pid, signal.SIGUSR1)
    command.read_until(f"signal {signal.SIGUSR1}")
    os.write(command.input, b"\x04")
    assert command.read_until().wait().status == 0
    assert command.stdout.count("signal 2") == 1


@pytest.mark.parametrize("send", [os.killpg, os.kill])
def test_the_job_stops_and_continues_as_one(start, scenarios, send):
    command, _ = listening(start, scenarios)
    for count in (1, 2):
        send(command.pid, signal.SIGTSTP)
        stop = wait_until(lambda: os.waitid(os.P_PID, command.pid, os.WSTOPPED | os.WNOHANG))
        assert stop.si_status == signal.SIGTSTP
        send(command.pid, signal.SIGCONT)
        os.write(command.input, b"\n")
        command.read_until("multiplied", count)
    assert command.finish().status == 0


def test_the_program_alone_can_be_stopped_and_continued(start, scenarios):
    command, program = listening(start, scenarios)
    os.kill(program, signal.SIGSTOP)
    time.sleep(0.1)
    os.kill(program, signal.SIGCONT)
    os.write(command.input, b"\n")
    assert command.read_until("multiplied").finish().status == 0


def test_an_overflow_stops_the_program_with_its_site_entry_and_fix(blas, scenarios):
    command = blas(*CHECK, scenarios, "overflow")
    assert (command.status, command.stdout) == (2, "before\n")
    [row] = command.report["rows"]
    assert (row["calls"], row["range_errors"]) == (2, 1)
    *report, error = command.stderr.splitlines()
    assert error == (
        f"sgemmcube: error: {row['layer']}, sgemm, 3 x 1 x 1: a[0, 0] = 70000.0 overflows the "
        "high word; pass --range-policy rescale, or pass --range-policy ignore for the published "
        "bits"
    )
    assert any("sgemm" in line for line in report)
    assert blas(scenarios, "overflow").stdout == "before\nafter\n"


@pytest.mark.parametrize("scenario", ["overflow_twice", "overflow_in_child"])
def test_an_overflow_stops_a_program_that_resists(blas, scenarios, scenario):
    command = blas(*CHECK, scenarios, scenario)
    assert command.status == 2
    assert command.stderr.count("sgemmcube: error") == 1


def test_a_script_does_not_carry_on_after_an_overflow(blas, scenarios):
    command = blas(*CHECK, "sh", "-c", '"$0" overflow; echo carried on', scenarios)
    assert (command.status, command.stdout) == (2, "before\n")


@pytest.mark.parametrize("cause", ["overflow", "killed"])
def test_a_stopped_program_leaves_no_descendant_behind(start, scenarios, cause):
    idle_grandchild = "(trap '' TERM; sleep 600 & echo $! ready; wait) &"
    command = start(
        *CHECK, "sh", "-c", f'{idle_grandchild} read line; exec "$0" overflow', scenarios
    )
    grandchild = int(command.read_until("ready").stdout.split()[0])
    try:
        if cause == "killed":
            os.kill(command.pid, signal.SIGKILL)
        else:
            os.write(command.input, b"\n")
        wait_until(lambda: not is_running(grandchild))
    finally:
        if is_running(grandchild):
            os.kill(grandchild, signal.SIGKILL)


def test_a_program_is_watched_from_its_first_instruction(start, monkeypatch):
    start_program = supervisor._start

    def start_and_die(*arguments):
        os.write(1, b"%d ready\n" % start_program(*arguments).pid)
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(supervisor, "_start", start_and_die)
    program = int(start("sleep", "300").read_until("ready").stdout.split()[0])
    wait_until(lambda: not is_running(program))


def test_an_idle_program_ends_when_the_command_is_killed(start, scenarios):
    command, program = listening(start, scenarios)
    wait_until(lambda: len(children(command.pid)) == 3)
    processes = children(command.pid)
    address = Path(f"/proc/{program}/environ").read_text().split("BLAS_SOCKET=")[1].split("\0")[0]
    folder = Path(os.readlink(address)).parent
    assert not folder.exists()

    os.kill(command.pid, signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, processes)))
    assert "has died, so its program is stopped" in command.stderr
    assert not os.path.lexists(address)


def test_a_process_that_outlives_the_program_stops_at_its_next_call(start, scenarios):
    command = start(scenarios, "outlive").wait()
    assert command.finish().status == 0
    assert command.stdout == ""
    assert "stops, because" in command.stderr


def test_the_command_does_not_finish_the_product_of_a_dead_program(start, scenarios, monkeypatch):
    def endless_product(*_, **__):
        os.write(1, b"multiplying")
        threading.Event().wait()

    monkeypatch.setattr(Multiplier, "multiply", endless_product)
    monkeypatch.setattr(server, "_SECONDS_TO_FINISH", 0)
    command = start(scenarios, "once").read_until("multiplying")
    os.kill(command.pid, signal.SIGTERM)
    assert command.wait().status == -signal.SIGTERM


def test_a_child_that_waits_for_a_product_ends_when_the_command_dies(start, scenarios, monkeypatch):
    monkeypatch.setattr(
        Multiplier, "multiply", lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
    )
    command = start("sh", "-c", '"$0" once; true', scenarios).finish()
    assert command.status == -signal.SIGKILL
    assert "sgemmcube blas has ended, and cannot compute its sgemm" in command.stderr


def test_the_limit_on_threads_holds_for_another_method(blas, scenarios, monkeypatch):
    multiply = Multiplier.multiply

    def reporting(*arguments, **options):
        print(sgemmcube.info()["threads"])
        return multiply(*arguments, **options)

    monkeypatch.setattr(Multiplier, "multiply", reporting)
    assert blas("--method", "xla", "--threads", "1", scenarios, "once").stdout == "1\n"
