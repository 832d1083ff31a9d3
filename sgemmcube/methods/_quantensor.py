"""QuanTensor, of Li et al., as its description reads."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP16, EngineLike, find_engine, require_choice
from sgemmcube._core.mma import mma
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.rounding import round_to

from ._factors import Factor, exponent, reading, require_from_1_to
from ._integers import FP64Array, integer_product

_LARGEST_INTEGER = {"int8": 127, "int4": 7}


def quantensor(
    a: ArrayLike,
    b: ArrayLike,
    *,
    word_format: str = "int8",
    passes: int = 3,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply by this library's reading of Li et al.'s QuanTensor, not by their code.

    Each pass quantises what the last one left, to nearest, under one scale for the whole matrix.
    The products ij with i + j < `passes` are scaled back and summed in FP64.

    Parameters
    ----------
    word_format
        "int8" or "int4", where the largest entry becomes the largest integer; or "fp16", where a
        power of two brings it to [2**14, 2**15).
    passes
        From 1 to 16. They cost `passes * (passes + 1) / 2` products.
    engine
        For FP16 words. Integer products are exact, and the same on any.
    """
    require_choice("word_format", word_format, (*_LARGEST_INTEGER, "fp16"))
    passes = require_from_1_to(16, "passes", passes)
    find_engine(engine, FP16)
    multiply = partial(mma, engine=engine) if word_format == "fp16" else integer_product
    with reading(a, b) as factors:
        of_a, of_b = (_quantise(factor, word_format, passes) for factor in factors)
        c = sum(
            multiply(word_a, word_b) * (scale_a * scale_b)
            for i, (word_a, scale_a) in enumerate(of_a)
            for word_b, scale_b in of_b[: passes - i]
        )
        return factors.result(np.asarray(c))


def _quantise(factor: Factor, word_format: str, passes: int) -> list[tuple[FP32Array, FP64Array]]:
    """Return each pass's words, and their scale."""
    rest, quantised = factor.finite().astype(np.float64), []
    for _ in range(passes):
        largest = np.abs(rest).max((-2, -1), keepdims=True, initial=0)
        if word_format == "fp16":
            scale = np.ldexp(1.0, exponent(largest) - 14)
            word = round_to((rest / scale).astype(np.float32), "fp16")
        else:
            scale = np.where(largest > 0, largest / _LARGEST_INTEGER[word_format], 1)
            word = np.rint(rest / scale).astype(np.float32)
        rest -= word * scale
        quantised.append((word, scale))
    half_unit = np.where(largest > 0, scale, 0) * (2.0**-25 if word_format == "fp16" else 0.5)
    factor.warn_of_line_below(half_unit, "the last pass's unit, and is lost", ["take more passes"])
    return quantised
