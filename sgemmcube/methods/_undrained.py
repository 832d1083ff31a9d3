"""Markidis's method and EGEMM-TC: unscaled low words, and an accumulator that is never drained."""

from typing import Literal

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, require_integer
from sgemmcube._core.operands import FP32Array

from ._factors import read_factors
from ._facts import Cost, Facts, Standing, described, one_of
from ._split import RN, RZ, split

MarkidisRounding = Literal["zero", "nearest"]

_CHUNK = 16
_MARKIDIS = {2: "10 00", 4: "11 10 01 00"}


def _require_2_or_4(name: str, value: object) -> int:
    if (products := require_integer(name, value)) not in _MARKIDIS:
        raise ValueError(f"{name} must be 2 or 4, not {products}")
    return products


@described(
    Facts(
        "Markidis et al.",
        Standing.OUR_READING,
        lambda x: Cost("fp16", x["products"]),
        is_entrywise=True,
        checks={"products": _require_2_or_4, "rounding": one_of(MarkidisRounding)},
        variants=[{"products": 2}],
        accuracy_option="products",
    )
)
def markidis(
    a: ArrayLike,
    b: ArrayLike,
    *,
    products: int = 4,
    rounding: MarkidisRounding = "zero",
    engine: EngineLike = "v100",
) -> FP32Array:
    """Multiply as this library interprets the description of Markidis et al.'s method.

    Each entry is split into two unscaled FP16 words. For each 16 of k, the engine accumulates the
    products of words, ending with that of the two high words. Its accumulator is never drained.

    No code or formulas were found for this method, so do not quote its errors as the authors'.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    products : {2, 4}, default 4
        4 gives both operands two words. 2 gives A two words, and B a single one.
    rounding : {"zero", "nearest"}, default "zero"
        The rounding of every word.
    engine : str or Engine, default "v100"
        The matrix engine, as for `sgemmcube.mma`. It must support FP16.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry reaches 65520, and so overflows FP16.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-3, where the unscaled low
        word loses bits.

    References
    ----------
    .. [1] S. Markidis et al., "NVIDIA Tensor Core Programmability, Performance & Precision", 2018.
       https://arxiv.org/abs/1803.04014

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for products in (2, 4):
    ...     print(methods.markidis([1], [0.3], products=products))
    0.2998047
    0.29999995
    """
    with read_factors(a, b) as factors:
        words = split(factors, engine, "fp16", (rounding, rounding), words_of_b=products // 2)
        return factors.result(words.mma(_MARKIDIS[products], chunk=_CHUNK))


@described(
    Facts(
        "Feng et al., EGEMM-TC", Standing.OUR_READING, lambda _: Cost("fp16", 4), is_entrywise=True
    )
)
def egemm_tc(a: ArrayLike, b: ArrayLike, *, engine: EngineLike = "a100") -> FP32Array:
    """Multiply as this library interprets the description of Feng et al.'s EGEMM-TC.

    The high FP16 word is rounded to nearest, and the unscaled low one is truncated: together they
    hold about 21 bits. For each 16 of k, the engine accumulates all four products of words, ending
    with that of the two high words. Its accumulator is never drained.

    No code or formulas were found for this method, so do not quote its errors as the authors'.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. The authors used Turing GPUs, whose FP16 step
        MMA-Sim models as the A100's.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry reaches 65520, and so overflows FP16.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-3, where the unscaled low
        word loses bits.

    References
    ----------
    .. [1] B. Feng et al., "EGEMM-TC: Accelerating Scientific Computing on Tensor Cores with
       Extended Precision", PPoPP 2021. https://doi.org/10.1145/3437801.3441599

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.egemm_tc([1], [0.3]))
    0.3
    """
    with read_factors(a, b) as factors:
        words = split(factors, engine, "fp16", (RN, RZ))
        return factors.result(words.mma("11 10 01 00", chunk=_CHUNK))
