"""MixPert against Python's fractions, and QuanTensor against its expected error."""

import math
from fractions import Fraction

import numpy as np
import pytest
from support import assert_same_bits, uniform

from sgemmcube import analysis, methods


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_mixpert(rng, level):
    a, b = uniform(rng, 4, 20) * np.float32([[1], [9], [1], [3]]), uniform(rng, 20, 3)

    def split(x):
        """Segment i is what it adds to the rounding of the entry at the next finer unit."""
        units = [Fraction(2) ** (math.frexp(np.abs(x).max())[1] - 6 - 7 * i) for i in range(4)]
        for given in x.tolist():
            row, segments = list(map(Fraction, given)), []
            for unit in units:
                segments.append([round(entry / unit) * unit for entry in row])
                row = [entry - kept for entry, kept in zip(row, segments[-1], strict=True)]
                assert max(map(abs, segments[-1])) <= 127 * unit
            yield segments

    def entry(row, column):
        return sum(np.dot(row[i], column[j]) for i in range(level) for j in range(level - i))

    expected = np.float32([[float(entry(x, y)) for y in split(b.T)] for x in split(a)])
    assert_same_bits(methods.mixpert(a, b, level=level), expected)


@pytest.mark.parametrize(("word_format", "largest"), [("int8", 127), ("int4", 7)])
def test_quantensor_gains_the_bits_of_its_integers_with_each_pass(rng, word_format, largest):
    a, b = uniform(rng, 30, 200), uniform(rng, 200, 30)
    for passes in (1, 2, 3):
        c = methods.quantensor(a, b, word_format=word_format, passes=passes)
        # Each operand's rounding, and each of the dropped products, adds as much.
        expected = math.sqrt(passes + 1) * (2 * largest) ** -passes
        assert analysis.relative_error(c, a.astype(float) @ b) == pytest.approx(expected, rel=0.15)


def test_quantensor_scales_fp16_words_and_multiplies_them_on_the_engine(rng):
    a, b = rng.uniform(0, 1e20, (8, 999)).astype(np.float32), np.abs(uniform(rng, 999, 8)) / 1e30

    def error(**options):
        c = methods.quantensor(a, b, word_format="fp16", **options)
        return analysis.relative_error(c, a.astype(float) @ b)

    assert error(passes=2, engine="cube") < 3e-7 < 1e-6 < error(passes=2)
    assert error(passes=1, engine="cube") > 3e-6
