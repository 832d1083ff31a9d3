from functools import partial

import numpy as np
import pytest
from support import assert_same_bits

from sgemmcube import RangeError, analysis, gemm, hgemm, methods
from sgemmcube.methods import complex_product


def random_complex(rng, *shape):
    return rng.uniform(-1, 1, shape) + 1j * rng.uniform(-1, 1, shape)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (gemm, {"mode": "elementwise"}),
        (hgemm, {}),
        (methods.cumpsgemm, {}),
        (methods.ozaki_2, {"moduli": 5}),
    ],
)
def test_it_is_four_real_products(rng, method, options):
    a, b = random_complex(rng, 2, 5, 90), random_complex(rng, 90, 4)
    c = complex_product(a, b, method, **options)
    (rr, ri), (ir, ii) = (
        [method(x, y, **options).astype(np.float32) for y in (b.real, b.imag)]
        for x in (a.real, a.imag)
    )
    assert c.dtype == np.complex64
    assert_same_bits(c.real, rr - ii)
    assert_same_bits(c.imag, ri + ir)


def test_gemm_is_the_default_and_has_the_accuracy_of_fp32(rng):
    a, b = (random_complex(rng, 30, 30).astype(np.complex64) for _ in range(2))
    c = complex_product(a, b)
    np.testing.assert_array_equal(c, complex_product(a, b, gemm))
    assert analysis.relative_error(c.view(np.float32), (a.astype(complex) @ b).view(float)) < 2e-7


@pytest.mark.parametrize("method", [methods.ozaki_1_fp64, partial(methods.ozaki_2_fp64, moduli=16)])
def test_an_fp64_method_keeps_fp64(rng, method):
    a, b = 1e100 * random_complex(rng, 5, 30), random_complex(rng, 30, 4)
    c = complex_product(a, b, method)
    assert c.dtype == np.complex128
    assert np.abs(c - a @ b).max() < 1e-14 * np.abs(c).max()


def test_vectors_real_operands_and_empty_axes():
    product = complex_product([1 + 2j, 3j], [2, 1])
    assert (type(product), product) == (np.complex64, 2 + 7j)
    assert complex_product(np.ones((2, 0), complex), np.ones(0)).tolist() == [0, 0]


def test_an_overflow_in_one_part_leaves_the_other():
    product = complex_product([1e30], [1 + 1e30j], range_policy="rescale")
    assert (product.real, product.imag) == (pytest.approx(1e30), np.inf)


@pytest.mark.slow
def test_a_conjugated_tensor():
    torch = pytest.importorskip("torch")
    z = torch.tensor([1 + 2j, 3j], requires_grad=True)
    assert complex_product(z.conj(), z) == 14


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (
            ([1e6j], [1]),
            {"range_policy": "check"},
            RangeError,
            r"in a.imag @ b.imag, a\[0\] = 1.*overflows",
        ),
        (([1], [1e39j]), {}, RangeError, r"b.imag\[0\] = 1e\+39 is too large for FP32"),
        (([1e-50j], [1e30]), {}, RangeError, r"a\[0\] = 1e-50, which lies below"),
        (([1j], [1, 2]), {}, ValueError, "inner sizes 1 and 2 differ"),
        ((["1"], [1]), {}, TypeError, "a has dtype <U1"),
        (([1], np.ma.masked_array([1j], [True])), {}, TypeError, "b is a masked array"),
        (([1], [1], "xla"), {}, TypeError, "method must be a function"),
        (([1], [1]), {"out": np.zeros((), np.float32)}, TypeError, "takes no out"),
    ],
)
def test_mistakes_are_named(arguments, options, error, message):
    with pytest.raises(error, match=message):
        complex_product(*arguments, **options)
