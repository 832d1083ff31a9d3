"""Every routine, under every name, is held bit for bit to the arithmetic in docs/blas.md."""

import itertools
from functools import partial

import numpy as np
import pytest
from blas_cases import ROUTINES, Case, assert_same_bits, draw_cases, run_cases

from sgemmcube import gemm, methods
from sgemmcube._blas.layouts import assign, in_layout_of


def test_every_routine_has_its_stated_arithmetic_under_every_name(blas, tmp_path, rng):
    cases = [case for routine in ROUTINES for case in draw_cases(rng, routine)]
    assert len({(case.routine, case.spelling) for case in cases}) == 15 * 8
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


def test_the_stated_arithmetic_solves_a_triangular_system(rng):
    for case in draw_cases(rng, "ctrsm"):
        solution, right_side = case.expected(gemm), case.alpha * case.c
        case.routine = "ctrmm"
        case.values.update(c=solution, alpha=np.complex64(1))
        np.testing.assert_allclose(case.expected(gemm), right_side, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (64, 128), (65, 128), (200, 256), (256, 70), (1, 128)])
@pytest.mark.parametrize(("source_order", "target_order"), list(itertools.product("CF", "CF")))
def test_copies_between_layouts_keep_every_entry(rng, shape, source_order, target_order):
    source = rng.random(shape, np.float32).copy(source_order)
    target = np.zeros(shape, np.float32, target_order)
    assert np.array_equal(in_layout_of(target, source), source)
    assign(target, source)
    assert np.array_equal(target, source)
