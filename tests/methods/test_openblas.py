"""`openblas_sgemm` against OpenBLAS itself, and against the reference."""

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, output_of, uniform

import sgemmcube
from sgemmcube import RangeError, reference
from sgemmcube.cli.method_flag import parse_method
from sgemmcube.methods import openblas_sgemm
from sgemmcube.methods._openblas import block_lengths


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("kernel", ["tsv110", "armv8"])
def test_the_bits_of_the_arm_kernels(test_data, kernel):
    with np.load(test_data / "engines" / "openblas-arm.npz") as cases:
        a, b, depths, results = (cases[name] for name in ("a", "b", "k", kernel))
    assert len(depths) == 10
    for k, expected in zip(depths, results, strict=True):
        assert_same_bits(openblas_sgemm(a[:, :k], b[:k], kernel=kernel), expected)


@pytest.mark.slow
@pytest.mark.skipif("avx512" not in sgemmcube.info()["available_isas"], reason="needs AVX-512")
def test_the_bits_of_the_installed_skylakex_kernel():
    code = """
        import threadpoolctl
        from sgemmcube.methods import openblas_sgemm
        if "SkylakeX" not in [x.get("architecture") for x in threadpoolctl.threadpool_info()]:
            raise SystemExit(print("another kernel"))
        rng = np.random.default_rng(0)
        for k in (200, 448, 449, 481, 895, 896, 897, 2816):
            a, b = (rng.uniform(-1, 1, shape).astype("f4") for shape in ((131, k), (k, 97)))
            print(np.array_equal(openblas_sgemm(a, b, kernel="skylakex"), a @ b))
    """
    found = output_of(
        code, OPENBLAS_CORETYPE="SkylakeX", OPENBLAS_L2_SIZE=None, OPENBLAS_NUM_THREADS="1"
    )
    if found == "another kernel":
        pytest.skip("NumPy's BLAS is not an OpenBLAS with the SkylakeX kernel")
    assert found.split() == ["True"] * 8


@pytest.mark.parametrize(
    ("k", "one_thread", "threaded"),
    [
        (0, [], []),
        (448, [448], [448]),
        (449, [224, 225], [225, 224]),
        (895, [448, 447], [448, 447]),
        (896, [448, 448], [448, 448]),
        (1000, [448, 288, 264], [448, 276, 276]),
    ],
)
def test_the_lengths_of_the_blocks(k, one_thread, threaded):
    assert block_lengths(k, 448) == one_thread
    assert block_lengths(k, 448, threaded=True) == threaded


@pytest.mark.parametrize(
    ("of_a", "of_b", "blocks"),
    [
        ((2, 1, 3, 800), (3, 800, 4), [352, 224, 224]),
        ((353,), (353,), [176, 177]),
        ((3, 0), (0, 4), []),
        ((0, 70), (70,), [70]),
    ],
)
def test_shapes_dtypes_and_layouts(rng, of_a, of_b, blocks):
    a, b = rng.uniform(-1, 1, of_a), rng.uniform(-1, 1, of_b)
    expected = reference.mma(a, b, engine="sequential", word_format="fp32", drain=blocks)
    assert np.shape(expected) == np.shape(a @ b)
    assert_same_bits(openblas_sgemm(a, b, kernel="armv8"), expected)
    for layout in LAYOUTS.values():
        x, y = layout(a.astype("f4")), layout(b.astype("f4"))
        assert_same_bits(openblas_sgemm(x, y, kernel="armv8"), expected)


def test_inf_and_nan_follow_ieee():
    c = openblas_sgemm([[np.inf, 1], [3e38, 3e38]], [[1, 0], [1, 1]])
    assert_same_bits(c, np.float32([[np.inf, np.nan], [np.inf, 3e38]]))


def test_bad_input():
    with pytest.raises(ValueError, match="choose from 'tsv110', 'armv8', 'skylakex'"):
        openblas_sgemm([1], [1], kernel="haswell")
    with pytest.raises(ValueError, match="inner sizes 2 and 3 differ"):
        openblas_sgemm(np.ones((2, 2)), np.ones((3, 2)))
    with pytest.raises(ValueError, match="a scalar is not a matrix"):
        openblas_sgemm(1, [1])
    with pytest.raises(RangeError, match=r"a\[1\] = 1e\+39 is too large for FP32"):
        openblas_sgemm([1, 1e39], [1, 1])


def test_the_command_line_names_it(rng):
    a = uniform(rng, 4, 900)
    expected = openblas_sgemm(a, a.T, kernel="armv8")
    assert_same_bits(parse_method("openblas_sgemm:armv8")(a, a.T), expected)


def test_a_wider_number_that_fp32_would_lose_is_refused():
    with pytest.raises(RangeError, match="1e-50"):
        openblas_sgemm([[1e-50]], [[1e30]])
    assert openblas_sgemm([1e-50, 1], [1, 1]) == 1
