"""Calls of the level-3 routines, and the results that docs/blas.md promises for them.

That arithmetic is written out again here, on pairs of real and imaginary parts.
"""

import ctypes
import itertools
import pickle
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
from blas_support import SOURCES

from sgemmcube.methods import ozaki_1_fp64

SPELLINGS = [
    prefix + name
    for prefix in ("", "scipy_")
    for name in ("{0}_", "{0}_64_", "cblas_{0}", "cblas_{0}64_")
] + ["{0}", "{0}_64", "{1}", "{1}_64", "cblas_{0}_64"]  # {1} is the name in capitals
ARGUMENTS = {
    "gemm": "trans trans_b m n k alpha a b beta c",
    "gemmt": "uplo trans trans_b n k alpha a b beta c",
    "gemmtr": "uplo trans trans_b n k alpha a b beta c",
    "symm": "side uplo m n alpha a b beta c",
    "hemm": "side uplo m n alpha a b beta c",
    "syrk": "uplo trans n k alpha a beta c",
    "herk": "uplo trans n k alpha a beta c",
    "syr2k": "uplo trans n k alpha a b beta c",
    "her2k": "uplo trans n k alpha a b beta c",
    "trmm": "side uplo trans diag m n alpha a c",
    "trsm": "side uplo trans diag m n alpha a c",
}
ROUTINES = [p + name for p in "sdcz" for name in ARGUMENTS if p in "cz" or name[0] != "h"]
FLAGS = {"trans": "NTCR", "trans_b": "NTCR", "uplo": "UL", "diag": "NU", "side": "LR"}
CBLAS_BASE = {"trans": 111, "trans_b": 111, "uplo": 121, "diag": 131, "side": 141}
PADDING = 3
FP64_METHOD = partial(ozaki_1_fp64, slices=3)  # far from any native product


def from_parts(real, imag):
    z = np.empty(np.shape(real), np.result_type(real, np.complex64))
    z.real, z.imag = real, imag
    return z


def times(x, y):
    if not np.iscomplexobj(y):
        return x * y
    return from_parts(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real)


def scaled(factor, x):
    if np.iscomplexobj(x) and not factor.imag:
        return from_parts(factor.real * x.real, factor.real * x.imag)
    return times(factor, x)


def over(x, y):
    if not np.iscomplexobj(x):
        return x / y
    p, q, r, s = (np.float64(part) for part in (x.real, x.imag, y.real, y.imag))
    parts = (p * r + q * s) / (r * r + s * s), (q * r - p * s) / (r * r + s * s)
    return from_parts(*parts).astype(x.dtype)


def product(method, x, y):
    if not np.iscomplexobj(x):
        return method(x, y)
    real = method(x.real, y.real) - method(x.imag, y.imag)
    return from_parts(real, method(x.real, y.imag) + method(x.imag, y.real))


def op(x, trans):
    return {"N": x, "T": x.T, "C": x.T.conj(), "R": x.conj()}[trans]


def solve(method, t, x, side, is_lower, is_unit, unknowns):
    """Solve in place for these rows of X, or on the right for these columns."""
    is_forward = is_lower == (side == "L")
    rows, coefficients = (x, t) if side == "L" else (x.T, t.T)
    if len(unknowns) <= 32:
        order = unknowns if is_forward else unknowns[::-1]
        for done, i in enumerate(order):
            for j in order[:done]:
                rows[i] = rows[i] - times(coefficients[i, j], rows[j])
            rows[i] = rows[i] if is_unit else over(rows[i], t[i, i])
        return
    halves = [unknowns[: len(unknowns) // 2], unknowns[len(unknowns) // 2 :]]
    first, second = halves if is_forward else halves[::-1]
    solve(method, t, x, side, is_lower, is_unit, first)
    if side == "L":
        x[second] -= product(method, t[np.ix_(second, first)], x[first])
    else:
        x[:, second] -= product(method, x[:, first], t[np.ix_(first, second)])
    solve(method, t, x, side, is_lower, is_unit, second)


@dataclass
class Case:
    """One call. Its matrices hold NaN wherever the routine must not look."""

    routine: str
    spelling: str
    layout: str
    values: dict

    def __getattr__(self, name):
        return self.values.get(name)

    @classmethod
    def draw(cls, rng, routine, spelling, layout, flags, sizes):
        family, is_complex = routine[1:], routine[0] in "cz"
        dtype = np.float64 if routine[0] in "dz" else np.float32
        case = cls(routine, spelling, layout, flags | dict(zip("mnk", sizes, strict=True)))

        def uniform(*shape):
            real, imag = rng.uniform(-1, 1, (2, *shape)).astype(dtype)
            return from_parts(real, imag) if is_complex else real

        def scalar(specials, is_real):
            x = uniform(1)
            x[0] = rng.choice([x[0], x[0], x[0].real, *specials])
            return x[0].real if is_real else x[0]

        m, n, k = sizes
        m = n if family.startswith("gemmt") else m
        if family.startswith("gemm"):
            a, b, c = op(uniform(m, k), case.trans), op(uniform(k, n), case.trans_b), uniform(m, n)
        elif family.endswith("k"):
            a, b, c = op(uniform(n, k), case.trans), op(uniform(n, k), case.trans), uniform(n, n)
        else:
            order = m if case.side == "L" else n
            a, b, c = uniform(order, order), uniform(m, n), uniform(m, n)
            a = a / 8 + np.eye(order, dtype=dtype)
        alpha = scalar([1, -1], family == "herk")
        beta = scalar([0, 1], family.startswith("her"))
        if case.uplo:
            triangular = c if family.endswith(("k", "t", "tr")) else a
            triangular[~case.triangle(triangular)] = np.nan
            if family[0] == "h":
                np.fill_diagonal(triangular.imag, np.nan)
            if case.diag == "U":
                np.fill_diagonal(a, np.nan)
        if not beta and not family.startswith("tr"):
            c[...] = np.nan
        case.values.update(a=a, b=b, c=c, alpha=alpha, beta=beta)
        return case

    def triangle(self, x):
        return (np.tril if self.uplo == "L" else np.triu)(np.ones(x.shape, bool))

    def stored(self, x):
        """The matrix as the program holds it, with padding, and its leading dimension."""
        runs = x.T if self.layout == "C" else x
        return np.pad(runs, [(0, 0), (0, PADDING)], constant_values=77), runs.shape[1] + PADDING

    def as_arguments(self):
        is_cblas = "cblas" in self.spelling
        integer = ctypes.c_int64 if "64" in self.spelling else ctypes.c_int32

        def size(x):
            return integer(x) if is_cblas else bytes(integer(x))

        arguments = [101 + (self.layout == "C")] * is_cblas
        for name in ARGUMENTS[self.routine[1:]].split():
            x = self.values[name]
            if name in FLAGS:
                arguments += [CBLAS_BASE[name] + FLAGS[name].index(x) if is_cblas else x.encode()]
            elif name in "mnk":
                arguments += [size(x)]
            elif name in "abc":
                stored, stride = self.stored(x)
                arguments += [stored.tobytes(), size(stride)]
            else:
                by_value = is_cblas and not np.iscomplexobj(x)
                arguments += [np.ctypeslib.as_ctypes_type(x.dtype)(x) if by_value else x.tobytes()]
        return arguments

    def expected(self, method):
        """`method` is for FP32. FP64 has the one that `run_cases` asks for."""
        method = FP64_METHOD if self.routine[0] in "dz" else method
        family, a, b, c = self.routine[1:], self.a, self.b, self.c
        mirror = "C" if family[0] == "h" else "T"

        def update(alpha, x, y, beta, c):
            result = scaled(alpha, product(method, x, y))
            return result + scaled(beta, c) if beta else result

        def with_real_diagonal(x):
            if family[0] == "h":
                np.fill_diagonal(x.imag, 0)
            return x

        def by_side(matrix, other):
            return (matrix, other) if self.side == "L" else (other, matrix)

        def factors(x, y):
            return (x, op(y, mirror)) if self.trans in "NR" else (op(x, mirror), y)

        if family.startswith("gemm"):
            result = update(self.alpha, op(a, self.trans), op(b, self.trans_b), self.beta, c)
            return np.where(self.triangle(c), result, c) if self.uplo else result
        if family in ("symm", "hemm"):
            full = with_real_diagonal(np.where(self.triangle(a), a, op(a, mirror)))
            return update(self.alpha, *by_side(full, b), self.beta, c)
        if family.endswith("k"):
            result = update(self.alpha, *factors(a, b if "2" in family else a), self.beta, c)
            if "2" in family:
                alpha = self.alpha.conjugate() if family[0] == "h" else self.alpha
                result = update(alpha, *factors(b, a), np.float32(1), result)
            return np.where(self.triangle(c), with_real_diagonal(result), c)
        t = np.where(self.triangle(a), a, 0)
        if self.diag == "U":
            np.fill_diagonal(t, 1)
        t = op(t, self.trans)
        if family == "trmm":
            return update(self.alpha, *by_side(t, c), 0, c)
        x, is_lower = scaled(self.alpha, c), not np.triu(t, 1).any()
        solve(method, t, x, self.side, is_lower, self.diag == "U", np.arange(len(t)))
        return x


def draw_cases(rng, routine):
    """Every choice of flags in both layouts, until every spelling has had its turn."""
    names = [name for name in ARGUMENTS[routine[1:]].split() if name in FLAGS]
    unknown = set()
    if routine[0] in "cz" and routine.endswith("k"):
        unknown = {"R", "T" if routine[1] == "h" else "C"}
    spellings = {"C": itertools.cycle(SPELLINGS)}
    spellings["R"] = itertools.cycle(x for x in SPELLINGS if "cblas" in x)
    choices = [x for x in itertools.product(*map(FLAGS.get, names)) if unknown.isdisjoint(x)]
    for letters, layout in itertools.product(choices * -(-len(SPELLINGS) // len(choices)), "CR"):
        flags = dict(zip(names, letters, strict=True))
        sizes = 5, 3, 19
        if routine.endswith("trsm"):  # 65 splits into 32 and 33, and the latter once more
            order = 65 if routine == "strsm" else 33
            sizes = (order, 2, 0) if flags["side"] == "L" else (2, order, 0)
        yield Case.draw(rng, routine, next(spellings[layout]), layout, flags, sizes)


def run_cases(blas, tmp_path, cases, *flags):
    """Return each case's C, with its padding, once all else has been seen to be unchanged."""
    calls = [
        (case.spelling.format(case.routine, case.routine.upper()), case.as_arguments())
        for case in cases
    ]
    file = tmp_path / "calls.pickle"
    file.write_bytes(pickle.dumps(calls))
    command = blas(
        "--fp64", "ozaki_1:3", *flags, sys.executable, "-S", SOURCES / "call_routines.py", file
    )
    assert command.status == 0, command.stderr
    assert command.native == set()
    for case, (_, arguments), after in zip(
        cases, calls, pickle.loads(file.read_bytes()), strict=True
    ):
        before, place = (
            [x for x in arguments if type(x) is bytes],
            -1 - ("cblas" not in case.spelling),
        )
        result = np.frombuffer(after.pop(place), case.c.dtype)
        del before[place]
        assert after == before
        yield result


def assert_same_bits(result, expected, case):
    assert result.tobytes() == case.stored(expected)[0].tobytes(), case
