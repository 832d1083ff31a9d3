"""The program's process. To a shell, this process is to behave as the program alone would.

The program stays in our process group and inherits our descriptors, so the terminal and the
streams need no help. Signals that are sent to us are passed on, and its stops and death are copied.
"""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn, Protocol

from .descendants import Process, find_descendants, stop_all

_SECONDS_OF_GRACE = 2  # for a program to end by itself, and again after SIGTERM
_SENT_BY_KERNEL = 0x80  # SI_KERNEL

_ORPHANED = b"sgemmcube: error: the command has died, so its program is stopped\n"

_REQUESTS = {signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2}
"""The signals at which a program may save its work, which a second one would interrupt."""
_SECONDS_TO_SIGNAL_A_JOB = 0.02  # a scheduler signals its processes one by one
_WITNESS = """
import _signal, os
while number := os.read(0, 1):
    os.write(1, b"y" if _signal.sigtimedwait(number, 0) else b"n")
"""

Program = subprocess.Popen[bytes]


class Service(Protocol):
    """What this process does for the program. If that fails, the program is stopped."""

    @property
    def failure(self) -> BaseException | None: ...
    def start(self, on_failure: Callable[[int | None], None], /) -> None: ...


def supervise(
    command: Sequence[str], environment: Mapping[str, str], server: Service | None = None
) -> int:
    """Run the program until it ends. Return its exit status, or minus the signal that ended it."""
    if sys.platform != "linux":
        return _supervise_portably(command, environment)
    # The watchdog's fork also ends OpenBLAS's threads, which were started with signals unblocked.
    with (
        _holding_signals() as restore_signals,
        _watchdog() as register_with_watchdog,
        _witness() as reached_whole_job,
    ):

        def prepare_child() -> None:
            register_with_watchdog()
            restore_signals()

        program = _start(command, environment, prepare_child)
        supervisor = threading.get_ident()
        to_be_stopped: list[Process] = []

        def wake_at_end() -> None:
            # A thread that some library started earlier may take the kernel's own SIGCHLD.
            with suppress(ChildProcessError):
                os.waitid(os.P_PID, program.pid, os.WEXITED | os.WNOWAIT)
            signal.pthread_kill(supervisor, signal.SIGCHLD)

        def on_failure(process: int | None) -> None:
            with suppress(OSError):  # the failure may be a lack of descriptors
                to_be_stopped.extend(find_descendants(program.pid))
            if process != program.pid:  # a script must not carry on without its failed child
                program.terminate()
            signal.pthread_kill(supervisor, signal.SIGCHLD)

        try:
            if server:
                _allow_more_files()
                server.start(on_failure)
            threading.Thread(target=wake_at_end, daemon=True).start()
            _relay_signals(program, lambda: bool(server and server.failure), reached_whole_job)
        finally:
            _wait_or_kill(program)
            stop_all(to_be_stopped, _SECONDS_OF_GRACE)
    return program.returncode


def _supervise_portably(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Without `sigwaitinfo`, pass on the requests alone. The terminal sends Ctrl-C to us both."""
    with _start(command, environment, lambda: None) as program, ExitStack() as undo:

        def relay(number: int, _: object) -> None:
            if number != signal.SIGINT:
                program.send_signal(number)

        for number in _REQUESTS:
            undo.callback(signal.signal, number, signal.signal(number, relay))
        return program.wait()


def end_by_signal(number: int) -> NoReturn:
    """Die as the program did, but leave no core file, which would replace the program's."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):  # SIGKILL has no handler to reset
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container is immune to its own signals


def _start(
    command: Sequence[str], environment: Mapping[str, str], prepare: Callable[[], None]
) -> Program:
    """Start the program as a shell would, which takes a text file without #! for its own script."""
    try:
        return subprocess.Popen(command, env=environment, close_fds=False, preexec_fn=prepare)
    except OSError as error:
        if not (path := shutil.which(command[0])):
            raise
        if error.errno == errno.ENOENT:
            raise ValueError(
                f"{command[0]}: the interpreter that it names, in its #! line or as its dynamic "
                "loader, does not exist"
            ) from None
        if error.errno != errno.ENOEXEC or not _is_text(path):
            raise
    return _start(["/bin/sh", "--", path, *command[1:]], environment, prepare)


def _is_text(path: str) -> bool:
    with open(path, "rb") as file:
        return b"\0" not in file.readline(256)


@contextmanager
def _holding_signals() -> Iterator[Callable[[], None]]:
    """Block all signals, for `sigwaitinfo`. Yield the function that undoes this in the child."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    ignores_children = signal.getsignal(signal.SIGCHLD) is signal.SIG_IGN
    if ignores_children:  # which would discard the exit status
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)

    def restore() -> None:
        if ignores_children:
            signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield restore
    finally:
        while signal.sigtimedwait(signal.valid_signals(), 0):  # meant for the program
            pass
        restore()


def _relay_signals(
    program: Program, has_failed: Callable[[], bool], reached_whole_job: Callable[[int], bool]
) -> None:
    job_control = {signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}
    from_terminal = {signal.SIGINT, signal.SIGQUIT, signal.SIGWINCH, *job_control}
    asked_to_stop = False
    while program.poll() is None and not has_failed():
        # Whoever sends SIGSTOP to the program alone would not think of continuing us.
        stop = _stop_signal(program)
        if stop in job_control or (stop and (asked_to_stop or job_control & signal.sigpending())):
            _stop_self(stop)
            asked_to_stop = False

        arrival = signal.sigwaitinfo(signal.valid_signals())
        number = arrival.si_signo
        asked_to_stop = number in job_control or (asked_to_stop and number != signal.SIGCONT)
        reached_both = arrival.si_code == _SENT_BY_KERNEL and number in from_terminal
        if number in _REQUESTS and reached_whole_job(number):
            reached_both |= _is_in_our_group(program)
        is_internal = number == signal.SIGCHLD or arrival.si_pid in (program.pid, os.getpid())
        if not (reached_both or is_internal):
            program.send_signal(number)


@contextmanager
def _witness() -> Iterator[Callable[[int], bool]]:
    """Yield a function that says whether a signal went to the whole job, and not to us alone.

    The kernel does not tell, so an idle process beside the program is asked if it got one too. It
    inherits our blocked signals. Unlike a fork, it has another command line for `pkill` to match.
    """

    def has_received(number: int) -> bool:
        assert witness.stdin and witness.stdout  # noqa: PT018
        time.sleep(_SECONDS_TO_SIGNAL_A_JOB)
        witness.send_signal(signal.SIGCONT)  # the job may have been stopped, and we alone continued
        with suppress(BrokenPipeError):
            witness.stdin.write(bytes([number]))
        return witness.stdout.read(1) == b"y"

    command, pipe = [sys.executable, "-I", "-S", "-c", _WITNESS], subprocess.PIPE
    with subprocess.Popen(
        command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    ) as witness:
        try:
            yield has_received
        finally:
            witness.kill()


def _is_in_our_group(program: Program) -> bool:
    with suppress(ProcessLookupError):
        return os.getpgid(program.pid) == os.getpgrp()
    return False


def _stop_signal(program: Program) -> int:
    """Return the signal that has just stopped the program, or 0."""
    with suppress(ChildProcessError):
        if stopped := os.waitid(os.P_PID, program.pid, os.WSTOPPED | os.WNOHANG):
            return stopped.si_status
    return 0


def _stop_self(number: int) -> None:
    """Stop until the shell continues the job."""
    signal.raise_signal(number)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    signal.pthread_sigmask(signal.SIG_BLOCK, [number])


def _wait_or_kill(program: Program) -> None:
    for escalate in (program.terminate, program.kill):
        with suppress(subprocess.TimeoutExpired):
            program.wait(_SECONDS_OF_GRACE)
        escalate()
    program.wait()


def _allow_more_files() -> None:
    """Each thread of the program costs two descriptors here. Its own limit stays as it was."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@contextmanager
def _watchdog() -> Iterator[Callable[[], object]]:
    """Keep a process that ends the program if this one is killed, even between two calls.

    The program's process calls the function that is yielded, before its `exec`, to send its id.
    So there is no moment at which the program runs unwatched.
    """
    reading, writing = os.pipe()
    if not (watchdog := os.fork()):
        try:
            os.close(writing)
            os.dup2(reading, 0)
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))
            with open(0, "rb") as pipe:
                ids = pipe.read().split()  # returns when the parent is gone
            if ids:
                _end_orphan(int(ids[-1]))
        finally:
            os._exit(0)
    os.close(reading)
    try:
        yield lambda: os.write(writing, b"%d " % os.getpid())
    finally:
        os.kill(watchdog, signal.SIGKILL)
        os.waitpid(watchdog, 0)
        os.close(writing)


def _end_orphan(program: int) -> None:
    descendants = find_descendants(program)
    with suppress(OSError):
        os.write(2, _ORPHANED)
    with suppress(ProcessLookupError):  # which comes as soon as the program is gone
        os.kill(program, signal.SIGTERM)
        deadline = time.monotonic() + _SECONDS_OF_GRACE
        while time.monotonic() < deadline:
            time.sleep(0.02)
            os.kill(program, 0)
        os.kill(program, signal.SIGKILL)
    stop_all(descendants, _SECONDS_OF_GRACE)
