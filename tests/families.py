"""The whole family of engines, and words that are hard for it."""

from dataclasses import replace

import numpy as np
from support import assert_same_bits, once, scattered, with_special_values

from sgemmcube import Engine, mma, reference, round_to
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS

NAMED = [
    (engine, name)
    for engine, steps in ENGINES.items()
    for name, word in WORD_FORMATS.items()
    if word in steps
]
WITH_FP16 = [engine for engine, word_format in NAMED if word_format == "fp16"]


def random_record(rng, floors=False):
    """A record from anywhere in the family."""
    shared = {
        "length": 2 ** rng.integers(6),
        "rounding": rng.choice(["nearest", "zero"]),
        "flush": rng.random() < 0.3,
    }
    if rng.random() < 0.25:
        return Engine(rng.choice(["chain", "tree"]), **shared)
    step = Engine(
        "fused",
        fraction_bits=rng.choice([None, rng.integers(1, 41), rng.integers(22, 31)]),
        accumulator_after=rng.random() < 0.3,
        result_bits=rng.choice([23, 23, rng.integers(1, 24)]),
        **shared,
    )
    if floors and step.fraction_bits and rng.random() < 0.5:
        return replace(step, exponent_floor=rng.integers(-150, -125))
    return step


def exponent_ranges(word_format):
    """Near 1, over all of the format, among its subnormals, and where products leave FP32."""
    word = WORD_FORMATS[word_format]
    least, most = word.min_exponent - word.precision + 1, word.max_exponent
    ranges = [(-1, 0), (-4, 3), (least, most), (least, word.min_exponent + 1), (most - 2, most)]
    if most > 100:
        ranges += [(-40, 40), (-56, -48), (-78, -60), (48, 53), (60, 64)]
    return ranges


def words(rng, shape, word_format, exponents, zeros=0.1):
    x = scattered(rng, shape, *exponents, zeros)
    return round_to(x, word_format, "zero", range_policy="saturate")


def cancelling(rng, a, b):
    """Make some products cancel others nearby, so that what lies far below them shows."""
    a, b, k = a.copy(), b.copy(), len(b)
    for source in rng.integers(k, size=k // 2):
        target = min(source ^ rng.choice([1, 2, 3, 7, 16]), k - 1)
        a[:, target], b[target] = a[:, source], -b[source]
    return a, b


OF_C = [None, (-149, -120), (-104, -96), (-60, -20), (-5, 5), (-5, 5), (25, 40), (118, 127)]


def assert_hard_case_matches(rng, engine, word_format):
    m, k, n = (
        rng.choice([1, 3, 9, 17]),
        rng.choice([5, 16, 33, 48, 150]),
        rng.choice([1, 9, 20, 49]),
    )
    exponents, zeros = rng.choice(exponent_ranges(word_format)), rng.choice([0, 0.3, 0.9])
    a, b = (words(rng, shape, word_format, exponents, zeros) for shape in ((m, k), (k, n)))
    if rng.random() < 0.5:
        a, b = cancelling(rng, a, b)
    of_c = OF_C[rng.integers(len(OF_C))]
    c = of_c and scattered(rng, (m, n), *of_c)
    if rng.random() < 0.15:
        a, b = (round_to(with_special_values(rng, x, 1), word_format) for x in (a, b))
    if of_c and rng.random() < 0.15:
        c = with_special_values(rng, c, 1)
    drain = rng.choice([None, None, None, 7, 16, 48, 144, "uneven"])
    if drain == "uneven":
        drain = np.diff(np.unique([0, *rng.integers(k, size=3), k])).tolist()
    options = {"engine": engine, "word_format": word_format, "drain": drain}
    assert_same_bits(mma(a, b, c, **options), once(reference.mma, a, b, c, **options))
