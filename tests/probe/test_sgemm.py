"""Products of FP32 operands that were never rounded: models of libraries, and the real ones."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from black_boxes import in_parts, normal, sliced, split_k
from probe.test_explain import assert_predicts, explained
from threadpoolctl import threadpool_info

from sgemmcube import methods, mma, round_to
from sgemmcube.probe import explain

slow = pytest.mark.slow
fma = partial(mma, engine="sequential", word_format="fp32")


def even_and_odd(a, b):
    """One block of OpenBLAS's Haswell kernel, at the edge of a tile."""
    odd = np.arange(1, len(b) // 8 * 8, 2)
    return in_parts(a, b, [np.setdiff1d(np.arange(len(b)), odd), odd], multiply=fma)


def haswell(a, b, lengths=(208, 203)):
    parts = np.split(np.arange(len(b)), np.cumsum(lengths)[:-1])
    i, j = np.indices((len(a), b.shape[1]))
    at_an_edge = np.where(i % 12 < 6, j < 8, j >= b.shape[1] - 8)
    return np.where(at_an_edge, *(in_parts(a, b, parts, multiply=f) for f in (even_and_odd, fma)))


def test_one_plain_loop(rng):
    found = explained(fma, *normal(rng, 12, 100, 12))
    assert (found.word_format, found.rounding, found.names) == ("fp32", None, ("sequential",))
    assert {"MKL", "oneDNN", "OpenBLAS (skylakex)"} < set(found.libraries)
    assert_predicts(found, fma, rng)


def test_a_loop_that_rounds_each_product_is_no_librarys(rng):
    def loop(a, b):
        return sum(np.outer(x, y) for x, y in zip(a.T, b, strict=True))

    found = explained(loop, *normal(rng, 12, 100, 12))
    assert (found.engine.summation, found.engine.length, found.libraries) == ("chain", 1, ())


@pytest.mark.parametrize(
    ("lengths", "library"),
    [
        ([448, 336, 317], "OpenBLAS (skylakex, one thread)"),
        ([448, 327, 326], "OpenBLAS (skylakex, several threads)"),
        ([150, 150, 1], "MKL"),
        ([192, 192, 192, 25], "MKL"),
        ([512, 389], "oneDNN"),
        pytest.param([1024, 1024, 300], "oneDNN", marks=slow),
        pytest.param([640, 640, 400, 381], None, marks=slow),
    ],
)
def test_the_library_is_named_by_its_blocks(rng, lengths, library):
    found = explained(partial(fma, drain=lengths), *normal(rng, 8, sum(lengths), 8))
    assert found.libraries == ((library,) if library else ())
    assert library is None or library in found.verdict


@slow
@pytest.mark.parametrize("kernel", ["tsv110", "armv8", "skylakex"])
@pytest.mark.parametrize("word_format", ["fp32", "bf16"])
def test_openblas_on_operands_that_may_have_been_rounded_first(rng, kernel, word_format):
    def device(a, b):
        return methods.openblas_sgemm(*(round_to(x, word_format) for x in (a, b)), kernel=kernel)

    found = explained(device, *normal(rng, 24, 2816, 24))
    assert (found.word_format, found.libraries) == (word_format, (f"OpenBLAS ({kernel})",))


@pytest.mark.parametrize("view", [lambda f: f, lambda f: lambda a, b: f(b.T, a.T).T], ids=["", "T"])
def test_entries_in_two_orders_are_found_for_this_shape_alone(rng, view):
    device = view(haswell)
    found = explained(device, *normal(rng, 48, 411, 36))
    assert found.libraries == ("OpenBLAS (haswell, one thread)",)
    x, y = normal(rng, 48, 411, 36)
    np.testing.assert_array_equal(found.predict(x, y), device(x, y))
    with pytest.raises(ValueError, match=r"47 x 36, but .* 48 x 36"):
        found.predict(x[1:], y)


def test_every_matrix_of_a_stack_has_the_same_entries_in_each_order(rng):
    a, b = normal(rng, 72, 411, 24)
    found = explained(lambda a, b: np.stack([haswell(x, b) for x in a]), a.reshape(3, 24, 411), b)
    assert found.libraries == ("OpenBLAS (haswell, one thread)",)


@slow
@pytest.mark.parametrize("spoil", ["one bit", "no pattern"])
def test_two_orders_are_not_forced_on_a_result(rng, spoil):
    a, b = normal(rng, 48, 104, 48)
    d = haswell(a, b, [104])
    if spoil == "one bit":
        d.view(np.uint32)[20, 20] ^= 1 << 7
    else:
        d = np.where(rng.random(d.shape) < 0.5, fma(a, b), even_and_odd(a, b))
    found = explain(a, b, d)
    assert (found.exact, found.libraries) == (False, ())


@slow
@pytest.mark.parametrize(
    ("parts", "slices", "in_pairs"),
    [
        (split_k(700, 5, 8), None, False),
        (split_k(700, 8, 32), None, True),
        (split_k(700, 36, 4), None, False),
        ([np.arange(700)], (4, 8), False),
        (split_k(700, 3, 32), (4, 8), False),
        (split_k(700, 6, 16), (2, 4), False),
    ],
)
def test_a_gpus_sgemm_with_split_and_sliced_k(rng, parts, slices, in_pairs):
    def one_part(a, b):
        return in_parts(a, b, sliced(len(b), *slices), multiply=fma) if slices else fma(a, b)

    device = partial(in_parts, parts=parts, in_pairs=in_pairs, multiply=one_part)
    found = explained(device, *normal(rng, 16, 700, 16))
    assert (found.names, found.libraries) == (("sequential",), ())
    assert_predicts(found, device, rng)


@slow
def test_the_910b_on_fp32_words(rng):
    device = partial(mma, engine="910b", word_format="fp32", drain=64)
    assert explained(device, *normal(rng, 16, 300, 16)).names == ("910b",)


@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_wider_operands_that_were_rounded_to_fp32(rng, dtype):
    a, b = (rng.standard_normal((2, 40, 40)) * 2**28).astype(dtype)
    found = explained(lambda a, b: fma(a.astype(np.float32), b.astype(np.float32)), a, b)
    assert found.names == ("sequential",)


MULTIPLY = """import sys, numpy as np
with np.load(sys.argv[1]) as x:
    np.savez(sys.argv[2], *(x[f"a{i}"] @ x[f"b{i}"] for i in range(len(x) // 2)))"""
SHAPES = [(23, 103, 23), (37, 500, 45), (130, 1001, 100)]


@slow
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("kernel", "needs"), [("Haswell", "AVX2"), ("SkylakeX", "AVX512_SKX")])
def test_numpys_openblas(rng, tmp_path, kernel, needs, threads):
    if "openblas" not in [x["internal_api"] for x in threadpool_info()]:
        pytest.skip("NumPy does not run on OpenBLAS")
    if not np._core._multiarray_umath.__cpu_features__.get(needs):
        pytest.skip(f"this CPU lacks {needs}")
    pairs = [normal(rng, *shape) for shape in SHAPES]
    named = {
        f"{name}{i}": x for i, xy in enumerate(pairs) for name, x in zip("ab", xy, strict=True)
    }
    np.savez(tmp_path / "operands.npz", **named)
    settings = {"OPENBLAS_CORETYPE": kernel, "OPENBLAS_NUM_THREADS": str(threads)}
    command = [sys.executable, "-c", MULTIPLY, tmp_path / "operands.npz", tmp_path / "d.npz"]
    subprocess.run(command, env=os.environ | settings, check=True)
    with np.load(tmp_path / "d.npz") as results:
        found = [
            explained(lambda a, b, d=d: d, *pair)
            for pair, d in zip(pairs, results.values(), strict=True)
        ]
    assert any(kernel.lower() in name for name in found[-1].libraries)


@slow
@pytest.mark.parametrize("k", [100, 301, 1001])
def test_pytorchs_mkl_on_an_amd_cpu(rng, k):
    torch = pytest.importorskip("torch", minversion="2.13")
    if not (
        torch.backends.mkl.is_available() and "AMD" in torch.cpu.get_capabilities()["cpu_name"]
    ):
        pytest.skip("MKL's rule is known only for AMD's CPUs")
    a, b = normal(rng, 64, k, 64)
    found = explained(lambda a, b: (torch.from_numpy(a) @ torch.from_numpy(b)).numpy(), a, b)
    assert found.names == ("sequential",)
