"""The status that an exit handler is told is the one that the process then has."""

import subprocess
import sys

import pytest
from support import ROOT

WATCHER = f"""\
import atexit, runpy, sys
module = runpy.run_path({str(ROOT / "sgemmcube/cli/startup/exit_status.py")!r})
status = module["watch_exit_status"]()
atexit.register(lambda: print(status()))
"""


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["program.py"], ["-m", "program"]])
@pytest.mark.parametrize(
    ("code", "status"),
    [
        ("pass", 0),
        ("sys.exit()", 0),
        ("sys.exit(3)", 3),
        ("raise SystemExit(-1)", 255),
        ("raise SystemExit('no data')", 1),
        ("try: sys.exit(4)\nexcept SystemExit as error: assert error.code == 4", 0),
        ("try: sys.exit(4)\nexcept SystemExit as error: error.code = 5; raise", 5),
        ("import threading; threading.Thread(target=sys.exit, args=[6]).start()", 0),
        ("sys.excepthook = lambda *_: None; 1 / 0", 1),
        ("sys.excepthook = lambda *_: sys.exit(130); raise KeyboardInterrupt", 130),
        ("raise KeyboardInterrupt", -2),
        ("import code; code.InteractiveInterpreter().runsource('1 / 0')", 0),
    ],
)
def test_however_a_program_ends(tmp_path, arguments, code, status):
    (tmp_path / "program.py").write_text(WATCHER + code)
    command = [sys.executable, "-S", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert int(result.stdout) == result.returncode == status
