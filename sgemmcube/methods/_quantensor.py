"""QuanTensor, of Li et al., rebuilt from its description."""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP16, EngineLike, find_engine
from sgemmcube._core.mma import mma
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.rounding import round_to

from ._factors import Factor, FP64Array, exponent, read_factors
from ._facts import Cost, Facts, Standing, described, from_1_to, leading_pairs, one_of
from ._integers import integer_product

QuanTensorWordFormat = Literal["int8", "int4", "fp16"]

_LARGEST_INTEGER = {"int8": 127, "int4": 7}


@described(
    Facts(
        "Li et al., QuanTensor",
        Standing.OUR_READING,
        lambda x: Cost(x["word_format"], leading_pairs(x["passes"])),
        checks={"word_format": one_of(QuanTensorWordFormat), "passes": from_1_to(16)},
        check_together=lambda x: find_engine(x["engine"], FP16),
        variants=[{"word_format": "fp16", "passes": 2}],
        accuracy_option="passes",
    )
)
def quantensor(
    a: ArrayLike,
    b: ArrayLike,
    *,
    word_format: QuanTensorWordFormat = "int8",
    passes: int = 3,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply as this library interprets the description of Li et al.'s QuanTensor.

    Each pass quantises what the last one left, to nearest, under one scale for the whole matrix.
    The products of pass i of A and pass j of B with ``i + j < passes``, counted from 0, are scaled
    back and added in FP64.

    No code or formulas were found for this method, so do not quote its errors as the authors'.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    word_format : {"int8", "int4", "fp16"}, default "int8"
        The format of the words. The scale takes the largest entry to 127 for "int8", to 7 for
        "int4", and by a power of two into [2**14, 2**15) for "fp16".
    passes : int, default 3
        From 1 to 16. They cost ``passes * (passes + 1) / 2`` products.
    engine : str or Engine, default "a100"
        The matrix engine for FP16 words, as for `sgemmcube.mma`. Products of integers are exact,
        and the same on any engine.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below half the unit of the last pass.

    References
    ----------
    .. [1] G. Li et al., "Unleashing the Low-Precision Computation Potential of Tensor Cores on
       GPUs", CGO 2021. https://doi.org/10.1109/CGO51591.2021.9370335

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for passes in (1, 2):
    ...     print(methods.quantensor([0.1, 1], [1, 0], passes=passes))
    0.10236221
    0.1
    """
    find_engine(engine, FP16)
    multiply = partial(mma, engine=engine) if word_format == "fp16" else integer_product
    with read_factors(a, b) as factors:
        of_a, of_b = (_quantise(factor, word_format, passes) for factor in factors)
        c = sum(
            multiply(word_a, word_b) * (scale_a * scale_b)
            for i, (word_a, scale_a) in enumerate(of_a)
            for word_b, scale_b in of_b[: passes - i]
        )
        return factors.result(np.asarray(c))


def _quantise(
    factor: Factor, word_format: QuanTensorWordFormat, passes: int
) -> list[tuple[FP32Array, FP64Array]]:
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
    factor.warn_if_wholly_below(
        half_unit, "the last pass's unit, and is lost", ["take more passes"]
    )
    return quantised
