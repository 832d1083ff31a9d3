"""The whole family of engines, and words that are hard for it."""

from dataclasses import replace

from support import scattered

from sgemmcube import Engine, round_to
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS

NAMED = [
    (engine, name)
    for engine, steps in ENGINES.items()
    for name, word in WORD_FORMATS.items()
    if word in steps
]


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
    return ranges + [(-40, 40), (-56, -48), (-78, -60), (48, 53), (60, 64)] * (most > 100)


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
