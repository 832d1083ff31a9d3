"""Each method on floating-point words against its formulas, run one chunk of k at a time."""

import numpy as np
import pytest
from support import assert_same_bits, scattered, uniform

from sgemmcube import Engine, analysis, methods, mma, round_to

ROUNDINGS = {"rn": "nearest", "ra": "away", "rz": "zero"}

each_depth = pytest.mark.parametrize("k", [1, 8, 9, 47, 64, 141])
# A step of the last two is longer than a chunk.
each_engine = pytest.mark.parametrize(
    "engine",
    [
        "a100",
        pytest.param("h100", marks=pytest.mark.slow),
        pytest.param("cube-rz", marks=pytest.mark.slow),
        Engine("tree", 32, rounding="zero"),
    ],
    ids=str,
)


class Formulas:
    """The notation of the manual, with one call of `mma` for each product and chunk."""

    def __init__(self, a, b, engine, word_format, roundings, scale=1, range_policy="check"):
        self.options = {"engine": engine, "word_format": word_format}
        self.k, self.zero = len(b), np.zeros((len(a), b.shape[1]), np.float32)
        self.a, self.b = [], []
        for x, words in ((a, self.a), (b, self.b)):
            for rounding in roundings.split():
                words.append(
                    round_to(x, word_format, ROUNDINGS[rounding], range_policy=range_policy)
                )
                x = (x - words[-1]) * np.float32(scale)

    def chunks(self, depth, start=0, stop=None):
        stop = min(self.k, stop or self.k)
        return [slice(first, min(first + depth, stop)) for first in range(start, stop, depth)]

    def mma(self, products, t=None, chunk=slice(None)):
        for i, j in products.split():
            t = mma(self.a[int(i)][:, chunk], self.b[int(j)][chunk], t, **self.options)
        return t


@pytest.fixture
def operands(rng, k):
    return scattered(rng, (5, k), -3, 4), scattered(rng, (k, 6), -3, 4)


@each_depth
@each_engine
@pytest.mark.parametrize("split_k", [None, 24, 64])
@pytest.mark.parametrize(
    ("word_format", "roundings", "s", "depth"),
    [("fp16", "rn rn", 2048, 16), ("tf32", "ra ra", 1, 8)],
)
def test_ootomo_yokota(operands, k, engine, split_k, word_format, roundings, s, depth):
    words = Formulas(*operands, engine, word_format, roundings, s)
    total = words.zero
    for part in words.chunks(split_k or k):
        c = d = words.zero
        for chunk in words.chunks(depth, part.start, part.stop):
            c, d = c + words.mma("00", None, chunk), words.mma("10 01", d, chunk)
        total = total + (c + d / s)
    options = {"word_format": word_format, "split_k": split_k, "engine": engine}
    assert_same_bits(methods.ootomo_yokota(*operands, **options), total)


@each_depth
@each_engine
@pytest.mark.parametrize("tile_k", [8, 16, 40, 2**40])
def test_cutlass_3xtf32(operands, k, engine, tile_k):
    words = Formulas(*operands, engine, "tf32", "rz ra")
    c = t = words.zero
    for end in reversed(range(k, 0, -tile_k)):  # so the partial tile comes first
        for place, chunk in enumerate(words.chunks(8, max(0, end - tile_k), end)):
            t = words.mma("10 01 00", t, chunk)
            if place == 0:
                c, t = c + t, words.zero
    assert_same_bits(methods.cutlass_3xtf32(*operands, tile_k=tile_k, engine=engine), c + t)


def cutlass_bf16x9(a, b, engine):
    words = Formulas(a, b, engine, "bf16", "rn rn rn", 256, range_policy="saturate")
    c = words.zero
    for chunk in words.chunks(16):
        t = words.zero
        for products in ("22", "12 21", "02 11 20", "01 10", "00"):
            t = words.mma(products, t / 256, chunk)
        with np.errstate(over="ignore", invalid="ignore"):
            c = c + t
    return c


@each_depth
@each_engine
def test_cutlass_bf16x9(operands, engine):
    expected = cutlass_bf16x9(*operands, engine)
    assert_same_bits(methods.cutlass_bf16x9(*operands, engine=engine), expected)


@pytest.mark.parametrize("engine", ["b200", "mi200"])  # the second flushes subnormals
@pytest.mark.parametrize(
    ("of_a", "of_b"),
    [
        *((-39, -39), (-55, -55), (-68, -68), (-102, 30), (-115, 30), (-135, 100)),
        *((57, 57), (62, 62), (117, -9), (125, -9)),
    ],
)
def test_cutlass_bf16x9_on_both_sides_of_where_scaling_matters(rng, engine, of_a, of_b):
    a, b = scattered(rng, (8, 40), of_a, of_a + 2), scattered(rng, (40, 8), of_b, of_b + 2)
    assert_same_bits(methods.cutlass_bf16x9(a, b, engine=engine), cutlass_bf16x9(a, b, engine))


def test_the_scaled_words_of_cutlass_bf16x9_overflow_a_binade_early():
    x = np.float32(1.0039)  # its first two words are 1 and nearly 1
    assert methods.cutlass_bf16x9([x * 2.0**126], [x]) == pytest.approx(x * x * 2.0**126)
    assert methods.cutlass_bf16x9([x * 2.0**127], [x]) == np.inf


def test_the_words_of_cutlass_bf16x9_hold_any_number(rng):
    x = scattered(rng, (500, 1), -149, 127)
    x[:2, 0] = np.finfo(np.float32).max, -np.finfo(np.float32).max
    assert_same_bits(methods.cutlass_bf16x9(x, [[1]], engine="cube-fused"), x)


@each_depth
@each_engine
@pytest.mark.parametrize("block_k", [12, 32, 2**40])
@pytest.mark.parametrize(
    ("precision", "roundings", "products"),
    [("tf32x3", "ra rz", "10 01 00"), ("bf16x6", "rn rn rn", "11 20 02 10 01 00")],
)
def test_triton(operands, engine, block_k, precision, roundings, products):
    a, b = operands
    words = Formulas(a, b, engine, precision[:4], roundings)
    expected = sum(words.mma(products, None, chunk) for chunk in words.chunks(block_k))
    options = {"precision": precision, "block_k": block_k, "engine": engine}
    assert_same_bits(methods.triton(a, b, **options), expected)
    a[0, 0] = np.inf  # a NaN in the result makes `triton` compute block by block
    assert_same_bits(methods.triton(a, b, **options)[1:], expected[1:])


@each_depth
@pytest.mark.parametrize(
    ("method", "options", "engine", "roundings", "products"),
    [
        (methods.markidis, {}, "v100", "rz rz", "11 10 01 00"),
        (methods.markidis, {"products": 2, "rounding": "nearest"}, "v100", "rn rn", "10 00"),
        (methods.markidis, {"engine": "cube"}, "cube", "rz rz", "11 10 01 00"),
        (methods.egemm_tc, {}, "a100", "rn rz", "11 10 01 00"),
        (methods.egemm_tc, {"engine": "mi200"}, "mi200", "rn rz", "11 10 01 00"),
    ],
)
def test_undrained_methods(operands, method, options, engine, roundings, products):
    words, t = Formulas(*operands, engine, "fp16", roundings), None
    for chunk in words.chunks(16):
        t = words.mma(products, t, chunk)
    assert_same_bits(method(*operands, **options), t)


@pytest.mark.parametrize("k", [47])
@each_engine
def test_methods_that_run_each_product_over_all_of_k(operands, engine):
    words = Formulas(*operands, engine, "bf16", "rz rz rn")
    expected = sum(map(words.mma, ["11", "02", "20", "01", "10", "00"]))
    assert_same_bits(methods.xla(*operands, engine=engine), expected)
    words = Formulas(*operands, engine, "fp16", "rn rn", 4096)
    expected = (words.mma("00") + words.mma("10") / 4096) + words.mma("01") / 4096
    assert_same_bits(methods.ape(*operands, engine=engine), expected)


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [
        ({"words": 3}, 1e-5, 6e-5),
        ({"words": 5}, 0, 6e-8),
        ({"words": 7, "word_format": "e5m2"}, 0, 6e-8),
        ({"words": 8, "engine": "h100"}, 5e-5, 3e-4),
    ],
)
def test_fp8_words_reach_fp32_accuracy_unless_the_accumulator_is_narrow(rng, options, least, most):
    a, b = uniform(rng, 24, 512), uniform(rng, 512, 24)
    error = analysis.relative_error(methods.fp8_words(a, b, **options), a.astype(float) @ b)
    assert least < error < most


@pytest.mark.parametrize("drain", [None, 32])
def test_fp8_words(rng, drain):
    a, b = scattered(rng, (2, 4, 150), -9, 2)
    a[:, 0], b[:, 0] = 8, -15.9
    words = Formulas(16 * a, 16 * b.T, "h100", "e4m3", "rn rn rn", 16)
    expected = words.zero
    for product, weight in {"02": 256, "11": 256, "20": 256, "01": 16, "10": 16, "00": 1}.items():
        parts = (words.mma(product, None, chunk) for chunk in words.chunks(drain or 150))
        expected = expected + sum(parts) / weight
    c = methods.fp8_words(a, b.T, words=3, engine="h100", drain=drain)
    assert_same_bits(c, expected / 256)


@pytest.mark.parametrize(("word_format", "words"), [("e4m3", 6), ("e5m2", 8)])
def test_enough_fp8_words_hold_any_number(rng, word_format, words):
    x = scattered(rng, (500, 1), -149, 127)
    x[:2, 0] = np.finfo(np.float32).max, np.nextafter(np.float32(1), 0)
    assert_same_bits(methods.fp8_words(x, [[1]], words=words, word_format=word_format), x)
