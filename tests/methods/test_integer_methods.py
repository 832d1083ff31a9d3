"""The methods on integer words against Python's own integers and fractions."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from support import assert_same_bits, scattered, uniform

from sgemmcube import analysis, methods

MODULI = (256, 255, 253, 251, 247, 241, 239, 233, 229, 227, 223, 217)
TWO = Fraction(2)


def rows_of(x):
    return [[Fraction(entry) for entry in row] for row in x.tolist()]


def exponent(row):
    return math.frexp(max(map(abs, row)))[1] - 1


def dot(x, y):
    return sum(p * q for p, q in zip(x, y, strict=True))


def table(entry, rows, columns):
    with np.errstate(over="ignore"):
        return np.array([[float(entry(x, y)) for y in columns] for x in rows]).astype(np.float32)


def ozaki_1(a, b, slices):
    w = min(7, (31 - math.ceil(math.log2(len(b)))) // 2)

    def split(row):
        sigma = TWO ** (exponent(row) + 2)

        @cache
        def slices_of(x):
            sign, fraction = 1 if x > 0 else -1, abs(Fraction(x)) / sigma
            return [sign * (int(fraction * 2 ** (w * i)) % 2**w) for i in range(1, slices + 1)]

        return sigma, dict(enumerate(zip(*map(slices_of, row), strict=True), 1))

    def entry(row, column):
        total = 0.0
        for order in range(2, slices + 2):
            for i in range(1, order):
                total += dot(row[1][i], column[1][order - i]) * 2.0 ** (-w * order)
        return total * row[0] * column[0]

    return table(entry, list(map(split, a.tolist())), list(map(split, b.T.tolist())))


def ozaki_2(a, b, moduli):
    """No residues are taken: the theorem must give the plain product of the integers."""
    modulus, rows, columns = math.prod(MODULI[:moduli]), rows_of(a), rows_of(b.T)
    above_a, above_b = (
        [[math.ceil(abs(x) * scale) for x in row] for row in side for scale in [coarse(row)]]
        for side in (rows, columns)
    )
    bounds = [[dot(x, y) for y in above_b] for x in above_a]

    def split(row, bounds):
        used = float.fromhex("0x1.000006p-1") * math.log2(max(1, *bounds))
        scale = coarse(row) * TWO ** math.floor(math.log2(modulus - 1) / 2 - 0.5 - used)
        return scale, [int(x * scale) for x in row]

    def entry(row, column):
        return dot(row[1], column[1]) / (row[0] * column[0])

    by_column = zip(*bounds, strict=True)
    return table(entry, list(map(split, rows, bounds)), list(map(split, columns, by_column)))


def coarse(row):
    return TWO ** (5 - exponent(row))


def cancelling(rng):
    """All but one small term cancel, which leaves only the last digits of the integers."""
    x, y = uniform(rng, 4, 10), uniform(rng, 10, 4)
    small = np.full((4, 1), 2**-20, np.float32)
    return np.hstack([x, x, small]), np.vstack([y, -y, small.T])


FULL = np.nextafter(np.float32(2), 0)
INPUTS = {
    "uniform": lambda rng: (uniform(rng, 4, 50), uniform(rng, 50, 5)),
    "wide": lambda rng: (scattered(rng, (4, 30), -20, 20), scattered(rng, (30, 5), -20, 20)),
    "subnormal": lambda rng: (scattered(rng, (4, 9), -149, -120), scattered(rng, (9, 5), -9, 9)),
    "any": lambda rng: (scattered(rng, (6, 2), -149, 127), scattered(rng, (2, 6), -149, 127)),
    "sparse": lambda rng: (scattered(rng, (6, 4), -3, 3, 0.7), scattered(rng, (4, 6), -3, 3, 0.7)),
    "cancelling": cancelling,
    "the largest sums that FP32 holds": lambda rng: (np.full((1, 1024), FULL),) * 2,
    "sums that need FP64": lambda rng: (np.full((1, 4099), FULL),) * 2,
}


@pytest.fixture(params=INPUTS)
def operands(request, rng):
    a, b = INPUTS[request.param](rng)
    return a, b.T if b is a else b


@pytest.mark.parametrize("slices", [1, 4, 9])
def test_ozaki_1(operands, slices):
    np.testing.assert_array_equal(
        methods.ozaki_1(*operands, slices=slices), ozaki_1(*operands, slices)
    )


def test_ozaki_1_narrows_its_slices_for_the_sake_of_int32():
    for k, bits in ((2**17, 7), (2**17 + 1, 6), (2**19 + 1, 5)):
        x = np.zeros(k, np.float32)
        x[0] = FULL
        assert methods.ozaki_1(x, x, slices=1) == (2 - 2.0 ** (2 - bits)) ** 2


def test_enough_slices_keep_the_smallest_term():
    x, y = np.float32([2.0**127, 0, 2.0**-149]), np.float32([0, 2.0**127, 2.0**40])
    assert methods.ozaki_1(x, y, slices=80) == 2.0**-109


@pytest.mark.parametrize("moduli", [1, 2, 7, 12])
def test_ozaki_2(operands, moduli):
    np.testing.assert_array_equal(
        methods.ozaki_2(*operands, moduli=moduli), ozaki_2(*operands, moduli)
    )


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_mixpert(rng, level):
    a, b = uniform(rng, 4, 20) * np.float32([[1], [9], [1], [3]]), uniform(rng, 20, 3)

    def split(x):
        """Segment i is what it adds to the rounding of the entry at the next finer unit."""
        units = [TWO ** (exponent(x.ravel().tolist()) - 5 - 7 * i) for i in range(4)]
        for row in rows_of(x):
            segments = []
            for unit in units:
                segments.append([round(entry / unit) * unit for entry in row])
                row = [entry - kept for entry, kept in zip(row, segments[-1], strict=True)]
                assert max(map(abs, segments[-1])) <= 127 * unit
            yield segments

    def entry(row, column):
        return sum(dot(row[i], column[j]) for i in range(level) for j in range(level - i))

    expected = table(entry, list(split(a)), list(split(b.T)))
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
