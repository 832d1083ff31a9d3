import json
import os
import subprocess
import sys

import pytest

import sgemmcube
from sgemmcube.cli import COMMANDS, info, main


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert command in cli("--help").out
    assert cli([command, "--help"]).out.startswith(f"usage: sgemmcube {command}")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required: COMMAND"),
        ("divide", "invalid choice"),
        ("info --jsn", "--jsn"),
        ("compare absent.npy absent.npy", "absent.npy: No such file"),
        ("compare . .", ".: Is a directory"),
    ],
)
def test_a_mistake_is_one_line(cli, line, cause):
    assert cause in cli(line, status=2).err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 2, "out of memory"),
        (ModuleNotFoundError(name="dask.array"), 2, 'pip install ".[cluster]"'),
    ],
)
def test_what_any_command_may_meet(cli, monkeypatch, error, status, message):
    def run(_):
        raise error

    monkeypatch.setattr(info, "run", run)
    assert message in cli("info", status).err


def test_a_closed_pipe_ends_the_program_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "sgemmcube", "info"]
        finished = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (finished.returncode, finished.stderr) == (141, b"")


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_stream_that_was_closed_at_the_start_changes_no_status(monkeypatch, capsys, stream):
    monkeypatch.setattr(sys, stream, None)
    assert main(["--version"]) == 0
    assert main(["no-such-command"]) == 2
    assert "error" not in capsys.readouterr().out


def test_parsing_loads_no_extra():
    code = "import sys, sgemmcube.cli as cli; cli.main(['--version']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sgemmcube.cli.compare" in loaded
    assert not {"matplotlib", "rich", "scipy", "dask", "torch"} & set(loaded)


def test_info_names_the_kernel_and_the_blas(cli):
    document = json.loads(cli("info --json").out)
    assert document["isa"] == sgemmcube.info()["isa"]
    text = cli("info").out
    for fact in (document["isa"], document["cpu"], document["blas"]["name"]):
        assert fact
        assert fact in text
