"""Kernels as their authors write them, correct or with a planted bug, and data to try them on."""

from functools import partial, reduce

import numpy as np
import pytest

import sgemmcube
from sgemmcube import methods, mma, round_to
from sgemmcube._core.baselines import FMA_CHAIN


def _fourier(rng, m, k, n):
    frequencies = rng.permutation(max(m, n, k))
    a, b = (np.cos(np.pi * np.outer(frequencies[:x], np.arange(k) + 0.5) / k) for x in (m, n))
    return a.round(12), b.T.round(12)


def _cancelling(rng, m, k, n):
    x, y = rng.standard_normal((m, (k + 1) // 2)), rng.standard_normal(((k + 1) // 2, n))
    return np.hstack([x, -x * (1 + 2.0**-12)])[:, :k], np.vstack([y, y])[:k]


def _alternating(rng, m, k, n):
    """Signs with a short period, on which a vector's lanes have far larger sums than a loop."""
    signs = (-1.0) ** (np.arange(k) // rng.choice([1, 2, 4]))
    return rng.random((m, k)) * signs, rng.random((k, n))


def _attention(rng, m, k, n):
    """Rows of a softmax, in which one early weight dwarfs the rest, times values with an offset."""
    logits = 2 * rng.standard_normal((m, k))
    logits[:, 0] += 8
    weights = np.exp(logits)
    return weights / weights.sum(1, keepdims=True), rng.normal(rng.standard_normal(n), 1, (k, n))


def _outliers(rng, m, k, n):
    """Activations after a ReLU, with a few channels a hundred times the rest, times weights."""
    channels = np.where(rng.random(k) < 0.01, 100, 1)
    return np.maximum(rng.standard_normal((m, k)), 0) * channels, rng.normal(0, 0.02, (k, n))


def _both(draw):
    return lambda rng, m, k, n: (draw(rng, (m, k)), draw(rng, (k, n)))


DATA = {
    "normal": _both(lambda rng, shape: rng.standard_normal(shape)),
    "uniform": _both(lambda rng, shape: rng.uniform(-1, 1, shape)),
    "non-negative": _both(lambda rng, shape: rng.random(shape)),
    "log-normal": _both(
        lambda rng, shape: rng.lognormal(0, 1.5, shape) * rng.choice([-1, 1], shape)
    ),
    "sparse": _both(lambda rng, shape: rng.standard_normal(shape) * (rng.random(shape) < 0.2)),
    "integers": _both(lambda rng, shape: rng.integers(-8, 9, shape)),
    "constant": _both(lambda rng, shape: np.full(shape, rng.uniform(0.1, 1))),
    "sorted": lambda rng, m, k, n: (np.sort(rng.standard_normal((m, k))), rng.random((k, n))),
    "alternating": _alternating,
    "Fourier": _fourier,
    "cancelling": _cancelling,
    "attention": _attention,
    "outliers": _outliers,
}


def draw(kind, rng, m, k, n, word_format=None):
    operands = (x.astype(np.float32) for x in DATA[kind](rng, m, k, n))
    return [
        round_to(x, word_format, range_policy="saturate") if word_format else x for x in operands
    ]


@np.errstate(all="ignore")
def stored(x, word_format):
    """Round an array to the dtype of a format, if it has one."""
    narrow = {"bf16": "bfloat16", "e4m3": "float8_e4m3fn", "e5m2": "float8_e5m2"}
    if word_format in narrow:
        return x.astype(getattr(pytest.importorskip("ml_dtypes"), narrow[word_format]))
    return x.astype(np.float16) if word_format == "fp16" else x


def in_parts(multiply, a, b, parts, add=sum):
    return add([multiply(a[:, k], b[k]) for k in parts])


def tiles(k, length):
    return [slice(first, first + length) for first in range(0, k, length)]


def in_pairs(sums):
    half = len(sums) // 2
    return in_pairs(sums[:half]) + in_pairs(sums[half:]) if half else sums[0]


def without_fma(a, b):
    return np.array([np.add.accumulate(row * b.T, axis=-1)[:, -1] for row in a])


def split_kernel(a, b, tile=48, scale=2.0**11, bug=None, multiply=np.matmul):
    """Two FP16 words and three products, added tile by tile."""
    high_a, high_b = round_to(a, "fp16"), round_to(b, "fp16")
    low_a, low_b = (round_to((x - h) * scale, "fp16") for x, h in ((a, high_a), (b, high_b)))
    main = corrections = np.zeros((len(a), b.shape[1]), np.float32)
    parts = tiles(len(b), tile)
    for i, k in enumerate(parts):
        low = parts[i - 1] if bug == "stale low tile" and i == len(parts) // 2 else k
        main = main + multiply(high_a[:, k], high_b[k])
        if bug == "last low tile dropped" and k is parts[-1]:
            continue
        corrections = corrections + multiply(low_a[:, low], high_b[k])
        if bug != "high(A) low(B) left out":
            corrections = corrections + multiply(high_a[:, k], low_b[low])
    return main + corrections / np.float32(scale)


def _rounded_operands(word_format, a, b):
    return round_to(a, word_format) @ round_to(b, word_format)


def in_narrow_parts(a, b, word_format="fp16", count=4, multiply=np.matmul):
    """Split-K, with each part rounded to 16 bits, and the parts added in 16 bits too."""
    narrow = partial(round_to, word_format=word_format)
    sums = [narrow(multiply(a[:, k], b[k])) for k in tiles(len(b), -(-len(b) // count))]
    return reduce(lambda x, y: narrow(x + y), sums)


BUGS = {
    "operands rounded to TF32": partial(_rounded_operands, "tf32"),
    "high(A) low(B) left out": partial(split_kernel, bug="high(A) low(B) left out"),
    "one tile of low words from the wrong k": partial(split_kernel, bug="stale low tile"),
    "low words dropped in the last tile": partial(split_kernel, bug="last low tile dropped"),
    "partial sums in FP16": in_narrow_parts,
    "the last term lost": lambda a, b: a[:, :-1] @ b[:-1],
}
"""Faulty kernels for FP32 operands."""


def random_order(rng, k, multiply, has_lanes=True):
    """Draw an order along k: one run, tiles, split-K in any order, sliced-K, or a rotated start."""
    tile, count = int(rng.choice([8, 16, 32, 48, 64, 128, 256])), int(rng.integers(2, 17))
    split, turns = tiles(k, -(-k // count)), np.arange(k) // tile % count
    lanes = 2 ** int(rng.integers(1, 6))
    orders = {
        "one run": ([slice(None)], sum),
        "backwards": ([np.arange(k)[::-1]], sum),
        "rotated": ([np.roll(np.arange(k), tile * count)], sum),
        f"tiles of {tile}": (tiles(k, tile), sum),
        f"split in {count}, by atomics": ([split[i] for i in rng.permutation(len(split))], sum),
        f"split in {count}, in pairs": (split, in_pairs),
        f"{lanes} lanes": ([slice(i, None, lanes) for i in range(min(lanes, k))], in_pairs),
        f"{count} slices of {tile}": ([turns == i for i in np.unique(turns)], sum),
    }
    name = str(rng.choice([name for name in orders if has_lanes or "lanes" not in name]))
    parts, add = orders[name]
    return name, partial(in_parts, multiply, parts=parts, add=add)


def correct_fp32_kernel(rng, k):
    """Draw a name and a function of FP32 operands."""
    mode = str(rng.choice(["termwise", "elementwise", "reordered"]))
    whole = {
        "SGEMM": np.matmul,
        mode: partial(sgemmcube.gemm, mode=mode, range_policy="rescale"),
        "split kernel": partial(split_kernel, tile=int(rng.choice([16, 48, 128]))),
        "Ootomo": partial(methods.ootomo_yokota, word_format="tf32"),
    }
    loops = {"FMA": FMA_CHAIN.multiply, "no FMA": without_fma}
    name = str(rng.choice([*whole, *loops, *loops]))
    if name in whole:
        return name, whole[name]
    order, kernel = random_order(rng, k, loops[name])
    return f"{name}, {order}", kernel


ENGINES = {
    "fp16": ["cube", "cube-rz", "sequential", "v100", "a100", "h100", "mi100", "mi300x"],
    "bf16": ["cube", "a100", "h100", "mi100", "mi200", "mi300x"],
    "tf32": ["a100", "h100", "mi300x"],
    "e4m3": ["cube", "ada", "h100", "b200"],
    "e5m2": ["ada", "h100", "b200"],
}


def correct_word_kernel(rng, k, word_format):
    """Draw a name and a function of operands that single words hold."""
    engine = str(rng.choice(ENGINES[word_format]))
    multiply = partial(mma, engine=engine, word_format=word_format)
    order, kernel = random_order(rng, k, multiply, has_lanes=engine == "sequential")
    return f"{engine}, {order}", kernel
