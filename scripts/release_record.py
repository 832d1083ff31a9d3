"""Record what a release offered, for tests/releases/ to hold every later commit to.

    python scripts/release_record.py COMMIT

builds that commit in a temporary folder, and writes tests/releases/COMMIT.json. The record has the
documented names, flags and JSON keys, digests of seeded results, and files that the release wrote.
"""

import base64
import contextlib
import hashlib
import importlib
import inspect
import io
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import sgemmcube
from sgemmcube import _arithmetic, cli

MODULES = ["", ".analysis", ".ascend", ".methods", ".probe", ".reference", ".torch"]
STORED_FILES = ["c.npy", "c.npz", "c.mtx", "c.mtx.gz", "c.csv", "c.tsv", "c.txt"]

QUICK_DOCUMENTS = [
    "info --json",
    "model 64 64 64 --json",
    "compare a.npy identity.npy --result a.npy --json",
    "probe read probe --json",
    "probe explain a.npy identity.npy a.npy --json",
]
SLOW_DOCUMENTS = [
    "reproduce --only bound --out results",
    "blas --measure --report report.json PYTHON numpy_program.py",
    "run --measure --report report.json torch_program.py",
    "torch.compare",
]
"""The commands that give JSON, and the one function."""

PROGRAMS = {
    "numpy_program.py": "import numpy; x = numpy.ones((40, 40), 'f'); x @ (x + 1e-4) @ (x / 1e9)",
    "torch_program.py": "import torch; x = torch.ones(4, 4); x @ (x / 1e9); x.det()",
}

CORRECTED = {"6ddf476": ("methods.ozaki_2(", "methods.cutlass_3xtf32(a, b")}
"""The beginnings of the calls whose results in a release were wrong, and so are not recorded."""

REMOVED = {"sgemmcube.TensorCore"}
"""Documented names that are gone. CHANGELOG.md gives the upgrade step for each."""


def seeded_matrix(seed: int, rows: int, columns: int, binades: int) -> np.ndarray:
    """NumPy promises the raw bits of a generator for ever, but not its distributions."""
    bits = np.random.PCG64(seed).random_raw((rows, columns))
    fractions = (bits >> 40).astype(np.float32) / 2**23 - 1
    return np.ldexp(fractions, (bits % binades).astype(np.int32) - binades // 2)


@cache
def _names() -> dict[str, Any]:
    """What a recorded call may use. k has two groups of blocks, and ends inside a fractal."""
    public = {name: getattr(sgemmcube, name) for name in (*sgemmcube.__all__, "methods", "probe")}
    a, b = seeded_matrix(1, 18, 2904, 8), seeded_matrix(2, 2904, 17, 8)
    return public | {"a": a, "b": b, "wide": seeded_matrix(3, 24, 24, 100)}


def digest(call: str) -> str:
    """Run a call, given as Python text, and abridge the bits of its result."""
    result = np.ascontiguousarray(eval(call, _names()))
    return hashlib.sha256(result.tobytes()).hexdigest()[:16]


def calls() -> Iterator[str]:
    """Yield a call for every mode, scheme, range policy, engine, word format and method."""
    from sgemmcube.methods._catalog import METHODS

    for mode, scheme in itertools.product(_arithmetic.MODES, _arithmetic.SCHEMES):
        yield f"gemm(a, b, {mode!r}, scheme={scheme!r})"
    yield from (f"gemm(wide, wide, range_policy={x!r})" for x in ("saturate", "rescale"))
    yield "gemm(a, b, scale_exponent=9, blocking=Blocking(32, 48, 32, 7), alpha=0.3)"
    yield from ("hgemm(a, b)", "split(a)", "probe.inputs()[0]", "probe.inputs()[1]")
    for name, word in _arithmetic.WORD_FORMATS.items():
        yield from (f"round_to(a, {name!r}, {x!r})" for x in _arithmetic.ROUNDINGS)
        words = f"round_to(a, {name!r}), round_to(b, {name!r})"
        for engine in (x for x, steps in _arithmetic.ENGINES.items() if word in steps):
            yield f"mma({words}, engine={engine!r}, word_format={name!r})"
    yield from (f"gemm(a, b, engine={engine!r})" for engine in _arithmetic.ENGINES)
    for method in METHODS.values():
        options = "".join(f", {key}={value!r}" for key, value in method.options.items())
        yield f"methods.{method.function.__name__}(a, b{options})"
    yield "methods.cutlass_3xtf32(a[:, :2896], b[:2896])"
    yield "methods.complex_product(a + 1j * a[::-1], b - 1j * b[:, ::-1])"


def is_received(value: object) -> bool:
    """Say whether users only receive it, and never build one: a record with Attributes, or Run."""
    sections = set(re.findall(r"(\w+)\n *---", value.__doc__ or ""))
    return ("Attributes" in sections and "Parameters" not in sections) or value.__name__ == "Run"


def parameters(value: object) -> list[str]:
    """Spell each parameter of a function or class, with its place, and "=" if it is optional."""
    is_exception = inspect.isclass(value) and issubclass(value, Exception)
    if not callable(value) or is_exception or is_received(value):
        return []
    return [
        f"{'*' if x.kind is x.KEYWORD_ONLY else place}:{x.name}"
        + ("" if x.default is x.empty else "=")
        for place, x in enumerate(inspect.signature(value).parameters.values())
    ]


def attributes(value: object) -> list[str]:
    """Name the public attributes of a class and of its bases, each after a dot."""
    bases = [x for x in getattr(value, "__mro__", ()) if x.__module__.startswith("sgemmcube")]
    names = {name for x in bases for name in (*vars(x), *getattr(x, "__annotations__", ()))}
    return sorted(f".{name}" for name in names if name[0] != "_")


def printed(*arguments: object) -> str:
    """Run a command of the command line, and return its output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        cli.main([str(x) for x in arguments])
    return output.getvalue()


def flags(command: str) -> list[str]:
    """Return those that a command's help defines."""
    help_text = printed(*command.split(), "--help")
    return sorted(set(re.findall(r"^  (?:-\w[^,\n]*, )?(--[\w-]+)", help_text, re.MULTILINE)))


def document(command: str) -> str:
    """Return the JSON that a command gives, on the files of `write_inputs`."""
    if command == "torch.compare":
        import torch

        from sgemmcube.torch import compare

        torch.manual_seed(0)
        return compare(torch.nn.Linear(4, 4), (torch.ones(2, 4),)).to_json()
    arguments = [sys.executable if word == "PYTHON" else word for word in command.split()]
    if "--json" in arguments:
        return printed(*arguments)
    subprocess.run([sys.executable, "-m", "sgemmcube", *arguments], check=True, capture_output=True)
    return Path("report.json" if "--report" in arguments else "results/results.json").read_text()


def json_keys(command: str) -> list[str]:
    """Return the path of every key of a command's document."""

    def paths(value: object, prefix: str) -> Iterator[str]:
        for key, item in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            yield from paths(item, f"{prefix}{key}.")
        for item in value if isinstance(value, list) else ():
            yield from paths(item, prefix)

    return sorted(set(paths(json.loads(document(command)), "")))


def write_inputs() -> None:
    """Write the files that the recorded commands read: matrices, programs and an answered probe."""
    for name, text in PROGRAMS.items():
        Path(name).write_text(text)
    np.save("a.npy", stored_matrix())
    np.save("identity.npy", np.eye(3))
    printed("probe", "write", "probe")
    np.save("probe/d.npy", sgemmcube.mma(*sgemmcube.probe.inputs(), engine="h100"))


def stored_files() -> Iterator[tuple[str, str]]:
    """Yield the name and the content, in Base64, of `stored_matrix` in each format."""
    for name in STORED_FILES:
        printed("multiply", "a.npy", "identity.npy", "-o", name, "--scheme", "bf16x9")
        yield name, base64.b64encode(Path(name).read_bytes()).decode()


def stored_matrix() -> np.ndarray:
    """The matrix that every stored file holds."""
    return seeded_matrix(4, 2, 3, 20)


def record(commit: str) -> dict[str, Any]:
    """Describe the sgemmcube that is imported. It writes files in the working directory."""
    modules = [importlib.import_module(f"sgemmcube{name}") for name in MODULES]
    public = {f"{x.__name__}.{name}": getattr(x, name) for x in modules for name in x.__all__}
    actions = re.findall(r"^    (write|read|explain)\b", printed("probe", "--help"), re.MULTILINE)
    commands = [x for x in cli.COMMANDS if x != "probe"] + [f"probe {x}" for x in actions]
    offered = (*commands, *(name.removeprefix("sgemmcube.") for name in public))
    documents = [x for x in QUICK_DOCUMENTS + SLOW_DOCUMENTS if x.startswith(offered)]
    write_inputs()
    return {
        "names": {name: parameters(x) + attributes(x) for name, x in public.items()},
        "flags": {command: flags(command) for command in commands},
        "keys": {command: json_keys(command) for command in documents},
        "bits": {x: digest(x) for x in calls() if not x.startswith(CORRECTED.get(commit, ()))},
        "files": dict(stored_files()),
        "probe.json": Path("probe/probe.json").read_text(),
        "results.json": json.dumps(json.loads(Path("results/results.json").read_text())),
    }


def as_text(sections: dict[str, Any]) -> str:
    """Write JSON with one line for each entry of a section."""

    def section(value: object) -> str:
        if not isinstance(value, dict):
            return json.dumps(value)
        lines = (f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + "\n}"

    return "{" + ",\n".join(f'"{name}": {section(x)}' for name, x in sections.items()) + "}\n"


def build_and_record(commit: str) -> None:
    """Build the commit, and run this script again with that build imported."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "--extract"], input=archive, cwd=folder, check=True)
        python = partial(subprocess.run, cwd=folder, env=os.environ | {"PYTHONPATH": folder})
        python([sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"], check=True)
        python([sys.executable, __file__, commit, "--as-imported"], check=True)


if __name__ == "__main__":
    commit = sys.argv[1]
    if "--as-imported" in sys.argv:
        records = Path(__file__).parents[1] / "tests" / "releases"
        (records / f"{commit}.json").write_text(as_text(record(commit)))
    else:
        build_and_record(commit)
