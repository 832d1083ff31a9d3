"""`sgemmcube run` as a user starts it. A start loads PyTorch, so a test checks several things."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

import sgemmcube
from sgemmcube._host.supervisor import supervise
from sgemmcube.cli import main

PRODUCT = "import torch\nx = torch.full((4, 4), 1e-6)\ny = x @ x\n"
RUN = [sys.executable, "-m", "sgemmcube", "run", "--report", "report.json"]


def needs_pytorch(test):
    skip = pytest.mark.skipif(not find_spec("torch"), reason="make test-all installs PyTorch")
    return pytest.mark.slow(skip(test))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def write(code, name="script.py"):
    """Write a program that computes PRODUCT, on its line 3, and then runs `code`."""
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(PRODUCT + textwrap.dedent(code))


def start(line, **options):
    pipe = subprocess.PIPE
    return subprocess.Popen([*RUN, *line.split()], stdout=pipe, stderr=pipe, text=True, **options)


def finish(process):
    """Return the exit status, the output, and the report with the calls of each layer."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    report = json.loads(Path("report.json").read_text())
    assert report["exit_status"] == process.returncode
    assert ("The program failed" in report["verdict"]) == bool(process.returncode)
    calls = {row["layer"]: row["calls"] for row in report["rows"]}
    return SimpleNamespace(status=process.returncode, out=out, err=err, report=report, calls=calls)


def run(line="script.py"):
    return finish(start(line))


SURROUNDINGS = """
    import os, signal, sys
    main = sys.modules["__main__"]
    print(__name__, __file__, __package__, __spec__ and __spec__.name, type(__loader__))
    print(vars(main) is globals(), sorted(globals()), sys.argv, sys.path, sys.flags)
    print(sorted(os.environ.items()), signal.getsignal(signal.SIGTERM))
    print(getattr(sys.modules.get("sitecustomize"), "OWNER", None))
"""


@needs_pytorch
@pytest.mark.parametrize(
    ("line", "as_python", "file"),
    [
        ("script.py -- --help --mode x", None, "script.py"),
        ("-m package --measure -- -m", None, "package/__main__.py"),
        ("package 1", None, "package/__main__.py"),
        ("train-model 1", "{folder}/bin/train-model 1", "bin/train-model"),
    ],
)
def test_the_program_sees_what_it_sees_under_python(line, as_python, file, tmp_path, monkeypatch):
    write(SURROUNDINGS, file)
    Path(file).write_text(f"#!{sys.executable}\n{Path(file).read_text()}")
    Path(file).chmod(0o755)
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("OWNER = 'the user'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    # Importing threadpoolctl and PyTorch's compiler would set these.
    monkeypatch.setenv("KMP_DUPLICATE_LIB_OK", "True")
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)

    words = (as_python or line).format(folder=tmp_path).split()
    native = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    result = run(line)
    assert (result.status, result.out) == (0, native.stdout)
    assert result.out.endswith("the user\n")
    (layer,) = result.calls
    assert layer.endswith(f"{file}:4")


@needs_pytorch
def test_the_block_lasts_as_long_as_the_program():
    write("""
        import atexit, os, sys, threading
        class Net(torch.nn.Linear):
            pass
        def after_the_last_line(file):
            threading.main_thread().join()
            x @ x
            print(sys.argv, os.path.exists(file))
        def at_exit():
            Net(4, 4)(x)
            torch.save(Net(4, 4), "model.pt")
            sys.stderr.close()
        atexit.register(at_exit)
        threading.Thread(target=after_the_last_line, args=[__file__]).start()
        os.mkdir("elsewhere")
        os.chdir("elsewhere")
        log = open("log.txt", "w")
        log.write("never closed")
    """)
    result = run("script.py 1")
    assert (result.status, result.out) == (0, "['script.py', '1'] True\n")
    assert result.calls == {"script.py:3": 1, "script.py:10": 1, "Net": 1}
    assert b"__main__\nNet" in Path("elsewhere/model.pt").read_bytes()
    assert Path("elsewhere/log.txt").read_text() == "never closed"
    assert "--range-policy ignore" in result.err


WORKER = """
    import dataclasses, multiprocessing, os, signal, subprocess, sys
    @dataclasses.dataclass
    class Result:
        value: float
    def work(_=None):
        return Result(float((x + 1 / 3).mm(x + 1 / 3)[0, 0]))
    def work_and_end(end):
        work()
        os._exit(0) if end == "_exit" else os.kill(os.getpid(), signal.SIGKILL)
"""


@needs_pytorch
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_workers_are_emulated_and_counted_however_they_end(method, tmp_path, monkeypatch):
    main = """
    if __name__ == "__main__":
        context, expected = multiprocessing.get_context(sys.argv[1]), work()
        with context.Pool(1) as pool:  # which terminates it
            print(pool.map(work, range(3)) == [expected] * 3)
        loader = torch.utils.data.DataLoader(
            range(2), num_workers=1, collate_fn=work, multiprocessing_context=context
        )
        print(list(loader) == [expected] * 2, flush=True)
        for end in ("_exit", "kill") if sys.argv[1] != "spawn" else ():
            worker = context.Process(target=work_and_end, args=[end])
            worker.start()
            worker.join()
        if not os.fork():
            work()
            sys.exit()
        os.wait()
    """
    write(WORKER + main)
    Path("tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    result = run(f"--scheme fp16x1 script.py {method}")
    assert (result.status, result.out, result.report["unseen"]) == (0, "True\nTrue\n", [])
    assert result.calls["script.py:10"] == (7 if method == "spawn" else 9)
    assert result.err.count("script.py:10") == 1
    assert not list(Path("tmp").glob("sgemmcube*"))


@needs_pytorch
def test_each_python_that_the_program_starts_is_emulated_or_named():
    Path("child.py").write_text(
        "import os, sys, threading\n"
        "print(os.environ.get('PYTHONPATH'), 'SGEMMCUBE_RUN' in os.environ, flush=True)\n"
        "def work():\n"
        "    import sgemmcube.torch, torch; torch.ones(2, 2) @ torch.ones(2, 2)\n"
        "if 'threaded' in sys.argv:\n"
        "    threading.Thread(target=work).start()\n"
        "work()\n"
    )
    write("""
        import os, subprocess, sys
        python = sys.executable
        if "restarted" in sys.argv:
            subprocess.run([python, "-I", "-c", ""], check=True)
            sys.exit()
        subprocess.run([python, "child.py", "threaded"], env={}, check=True)
        os.environ["PYTHONPATH"] += ":more"
        grandchild = f"import os; os.system('{python} child.py')"
        subprocess.run([python, "-c", grandchild], check=True)
        subprocess.run([python, "-c", "import sys; print('torch' in sys.modules)"], check=True)
        broken = "import sys; sys.modules['threadpoolctl'] = None; import torch; print('ran')"
        subprocess.run([python, "-c", broken], check=True)
        os.execv(python, [python, *sys.argv, "restarted"])
    """)
    result = run()
    assert (result.status, result.out) == (0, f"None False\n{ROOT}:more False\nFalse\nran\n")
    assert {Path(layer).name: n for layer, n in result.calls.items()} == {
        "script.py:3": 2,
        "child.py:4": 3,
    }
    broken, isolated = result.report["unseen"]
    assert isolated == f"process {Path(sys.executable).name} -I"
    assert "ModuleNotFoundError" in broken
    assert (isolated in result.report["verdict"], result.report["accurate"]) == (True, None)


@needs_pytorch
@pytest.mark.parametrize(
    ("flags", "function", "name"),
    [
        (
            "--scheme fp16x1 --range-policy rescale",
            lambda x: sgemmcube.gemm(x, x, scheme="fp16x1", range_policy="rescale"),
            "gemm(range_policy='rescale', scheme='fp16x1')",
        ),
        (
            "--method triton:bf16x3 --threads 1",
            lambda x: sgemmcube.methods.triton(x, x, precision="bf16x3"),
            "triton:bf16x3",
        ),
    ],
)
def test_flags_choose_the_arithmetic(flags, function, name):
    write("print(y[0, 0].item())")
    result = run(f"--measure {flags} script.py")
    assert float(result.out) == function(np.full((4, 4), 1e-6, np.float32))[0, 0]
    assert result.report["arithmetic"] == name
    (row,) = result.report["rows"]
    assert row["error"] > 10 * row["sgemm_error"]


@needs_pytorch
@pytest.mark.parametrize(
    ("code", "status", "messages"),
    [
        (
            "import warnings; warnings.warn('mine'); x.double() @ x.double(); raise SystemExit(7)",
            7,
            ["script.py:4: UserWarning: mine", "sgemmcube: warning: these ran natively"],
        ),
        ("raise SystemExit('no data')", 1, ["no data\n"]),
        ("import os; os._exit(3)", 3, []),
        ("import os; os.kill(os.getpid(), 9)", -signal.SIGKILL, ["SIGKILL"]),
        ("x @ (x + 1e6)", 1, ['last):\n  File "{script}", line 4', "RangeError: {script}:4, forw"]),
        ("torch._C.TensorBase.__new__(torch.nn.Parameter, x)", 1, ["under a dispatch mode"]),
    ],
)
def test_however_it_ends_there_is_a_report(code, status, messages, tmp_path):
    write(code)
    result = run("--range-policy check script.py")
    assert (result.status, result.out, result.calls["script.py:3"]) == (status, "", 1)
    for message in [*messages, "script.py:3  "]:
        assert message.format(script=tmp_path / "script.py") in result.err


@needs_pytorch
def test_the_program_may_come_from_standard_input():
    program = f"{PRODUCT}import sys; print(sys.argv, sys.path[:1])"
    result = subprocess.run([*RUN, "-", "1"], input=program, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "['-', '1'] ['']\n")
    assert "<stdin>:3" in result.stderr


WAIT = """
import time
try:
    print("ready", flush=True)
    time.sleep(300)
finally:
    print("cleaned up")
"""
# As frameworks do: call the earlier handler too, if there was one, and end in good order.
OWN_HANDLER = """
import signal, sys
def stop(*args):
    if callable(earlier):
        earlier(*args)
    sys.exit(5)
earlier = signal.signal(signal.SIGTERM, stop)
"""
RESTORED_HANDLER = f"{OWN_HANDLER}signal.signal(signal.SIGTERM, earlier)"


@needs_pytorch
@pytest.mark.parametrize(
    ("number", "code", "status", "out"),
    [
        (signal.SIGINT, "", 130, "cleaned up\n"),
        (signal.SIGTERM, "", -signal.SIGTERM, ""),
        (signal.SIGTERM, OWN_HANDLER, 5, "cleaned up\n"),
        (signal.SIGTERM, RESTORED_HANDLER, -signal.SIGTERM, ""),
    ],
    ids=["Ctrl-C", "SIGTERM", "its own handler", "a restored handler"],
)
def test_a_signal_does_what_it_does_to_python_after_a_report(number, code, status, out):
    # A shell's background job inherits an ignored SIGINT.
    write(f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}{WAIT}")
    process = start("script.py")
    assert process.stdout.readline() == "ready\n"
    process.send_signal(number)
    result = finish(process)
    assert (result.status, result.out, result.calls) == (status, out, {"script.py:3": 1})
    assert ("sgemmcube: interrupted" in result.err) == (number == signal.SIGINT)
    assert "script.py:3  " in result.err


@needs_pytorch
@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_signal_arrives_once_and_leaves_no_file(send, tmp_path, monkeypatch):
    write("""
        import signal, time
        received = []
        signal.signal(signal.SIGUSR1, lambda *_: received.append(1))
        print("ready", flush=True)
        while not received:
            time.sleep(0.001)
        time.sleep(1)
        print(len(received), flush=True)
        time.sleep(300)
    """)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    process = start("script.py", start_new_session=True)
    assert process.stdout.readline() == "ready\n"
    send(process.pid, signal.SIGUSR1)
    received = process.stdout.readline()
    send(process.pid, signal.SIGTERM)
    assert (finish(process).status, received) == (-signal.SIGTERM, "1\n")
    assert not list(tmp_path.glob("sgemmcube*"))


@pytest.mark.slow
def test_a_signal_is_passed_on_where_the_system_is_not_linux(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    command = ["sh", "-c", "sleep 1; kill -USR1 $PPID; exec sleep 9"]
    earlier = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        assert supervise(command, os.environ) == -signal.SIGUSR1
    finally:
        signal.signal(signal.SIGUSR1, earlier)


@needs_pytorch
def test_a_report_that_cannot_be_written_is_an_error_that_loses_nothing(capfd):
    Path("reports").mkdir()
    write("import os; os.rmdir('reports'); log = open('log.txt', 'w'); log.write('kept')")
    assert main(["run", "--report", "reports/report.json", "script.py"]) == 2
    assert "the report could not be written" in capfd.readouterr().err
    assert Path("log.txt").read_text() == "kept"


def test_the_program_never_runs_natively_if_pytorch_fails_to_load(tmp_path, monkeypatch, capfd):
    Path("broken").mkdir()
    Path("broken/torch.py").write_text("raise OSError('a library is missing')")
    Path("script.py").write_text("print('ran')")
    monkeypatch.syspath_prepend(tmp_path / "broken")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "broken"))
    assert main(["run", "script.py"]) == 2
    out, err = capfd.readouterr()
    assert not out
    assert "OSError: a library is missing\nThe program failed" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "SCRIPT is required"),
        ("-m", "or -m MODULE"),
        ("absent.py", "absent.py: No such file"),
        ("folder", "has no __main__.py"),
        ("sh script.py", "sh is not a Python script"),
        ("--report absent/report.json script.py", "cannot be written"),
        ("--scale-exponent 99 script.py", "99"),
        ("--method nobody script.py", "unknown method"),
        ("--method xla --mode elementwise script.py", "cannot go with --method"),
    ],
)
def test_a_mistake_stops_it_before_the_script(cli, line, cause):
    write("print('ran')")
    Path("folder").mkdir()
    assert cause in cli(f"run {line}", status=2).err


@needs_pytorch
def test_closed_streams_lose_neither_the_report_nor_the_status():
    write("""
        import os
        log = os.open("log", os.O_WRONLY | os.O_CREAT)
        os.dup2(log, 2)  # as any file may, once that number is free
        raise SystemExit(5)
    """)
    status = subprocess.call(["sh", "-c", 'exec "$@" >&- 2>&-', "sh", *RUN, "script.py"])
    [row] = json.loads(Path("report.json").read_text())["rows"]
    assert (status, row["calls"], Path("log").read_text()) == (5, 1, "")
