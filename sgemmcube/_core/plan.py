"""An arithmetic in the kernel's terms, with the quickest path that gives its engine's bits."""

from functools import cache, lru_cache

from sgemmcube._arithmetic import (
    BF16,
    FP16,
    FRACTAL,
    MODES,
    Arithmetic,
    Engine,
    Mi300xStep,
    Splitting,
    WordFormat,
)
from sgemmcube._kernels.records import (
    Conversion,
    Direction,
    Path,
    Plan,
    Rounding,
    Step,
    Storage,
    Summation,
)

_BELOW_ANY_PRODUCT = -300
_SEQUENTIAL = Engine("fused", 1), Engine("fused", 1, flush=True)


@lru_cache(maxsize=256)
def make_plan(arithmetic: Arithmetic, transposed: bool) -> Plan:
    """Return the plan for A B, or for its transpose."""
    weighted = zip(arithmetic.scheme.products, arithmetic.weights, strict=True)
    products = [(j, i, weight) if transposed else (i, j, weight) for (i, j), weight in weighted]
    if arithmetic.mode == "reordered":
        products.append(products.pop(0))
    of_a, of_b = map(make_conversion, arithmetic.splittings[:: -1 if transposed else 1])
    step = _make_step(arithmetic.engine, arithmetic.scheme.word_format)
    return Plan(MODES.index(arithmetic.mode), of_a, of_b, step, tuple(products), transposed)


@lru_cache(maxsize=256)
def make_conversion(splitting: Splitting) -> Conversion:
    """Return a split. FP8 words are only ever given, never split off, so FP16 can stand in."""
    word = splitting.word_format
    if word.max_exponent <= FP16.max_exponent:
        storage = Storage.AS_FP16
    else:
        storage = Storage.AS_UPPER_HALF if word is BF16 else Storage.AS_TWO_HALVES
    return Conversion(
        splitting.words,
        splitting.scale_exponent,
        storage,
        make_rounding(word, splitting.rounding),
        splitting.saturate,
        splitting.signs_only,
        splitting.exposure,
        0 if any(splitting.exposure) else splitting.window.ceiling,
        splitting.window.band,
    )


@cache
def make_rounding(word: WordFormat, rounding: str) -> Rounding:
    """Return a rounding to `word`."""
    return Rounding(
        Direction[rounding], word.precision, word.least_normal, word.overflow_limit(rounding)
    )


def _make_step(engine: Engine, word: WordFormat) -> Step:
    is_mi300x = isinstance(engine, Mi300xStep)
    return Step(
        quickest_path(engine),
        Summation.fused_as_mi300x if is_mi300x else Summation[engine.summation],
        engine.length,
        engine.fraction_bits or 0,
        2.0 ** (engine.exponent_floor or _BELOW_ANY_PRODUCT),
        engine.result_bits,
        engine.rounding == "zero",
        engine.accumulator_after,
        engine.flush,
        word.least_normal,
    )


def quickest_path(engine: Engine) -> Path:
    """Choose among the paths of inner/engine.pxi."""
    if engine.summation != "fused":
        is_cube = (engine.summation, engine.length) == ("chain", FRACTAL)
        return Path.CUBE if is_cube else Path.IN_FLOATS
    if engine.length == 1:
        is_sequential = engine in _SEQUENTIAL
        return Path.SEQUENTIAL if is_sequential else Path.IN_FLOATS
    # A cut product is below 2**(F + 2) units. The CPU can round to nearest only at FP32's width.
    fits_int32 = engine.fraction_bits and engine.length << engine.fraction_bits <= 2**29
    rounds_simply = engine.result_bits == 23 or engine.rounding == "zero"
    if fits_int32 and rounds_simply and not engine.accumulator_after:
        return Path.IN_INTEGERS
    return Path.IN_DOUBLES
