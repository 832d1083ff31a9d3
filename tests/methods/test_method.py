"""The record of a method: its options, threads, warnings and cost."""

from functools import partial, wraps

import numpy as np
import pytest
from support import assert_same_bits, uniform

from sgemmcube import gemm, hgemm, info, methods
from sgemmcube.methods._catalog import FP64_METHODS, METHODS, SGEMM, Method


def test_every_listed_method_accepts_its_own_options():
    everything = [Method(gemm), Method(hgemm), SGEMM, *METHODS.values(), *FP64_METHODS.values()]
    assert all(method.accepts() and method.source for method in everything)


@pytest.mark.parametrize(
    ("function", "options", "error", "message"),
    [
        (gemm, {"scheme": "bf16x3", "engine": "v100"}, ValueError, "has no BF16 words"),
        (gemm, {"threads": 0}, ValueError, "threads"),
        (hgemm, {"mode": "termwise"}, TypeError, "hgemm takes no option 'mode'"),
        (methods.cumpsgemm, {"engine": "v100"}, ValueError, "has no TF32 words"),
    ],
)
def test_a_check_names_a_bad_option(function, options, error, message):
    assert not Method(function).accepts(**options)
    with pytest.raises(error, match=message):
        Method(function, options).check()


@pytest.mark.parametrize("method", [Method(hgemm), METHODS["markidis"]], ids=lambda x: x.name)
def test_a_run_returns_its_warning(method):
    assert method.run([[1.0]], [[1.0]]).warning is None
    product, warning = method.run([[2.0**-20]], [[1.0]])
    assert product == 2.0**-20
    assert "lies wholly below" in warning.finding


def test_any_function_runs_on_the_given_threads():
    assert Method(gemm).on_threads(1).options == {"threads": 1}
    usual = info()["threads"]
    assert Method(lambda a, b: info()["threads"]).on_threads(1)(0, 0) == 1
    assert info()["threads"] == usual


def test_a_partial_keeps_its_record_and_a_wrapper_has_none():
    bound = Method.of(partial(methods.ozaki_2_fp64, moduli=12))
    assert (bound.name, bound.dtype) == ("ozaki_2_fp64:moduli=12", np.float64)
    assert bound.cost.in_fp16_products == 6.5
    wrapper = Method.of(wraps(methods.xla)(lambda a, b: a @ b))
    assert (wrapper.source, wrapper.cost, wrapper.is_entrywise) == (None, None, False)


def test_gemm_computes_the_sums_of_hgemm(rng):
    a, b = uniform(rng, 20, 300), uniform(rng, 300, 20)
    method = Method(hgemm, {"dtype": np.float32, "engine": "v100"})
    assert_same_bits(method.as_gemm()(a, b), method(a, b))
    assert METHODS["xla"].as_gemm() is None
