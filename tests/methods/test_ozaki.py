"""The Ozaki schemes, in FP32 and in FP64, against Python's own integers and fractions."""

import math
from fractions import Fraction
from functools import cache
from operator import mul

import numpy as np
import pytest
from support import assert_same_bits

from sgemmcube import RangeError, methods

MODULI = (256, 255, 253, 251, 247, 241, 239, 233, 229, 227)
MODULI += (223, 217, 211, 199, 197, 193, 191, 181, 179, 173)
TWO = Fraction(2)

each_fp64_method = pytest.mark.parametrize("method", [methods.ozaki_1_fp64, methods.ozaki_2_fp64])


def exponent(row):
    return math.frexp(max(map(abs, row)))[1] - 1


def dot(x, y):
    return sum(map(mul, x, y))


def for_each(function, row):
    """Apply a function to each entry as a fraction; once only, where entries repeat."""
    return list(map(cache(lambda x: function(Fraction(x))), row))


def table(entry, rows, columns, dtype):
    def rounded(x):
        return float(x) if abs(x) < 2**1024 - 2**970 else math.inf if x > 0 else -math.inf

    with np.errstate(over="ignore"):
        return np.array([[rounded(entry(x, y)) for y in columns] for x in rows]).astype(dtype)


def ozaki_1(a, b, slices):
    w = min(7, (31 - math.ceil(math.log2(len(b)))) // 2)

    def split(row):
        sigma = TWO ** (exponent(row) + 2)

        def slices_of(x):
            sign, bits = 1 if x > 0 else -1, int(abs(x) / sigma * 2 ** (w * slices))
            return [sign * ((bits >> w * (slices - i)) % 2**w) for i in range(1, slices + 1)]

        return sigma, dict(enumerate(zip(*for_each(slices_of, row), strict=True), 1))

    def entry(row, column):
        total = 0.0
        for order in range(2, slices + 2):
            for i in range(1, order):
                total += dot(row[1][i], column[1][order - i]) * 2.0 ** (-w * order)
        return Fraction(total) * row[0] * column[0]

    return table(entry, *(list(map(split, x.tolist())) for x in (a, b.T)), a.dtype)


def ozaki_2(a, b, moduli):
    """The integers are multiplied as they are, and only their product is taken to residues."""
    modulus, rows, columns = math.prod(MODULI[:moduli]), a.tolist(), b.T.tolist()

    def ceilings(row):
        scale = TWO ** (5 - exponent(row))
        return for_each(lambda x: math.ceil(abs(x) * scale), row)

    def integers(row, bounds):
        used = float.fromhex("0x1.000006p-1") * math.log2(max(1, *bounds))
        scale = TWO ** (5 - exponent(row) + math.floor(math.log2(modulus - 1) / 2 - 0.5 - used))
        return scale, for_each(lambda x: int(x * scale), row)

    def entry(row, column):
        product = dot(row[1], column[1])
        assert 2 * abs(product) < modulus
        rebuilt = last_step(product, MODULI[:moduli], a.dtype == np.float64 and moduli > 6)
        return Fraction(float(a.dtype.type(rebuilt))) / (row[0] * column[0])

    of_b = list(map(ceilings, columns))
    bounds = [[dot(x, y) for y in of_b] for x in map(ceilings, rows)]
    of_columns = list(map(integers, columns, zip(*bounds, strict=True)))
    return table(entry, list(map(integers, rows, bounds)), of_columns, a.dtype)


def last_step(product, moduli, double_double):
    """GEMMul8's roundings. All the values are integers, which `float` rounds correctly."""
    modulus = math.prod(moduli)
    residues = [(product + p // 2) % p - p // 2 for p in moduli]
    weights = [modulus // p * pow(modulus // p, -1, p) for p in moduli]

    def fma(x, y, z):
        return float(int(x) * int(y) + int(z))

    def chain(constants):
        total = 0.0
        for constant, residue in zip(constants, residues, strict=True):
            total = fma(float(constant), residue, total)
        return total

    if not double_double:
        total = chain(weights)
        return fma(-float(modulus), round(total * (1 / modulus)), total)
    dropped = max(weights).bit_length() - 53 + math.ceil(math.log2(sum(p // 2 for p in moduli)))
    high = chain(w >> dropped << dropped for w in weights)
    low = chain(w % 2**dropped for w in weights)
    q = round(high * (1 / modulus))
    return fma(float(int(float(modulus)) - modulus), q, fma(-float(modulus), q, high) + low)


@cache
def cases(dtype):
    """Pairs of operands, from all over the type's range."""
    rng, limits = np.random.default_rng(2816), np.finfo(dtype)
    least, normal, top = limits.minexp - limits.nmant, limits.minexp, limits.maxexp - 1

    def draw(shape, lowest, highest, zeros):
        significands = rng.uniform(1, 2 - limits.eps, shape) * rng.choice([-1, 1], shape)
        values = np.ldexp(significands, rng.integers(lowest, highest + 1, shape))
        return np.where(rng.random(shape) < zeros, 0, values).astype(dtype)

    def pair(k, exponents_of_a, exponents_of_b, zeros=0.1):
        return draw((4, k), *exponents_of_a, zeros), draw((k, 5), *exponents_of_b, zeros)

    (x, y), small = pair(10, (-3, 0), (-3, 0)), np.full((5, 1), 2**-20, dtype)
    full = np.full((1, 4099), np.nextafter(dtype(2), 0))
    huge, tiny = limits.max, limits.smallest_subnormal
    return {
        "narrow": pair(30, (-3, 0), (-3, 0)),
        "wide": pair(20, (-40, 40), (-40, 40)),
        "subnormal operand": pair(9, (least, normal + 3), (top - 20, top)),
        "subnormal result": pair(9, (normal - 9, normal), (-9, 0)),
        "result near overflow": pair(4, (top - 2, top), (-2, 0)),
        "any": pair(2, (least, top), (least, top)),
        "zero rows": pair(2, (-3, 3), (-3, 3), zeros=0.6),
        "cancelling": (np.hstack([x, x, small[:4]]), np.vstack([y, -y, small.T])),
        "large entries meet only tiny ones": (
            np.array([[huge, tiny, tiny, tiny, huge / 3e5]], dtype),
            np.array([[0, 1, 1, 1, 1e-3], [tiny, 1, 0, 0, 0]], dtype).T,
        ),
        "the largest sums that FP32 holds": (full[:, :1024], full.T[:1024]),
        "sums that need FP64": (full, full.T),
    }


each_case = pytest.mark.parametrize("case", cases(np.float32))


@each_case
@pytest.mark.parametrize(
    ("method", "dtype", "counts"),
    [(methods.ozaki_1, np.float32, [1, 4, 9]), (methods.ozaki_1_fp64, np.float64, [3, 9, 18])],
)
def test_ozaki_1(case, method, dtype, counts):
    a, b = cases(dtype)[case]
    for slices in counts:
        expected = ozaki_1(a, b, slices)
        np.testing.assert_array_equal(method(a, b, slices=slices), expected, strict=True)


@each_case
@pytest.mark.parametrize(
    ("method", "dtype", "counts"),
    [
        (methods.ozaki_2, np.float32, [1, 2, 7, 12, 13]),
        (methods.ozaki_2_fp64, np.float64, [1, 6, 7, 15, 20]),
    ],
)
def test_ozaki_2(case, method, dtype, counts):
    a, b = cases(dtype)[case]
    for moduli in counts:
        expected = ozaki_2(a, b, moduli)
        np.testing.assert_array_equal(method(a, b, moduli=moduli), expected, strict=True)


def test_ozaki_1_narrows_its_slices_for_the_sake_of_int32():
    for k, bits in ((2**17, 7), (2**17 + 1, 6), (2**19 + 1, 5)):
        x = np.zeros(k, np.float32)
        x[0] = np.nextafter(np.float32(2), 0)
        assert methods.ozaki_1(x, x, slices=1) == (2 - 2.0 ** (2 - bits)) ** 2


def test_enough_slices_keep_the_smallest_term():
    x, y = np.float32([2.0**127, 0, 2.0**-149]), np.float32([0, 2.0**127, 2.0**40])
    assert methods.ozaki_1(x, y, slices=80) == 2.0**-109


@each_fp64_method
def test_the_defaults_have_the_accuracy_of_fp64_across_its_range(rng, method):
    a, b = rng.uniform(-1, 1, (3, 60)), rng.uniform(-1, 1, (60, 3))
    rows, columns = ([for_each(Fraction, row) for row in x.tolist()] for x in (a, b.T))
    c = method(a, b)
    assert (np.abs(c - table(dot, rows, columns, float)) < 2.0**-53 * (np.abs(a) @ np.abs(b))).all()
    assert_same_bits(method(np.ldexp(a, 1023), np.ldexp(b, -900)), np.ldexp(c, 123))


@each_fp64_method
def test_other_types_are_widened_to_fp64(method):
    assert method(np.float32([0.1]), np.int64([2**26 + 1])) == float(np.float32(0.1)) * (2**26 + 1)
    assert method(np.array([0.1], ">f8"), [True]) == 0.1


@each_fp64_method
@pytest.mark.skipif(np.finfo(np.longdouble).maxexp == 1024, reason="long double is FP64 here")
def test_a_long_double_beyond_fp64_is_named(method):
    with pytest.raises(RangeError, match=r"b\[1\] = 1e\+400 is too large for FP64"):
        method([1, 1], np.array(["inf", "1e400"], np.longdouble))
