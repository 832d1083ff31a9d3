"""Running `sgemmcube blas` in the tests, and finding the programs that they run."""

import json
import os
import select
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import traceback
from contextlib import suppress
from pathlib import Path

import pytest
from support import ROOT

from sgemmcube import _blas, cli

SOURCES = ROOT / "tests" / "blas"
SYSTEM_LIBRARIES = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "")
PATIENCE = 120  # seconds, on a loaded machine; only a failing test waits so long


def compile_c(output, *arguments):
    compiler = shlex.split(sysconfig.get_config_var("CC"))
    subprocess.run([*compiler, "-g", "-o", output, *arguments], check=True)
    return output


def compile_scenarios(folder, *flags):
    own = compile_c(folder / "libown_blas.so", "-shared", "-fPIC", SOURCES / "own_blas.c")
    return compile_c(folder / "scenarios", *flags, SOURCES / "scenarios.c", own, "-pthread")


def from_debian(package, path):
    """Return a program or a library of a system package, or skip the test."""
    found = SYSTEM_LIBRARIES / path if "/" in path else shutil.which(path)
    if not (found and os.path.exists(found)):
        pytest.skip(f"{path} is missing: apt-get install {package}")
    return Path(found)


def reference_lapack():
    return from_debian("liblapack3", "lapack/liblapack.so.3")


def compile_text(output, source, *arguments):
    output.with_suffix(".c").write_text(source)
    return compile_c(output, "-w", output.with_suffix(".c"), *arguments)


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


class Command:
    """`sgemmcube blas ARGUMENTS`, as a job of its own. A fork saves the start of a new Python."""

    def __init__(self, folder, arguments, terminal=False, prepare=lambda: None):
        self._errors, self._report = folder / "stderr", folder / "report.json"
        self._report.unlink(missing_ok=True)
        arguments = ["blas", "--report", str(self._report), *map(str, arguments)]
        if terminal:
            self.input, stdin = os.openpty()
            self._output, stdout = os.dup(self.input), os.dup(stdin)
        else:
            (stdin, self.input), (self._output, stdout) = os.pipe(), os.pipe()
        self.stdout, self.status = "", None
        self.pid = os.fork()
        if not self.pid:
            try:
                os.login_tty(os.dup(stdin)) if terminal else os.setpgid(0, 0)
                os.chdir(folder)
                errors = os.open(self._errors, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
                for number, descriptor in enumerate([stdin, stdout, errors]):
                    os.dup2(descriptor, number)
                os.close(self.input)
                os.close(self._output)
                sys.stdout, sys.stderr = (os.fdopen(x, "w", 1, closefd=False) for x in (1, 2))
                prepare()
                os._exit(cli.main(arguments))
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(99)
        os.close(stdin)
        os.close(stdout)

    def read_until(self, text=None, count=1):
        """Read the output until `text` has come `count` times, or else to its end."""
        while text is None or self.stdout.count(text) < count:
            assert select.select([self._output], [], [], PATIENCE)[0], self.stdout + self.stderr
            chunk = b""
            with suppress(OSError):  # a terminal's way to say that its program has gone
                chunk = os.read(self._output, 2**16)
            if not chunk:
                assert text is None, self.stdout + self.stderr
                break
            self.stdout += chunk.decode()
        return self

    def close_input(self):
        if self.input is not None:
            os.close(self.input)
            self.input = None

    def wait(self):
        """Wait for the command itself. Its status is negative if a signal ended it."""
        while self.status is None:
            _, status = wait_until(lambda: (x := os.waitpid(self.pid, os.WNOHANG))[0] and x)
            self.status = os.waitstatus_to_exitcode(status)
        return self

    def finish(self):
        self.close_input()
        return self.read_until().wait()

    def clean_up(self):
        if self.status is None:
            os.killpg(self.pid, signal.SIGKILL)
        self.close_input()
        os.close(self._output)
        self.wait()

    @property
    def stderr(self):
        return self._errors.read_text()

    @property
    def prose(self):
        """The same on one line, wherever it was wrapped."""
        return " ".join(self.stderr.split())

    @property
    def report(self):
        return json.loads(self._report.read_text())

    @property
    def calls(self):
        """The emulated products, by routine."""
        counts = {}
        for row in self.report["rows"]:
            counts[row["routine"]] = counts.get(row["routine"], 0) + row["calls"]
        return counts

    @property
    def native(self):
        return {(row["operator"], row["reason"]) for row in self.report["native"]}


def require_client():
    if sys.platform != "linux":
        pytest.skip("sgemmcube blas runs only on Linux")
    return _blas.client_library()
