"""An arithmetic in the kernel's terms, with the quickest path that gives its engine's bits."""

from functools import cache, lru_cache

from sgemmcube._arithmetic import (
    BF16,
    FP16,
    FRACTAL,
    Arithmetic,
    Engine,
    Mi300xStep,
    Rounding,
    Splitting,
    WordFormat,
)
from sgemmcube._kernels import records
from sgemmcube._kernels.constants import Direction, Mode, Path, Storage, Summation

_DIRECTIONS = {
    "nearest": Direction.TO_NEAREST,
    "zero": Direction.TOWARD_ZERO,
    "away": Direction.TIES_AWAY,
}
_BELOW_ANY_PRODUCT = -300
_SEQUENTIAL = Engine("fused", 1), Engine("fused", 1, flush=True)


@lru_cache(maxsize=256)
def make_plan(arithmetic: Arithmetic, transposed: bool) -> records.Plan:
    """Return the plan for A B, or for its transpose."""
    weighted = zip(arithmetic.scheme.products, arithmetic.weights, strict=True)
    products = [(j, i, weight) if transposed else (i, j, weight) for (i, j), weight in weighted]
    if arithmetic.mode == "reordered":
        products.append(products.pop(0))
    of_a, of_b = map(make_splitting, arithmetic.splittings[:: -1 if transposed else 1])
    engine = _make_engine(arithmetic.engine, arithmetic.scheme.word_format)
    return records.Plan(
        Mode[arithmetic.mode.upper()], of_a, of_b, engine, tuple(products), transposed
    )


@lru_cache(maxsize=256)
def make_splitting(splitting: Splitting) -> records.Splitting:
    """Return the kernel's record of a split.

    FP8 words are stored as FP16, which holds them exactly: only `mma` has them, already rounded.
    """
    word = splitting.word_format
    if word.max_exponent <= FP16.max_exponent:
        storage = Storage.AS_FP16
    else:
        storage = Storage.AS_UPPER_HALF if word is BF16 else Storage.AS_TWO_HALVES
    return records.Splitting(
        splitting.words,
        2.0**splitting.scale_exponent,
        storage,
        make_rounding(word, splitting.rounding),
        splitting.saturate,
        splitting.signs_only,
        splitting.magnitude_words or (0, 0, 0),
        0 if splitting.magnitude_words else splitting.window.ceiling,
        *splitting.window.band,
    )


@cache
def make_rounding(word: WordFormat, rounding: Rounding) -> records.Rounding:
    """Return the kernel's record of a rounding to `word`."""
    return records.Rounding(
        _DIRECTIONS[rounding],
        word.precision,
        word.least_normal,
        word.overflow_limit(rounding),
        flush=not word.has_subnormals,
    )


def _make_engine(engine: Engine, word: WordFormat) -> records.Engine:
    is_mi300x = isinstance(engine, Mi300xStep)
    return records.Engine(
        quickest_path(engine, word),
        Summation.FUSED_AS_MI300X if is_mi300x else Summation[engine.summation.upper()],
        engine.length,
        engine.fraction_bits or 0,
        2.0 ** (engine.exponent_floor or _BELOW_ANY_PRODUCT),
        engine.result_bits,
        engine.rounding == "zero",
        engine.accumulator_after,
        engine.flush,
        word.least_normal,
        word.has_wide_products,
    )


def quickest_path(engine: Engine, word: WordFormat) -> Path:
    """Choose among the paths of _kernels/inner/engines/paths.pxi."""
    if (engine.summation, engine.length) == ("chain", FRACTAL):
        return Path.CUBE
    if engine in _SEQUENTIAL or engine.summation == "reversed":
        return Path.SEQUENTIAL
    if word.has_wide_products:
        return Path.IN_DOUBLES if engine.summation == "fused" else Path.GENERAL
    if engine.summation != "fused" or engine.length == 1:
        return Path.IN_FLOATS
    # A truncated product is below 2**(F + 2) units. The CPU rounds to nearest only at FP32's width.
    fits_int32 = engine.fraction_bits and engine.length << engine.fraction_bits <= 2**29
    rounds_simply = engine.result_bits == 23 or engine.rounding == "zero"
    if fits_int32 and rounds_simply and not engine.accumulator_after:
        return Path.IN_INTEGERS
    return Path.IN_DOUBLES
