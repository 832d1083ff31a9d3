"""SciPy, scikit-learn and the manual's solver show the error of the arithmetic that they run on."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from doctest import ELLIPSIS, NORMALIZE_WHITESPACE, OutputChecker

import pytest
from blas_support import from_debian, reference_lapack
from support import ROOT

pytestmark = pytest.mark.slow

# At most some 300 times FP32's unit roundoff, and at least a fiftieth of FP16's.
LIKE_FP32, LIKE_FP16 = 2e-5, 1e-5

ERROR = r"error: (\S+)"

PRELUDE = """
import json
import numpy as np
rng, errors = np.random.default_rng(0), {}
def wide(x):
    return x.astype(np.result_type(x, np.float64))
def record(name, x, exact):
    errors[name] = float(np.linalg.norm(x - exact) / np.linalg.norm(exact))
"""
NUMPY = """
a, b = rng.uniform(-1, 1, (2, 200, 200)).astype(np.float32)
record("matmul", a @ b, wide(a) @ wide(b))
record("gram", a.T @ a, wide(a).T @ wide(a))
record("stack", np.stack([a, b]) @ b, wide(np.stack([a, b])) @ wide(b))
record("einsum", np.einsum("ij,kj", a, b, optimize=True), wide(a) @ wide(b).T)
record("complex", (a + 1j * b) @ (b + 1j * a), wide(a + 1j * b) @ wide(b + 1j * a))
"""
SCIPY = """
from scipy import linalg
n = 200
real, imag, b = rng.uniform(-1, 1, (3, n, n)).astype(np.float32)
for a in real, real + 1j * imag:
    kind = a.dtype.kind
    definite = (wide(a) @ wide(a).conj().T / n + np.eye(n) / 2).astype(a.dtype)
    p, l, u = map(wide, linalg.lu(a))
    record(f"lu {kind}", p @ l @ u, a)
    r = wide(linalg.cholesky(definite))
    record(f"cholesky {kind}", r.conj().T @ r, definite)
    q, r = map(wide, linalg.qr(a))
    record(f"qr {kind}", q @ r, a)
    for name, m in [("solve", definite + np.triu(a, 1) / n), ("definite solve", definite)]:
        record(f"{name} {kind}", wide(m) @ linalg.solve(m, b.astype(a.dtype)), b)
    record(f"inv {kind}", wide(m) @ linalg.inv(m, assume_a="gen"), np.eye(n))
    record(f"lstsq {kind}", wide(m) @ linalg.lstsq(m, b)[0], b)
    u, s, v = map(wide, linalg.svd(a))
    record(f"svd {kind}", u * s @ v, a)
    s, v = map(wide, linalg.eigh(definite, driver="evd"))
    record(f"eigh {kind}", v * s @ v.conj().T, definite)
"""
SCIKIT_LEARN = """
import warnings
from sklearn.cluster import KMeans
from sklearn.neural_network import MLPRegressor
warnings.simplefilter("ignore")
x = rng.uniform(-1, 1, (1500, 64)).astype(np.float32)
means = KMeans(8, n_init=1, max_iter=5, random_state=0).fit(x)
# Points that lie a hundred-thousandth of the way to one side of the midpoint of two centres
p, q = wide(means.cluster_centers_[:2])
sides = rng.choice([-1, 1], (1500, 1))
across = x - np.outer(x @ (p - q), p - q) / ((p - q) @ (p - q))
means.cluster_centers_[2:] = 100
labels = means.predict(((p + q) / 2 + 1e-5 * sides * (p - q) + across).astype(np.float32))
record("k-means", 1 - 2 * labels, sides[:, 0])
net = MLPRegressor(hidden_layer_sizes=[32], max_iter=2, random_state=0).fit(x, x[:, :4])
(w1, w2), (b1, b2) = map(wide, net.coefs_), net.intercepts_
record("mlp", net.predict(x), np.maximum(wide(x) @ w1 + b1, 0) @ w2 + b2)
"""


@pytest.fixture
def run_script(blas, tmp_path):
    def run_script(body, *flags):
        (tmp_path / "script.py").write_text(f"{PRELUDE}{body}print(json.dumps(errors))")
        command = blas(*flags, sys.executable, "script.py")
        assert command.status == 0, command.stderr
        return command, json.loads(command.stdout)

    return run_script


def assert_shows_each_arithmetic(run_script, body, *flags):
    command, errors = run_script(body, *flags)
    _, fp16_errors = run_script(body, *flags, "--scheme", "fp16x1", "--no-measure")
    for name, error in errors.items():
        assert error < LIKE_FP32, name
        assert fp16_errors[name] > max(LIKE_FP16, 20 * error), name
    assert {reason for _, reason in command.native} <= {"double precision"}
    return command


def test_numpy(run_script):
    command = assert_shows_each_arithmetic(run_script, NUMPY)
    assert set(command.calls) == {"sgemm", "ssyrk", "cgemm"}


def test_scipys_factorisations_are_named_and_then_served_by_lapack(run_script):
    pytest.importorskip("scipy", reason="SciPy is missing: pip install scipy")
    lapack = reference_lapack()
    command, _ = run_script(SCIPY, "--lapack", "none")
    assert {name for name, _ in command.native} >= {"sgetrf", "spotrf", "sgeqrf", "cgetrf"}
    assert "leave out --lapack none" in command.prose

    command = assert_shows_each_arithmetic(run_script, SCIPY)
    assert f"came from {lapack}" in command.prose
    assert {"sgetrf > sgemm", "spotrf > ssyrk", "cgeqrf > ctrmm"} <= set(command.calls)
    assert all(row["layer"].startswith("script.py:") for row in command.report["rows"])


def test_the_reference_lapack_is_not_said_to_bypass_the_blas_at_any_order(run_script):
    pytest.importorskip("scipy", reason="SciPy is missing: pip install scipy")
    body = """
from scipy import linalg
for n in 2, 64, 65, 100, 128, 129:
    a = rng.uniform(-1, 1, (n, n)).astype(np.float32)
    for routine in linalg.ldl, linalg.lu, linalg.qr, linalg.inv, linalg.svdvals, linalg.eigvalsh:
        routine(a)
    linalg.ldl(a + 1j * a.T, hermitian=False)
"""
    command, _ = run_script(body, "--lapack", reference_lapack())
    assert {reason for _, reason in command.native} == {"too small for level 3"}


def test_scikit_learn_with_its_openmp_threads(run_script, monkeypatch):
    pytest.importorskip("sklearn", reason="scikit-learn is missing: pip install scikit-learn")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    command = assert_shows_each_arithmetic(run_script, SCIKIT_LEARN)
    assert any(".so" in row["layer"] for row in command.report["rows"])  # no Python line


def test_the_guide_runs_as_it_is_printed(blas, tmp_path):
    from_debian("gfortran", "gfortran")
    from_debian("libopenblas-dev", "./libopenblas.so")
    lapack = reference_lapack()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    page = (ROOT / "docs" / "guides" / "solver.md").read_text(encoding="utf-8")
    page = page.replace("/usr/lib/x86_64-linux-gnu/lapack/liblapack.so.3", str(lapack))
    sessions = "".join(re.findall(r"^```shell-session\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    steps = re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", sessions, re.MULTILINE)
    assert len(steps) > 5
    for line, shown in steps:
        words = shlex.split(line)
        if words[0] == "sgemmcube":
            command = blas(*words[2:])
            printed = command.stdout + command.stderr
        else:
            shell = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, check=True)
            printed = shell.stdout.decode()
        if words[0] != "sgemmcube":  # the native error depends on the CPU
            assert all(5e-8 < float(x) < 3e-7 for x in re.findall(ERROR, printed))
            shown = re.sub(ERROR, "error: ...", shown)
        flags = ELLIPSIS | NORMALIZE_WHITESPACE
        assert OutputChecker().check_output(shown, printed, flags), printed
