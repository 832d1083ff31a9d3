"""The methods against an independent exact model, and against errors measured on GPUs."""

from fractions import Fraction

import numpy as np
import pytest
from support import assert_same_bits

from sgemmcube import methods


@pytest.fixture(scope="module")
def golden(test_data):
    with np.load(test_data / "engines" / "golden.npz") as arrays:
        return dict(arrays)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    ("name", "keyword", "values"),
    [
        ("ootomo_yokota", "word_format", ["fp16", "tf32"]),
        ("ape", "word_format", ["fp16", "bf16"]),
        ("triton", "precision", ["tf32x3", "bf16x3", "bf16x6"]),
        ("xla", "precision", ["bf16x6", "tf32x3", "bf16x3", "bf16x9"]),
    ],
)
def test_golden_bits_of_each_variant(golden, name, keyword, values):
    a, b, method = golden["methods.a"], golden["methods.b"], getattr(methods, name)
    for value in values:
        assert_same_bits(method(a, b, **{keyword: value}), golden[f"{name}.{value}"])
    assert_same_bits(method(a, b), golden[f"{name}.{values[0]}"])


@pytest.mark.parametrize("case", ["cutlass_3xtf32.partial_first", "ozaki_1", "ozaki_2"])
def test_golden_bits(golden, case):
    method = getattr(methods, case.partition(".")[0])
    assert_same_bits(method(golden["methods.a"], golden["methods.b"]), golden[case])


@pytest.mark.parametrize(
    ("method", "case", "count"), [(methods.ozaki_2, "fp32", 10), (methods.ozaki_2_fp64, "fp64", 12)]
)
def test_ozaki_2_has_the_errors_measured_on_gpus_to_seven_digits(test_data, method, case, count):
    with np.load(test_data / "engines" / "ozaki-2-errors.npz") as arrays:
        a, b, exact, all_moduli, measured = (
            arrays[f"{case}.{part}"] for part in ("a", "b", "reference", "moduli", "errors")
        )
        rest = arrays.get(f"{case}.reference_rest", 0)

    def error(moduli):
        c = method(a, b, moduli=moduli)
        return np.abs((c - exact - rest) / exact).astype(c.dtype).max()  # as the authors store it

    assert len(measured) == count
    assert [f"{error(moduli):.6e}" for moduli in all_moduli] == [f"{x:.6e}" for x in measured]


@pytest.mark.parametrize("k", [1024, 2048])
@pytest.mark.parametrize("engine", ["a100", "h100"])
def test_errors_measured_on_gpus_to_seven_digits(test_data, engine, k):
    with np.load(test_data / "engines" / "ootomo-yokota-errors.npz") as arrays:
        a, b, measured = (arrays[f"{engine}-{k}.{part}"] for part in ("a", "b", "error"))
    exact = sum(Fraction(x) * Fraction(y) for x, y in zip(a.tolist(), b.tolist(), strict=True))

    def error(**options):
        c = methods.ootomo_yokota(a, b, engine=engine, **options)
        return f"{float(abs(Fraction(float(c)) / exact - 1)):.6e}"

    assert error(split_k=64) == f"{measured:.6e}"
    assert error() != f"{measured:.6e}"
