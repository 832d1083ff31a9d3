"""Every routine, under every name, is held bit for bit to the arithmetic in docs/blas.md."""

import itertools
from functools import partial

import numpy as np
import pytest
from blas_cases import ROUTINES, Case, assert_same_bits, draw_cases, op, run_cases, times

from sgemmcube import gemm, methods
from sgemmcube._kernels.passes.level3 import substitute, update


@pytest.mark.parametrize(
    "precision", ["s", *(pytest.param(x, marks=pytest.mark.slow) for x in "dcz")]
)
def test_every_routine_has_its_stated_arithmetic_under_every_name(blas, tmp_path, rng, precision):
    routines = [routine for routine in ROUTINES if routine[0] == precision]
    cases = [case for routine in routines for case in draw_cases(rng, routine)]
    assert len({(case.routine, case.spelling) for case in cases}) == len(routines) * 13
    for case, result in zip(cases, run_cases(blas, tmp_path, cases), strict=True):
        assert_same_bits(result, case.expected(gemm), case)


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("", gemm),
        ("--mode elementwise --engine a100", partial(gemm, mode="elementwise", engine="a100")),
        ("--scheme fp16x2", partial(gemm, scheme="fp16x2")),  # which splits A, and not B
    ],
)
def test_sgemm_has_the_bits_of_gemm_in_either_layout(blas, tmp_path, rng, flags, method):
    cases = [
        Case.draw(rng, "sgemm", "cblas_{}", layout, {"trans": "N", "trans_b": "T"}, sizes)
        for layout in "CR"
        for sizes in [(70, 128, 90), (130, 256, 3), (1, 1, 1), (1, 40, 200), (40, 1, 200)] * 2
    ]
    for case, result in zip(cases, run_cases(blas, tmp_path, cases, *flags.split()), strict=True):
        out = method(case.a, case.b.T, alpha=case.alpha, beta=case.beta, out=case.c.copy())
        assert_same_bits(result, out, case)


def test_another_method_computes_every_routine(blas, tmp_path, rng):
    cases = [next(draw_cases(rng, routine)) for routine in ROUTINES]
    results = run_cases(blas, tmp_path, cases, "--method", "xla:bf16x3")
    for case, result in zip(cases, results, strict=True):
        assert_same_bits(result, case.expected(partial(methods.xla, precision="bf16x3")), case)


@pytest.mark.parametrize("routine", ["strmm", "ztrmm"])
def test_trmm_spreads_an_inf_or_a_nan_only_through_its_triangle(blas, tmp_path, rng, routine):
    def term_by_term(case, x, y):
        pattern = op(case.triangle(case.a), case.trans)
        used = pattern[:, :, None] if case.side == "L" else pattern[None]
        return np.where(used, times(x[:, :, None], y[None]), 0).sum(axis=1)

    cases = [case for case in draw_cases(rng, routine) if case.diag == "N" or routine == "strmm"]
    for case in cases:
        case.values["alpha"] = case.c.dtype.type(1)
        case.c[2, 1], case.c[3, 2], case.a[1, 1] = np.inf, np.nan, -np.inf
    for case, result in zip(cases, run_cases(blas, tmp_path, cases), strict=True):
        t = np.where(case.triangle(case.a), case.a, 0)
        if case.diag == "U":
            np.fill_diagonal(t, 1)
        t = op(t, case.trans)
        with np.errstate(invalid="ignore"):
            expected = term_by_term(case, *((t, case.c) if case.side == "L" else (case.c, t)))
        assert np.isfinite(expected).any()
        real = case.c.real.dtype  # three slices keep about 20 bits of each FP64 entry
        stored = case.stored(expected)[0].ravel()
        np.testing.assert_allclose(result.view(real), stored.view(real), atol=1e-4)


@pytest.mark.parametrize("size", [2.0**-1000, 2.0**1000])
def test_a_complex_quotient_in_fp64_needs_no_square_in_range(size):
    x = np.array([[(-5 + 10j) * size]])
    substitute(np.array([[(3 + 4j) * size]]), x, is_lower=True, is_unit=False)
    assert x[0, 0] == 1 + 2j


def test_the_stated_arithmetic_solves_a_triangular_system(rng):
    for case in draw_cases(rng, "ctrsm"):
        solution, right_side = case.expected(gemm), case.alpha * case.c
        case.routine = "ctrmm"
        case.values.update(c=solution, alpha=np.complex64(1))
        np.testing.assert_allclose(case.expected(gemm), right_side, atol=1e-5)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (16, 33), (50, 47)])
def test_an_update_has_the_same_bits_in_any_layouts(rng, dtype, shape):
    parts = rng.standard_normal((2, 2, *shape))
    c, product = (parts[0] + 1j * parts[1] if dtype in "FD" else parts[0]).astype(dtype)
    alpha, beta = c[0, 0], product[0, 0]
    layouts = [np.array, lambda x: x.copy("F"), lambda x: np.repeat(x, 2, axis=1)[:, ::2]]
    for of_c, of_product in itertools.product(layouts, layouts):
        updated, unread = of_c(c), of_c(np.full_like(c, np.nan))
        update(updated, of_product(product), alpha, beta)
        update(unread, of_product(product), alpha, 0)
        assert np.array_equal(updated, times(alpha, product) + times(beta, c))
        assert np.array_equal(unread, times(alpha, product))


def test_substitution_refuses_a_system_that_its_workspace_cannot_hold():
    with pytest.raises(ValueError, match="order 33"):
        substitute(np.eye(33), np.ones((33, 1)), is_lower=True, is_unit=False)
