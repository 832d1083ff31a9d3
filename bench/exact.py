"""The tools of `analysis` and `testing`, each beside the plain NumPy that it replaces."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sgemmcube.analysis import exact_product, relative_error
from sgemmcube.testing import assert_product

from .case import Case, Suite, square
from .operands import in_fp64
from .setups import Setup, sgemm, with_operands
from .timing import TimedCall


def dgemm(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    """The conversions count, since both calls start from FP32 operands."""
    return lambda: a.astype(np.float64) @ b.astype(np.float64)


def exact(**options: bool) -> Setup:
    return lambda a, b, threads: partial(exact_product, a, b, **options)


def on_normal_entries(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    rng = np.random.default_rng(0)
    return exact()(*(rng.standard_normal(x.shape, np.float32) for x in (a, b)), threads)


def beside_dgemm(label: str, shape: tuple[int, ...], setup: Setup, limit: float | None) -> Case:
    return Case(label, shape, setup, limit, baseline=dgemm, products=None)


SUITE = Suite(
    "exact_product over an FP64 product",
    [
        *(beside_dgemm("uniform", square(side), exact(), 3) for side in (256, 512, 1024, 2048)),
        beside_dgemm("normal", square(1024), on_normal_entries, 3),
        beside_dgemm("uniform", (128, 2816, 128), exact(), 3),
        beside_dgemm("correctly rounded", square(1024), exact(correctly_rounded=True), None),
    ],
)


def measuring(measure: Callable[[np.ndarray, np.ndarray], object]) -> Setup:
    """A is taken for an FP32 product, and is measured against an FP64 one close to it."""
    return lambda a, b, threads: partial(measure, a, a * np.float64(1 + 1e-7))


def two_norms(c: np.ndarray, true: np.ndarray) -> float:
    return np.linalg.norm(c - true) / np.linalg.norm(true)


NORMS = Suite(
    "relative_error of an m x k matrix, over NumPy's two norms",
    [
        Case("uniform", (m, k, 1), measuring(relative_error), 1.5, 1, measuring(two_norms), None)
        for m, k in ((63, 768), (1024, 1024), (2816, 2816))
    ],
)


def asserting(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    return partial(assert_product, a @ b, a, b)


ASSERTION = Suite(
    "a passing assert_product over the BLAS's product",
    [
        Case("uniform", square(256), asserting, None, products=None),
        Case("uniform", square(1024), asserting, 10, products=None),
        Case("uniform", square(1024), asserting, 10, threads=2, products=None),
        Case(
            "FP64",
            square(1024),
            with_operands(in_fp64, asserting),
            baseline=with_operands(in_fp64, sgemm),
            products=None,
        ),
    ],
)
