"""APE, of Ma et al., and its automatic choice of words."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP16, EngineLike, require_choice
from sgemmcube._core.operands import FP32Array

from ._factors import Factors, read_factors
from ._facts import Cost, Facts, Standing, described, one_of
from ._split import RN, split

ApeWordFormat = Literal["auto", "strict", "fp16", "bf16"]

_SMALLEST_IF_STRICT = 3.1e-5


@described(
    Facts(
        "Ma et al., APE",
        Standing.TO_THE_BIT,
        lambda x: Cost("bf16", 6) if x["word_format"] == "bf16" else Cost("fp16", 3),
        checks={"word_format": one_of(ApeWordFormat)},
        variants=[{"word_format": "bf16"}],
        choose_format=lambda a, b, x: ape_choice(a, b, word_format=x["word_format"]),
    )
)
def ape(
    a: ArrayLike, b: ArrayLike, *, word_format: ApeWordFormat = "auto", engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as APE does, to the bit.

    Each product of words runs over all of k inside the engine. The products are then added in FP32,
    starting with that of the two high words.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    word_format : {"auto", "strict", "fp16", "bf16"}, default "auto"
        "fp16" takes two words, with the residual scaled by 4096, and three products. "bf16" takes
        three words and six products. "auto" takes BF16 if any magnitude is above 65504, and
        otherwise FP16. "strict" also takes BF16 if any magnitude is below 3.1e-5, zeros included.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry overflows a word. With FP16 words that happens from 65520 on, and from
        32768 on to an entry at or next to a tie.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-14 with FP16 words, or
        2**-110 with BF16 words.

    See Also
    --------
    ape_choice : The format that the automatic choice takes.

    References
    ----------
    .. [1] Z. Ma et al., "Efficiently Emulating High-Bitwidth Computation with Low-Bitwidth
       Hardware", ICS 2022. https://doi.org/10.1145/3524059.3532377
    .. [2] The authors' code: https://github.com/JohndeVostok/APE

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.ape([1e5, 0.1], [2, 3]))  # 1e5 is beyond FP16, so the words are BF16
    200000.3
    """
    with read_factors(a, b) as factors:
        if _choose(factors, word_format) == "fp16":
            words = split(factors, engine, "fp16", (RN, RN), scale_exponent=12)
            c = words.mma("00") + words.mma("10") / 4096 + words.mma("01") / 4096
        else:
            words = split(factors, engine, "bf16", (RN, RN, RN))
            c = np.asarray(sum(map(words.mma, ("00", "10", "01", "11", "20", "02"))))
        return factors.result(c)


def ape_choice(
    a: ArrayLike, b: ArrayLike, *, word_format: ApeWordFormat = "auto"
) -> Literal["fp16", "bf16"]:
    """Return the format of the words that `ape` would take, without computing the product.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    word_format : {"auto", "strict", "fp16", "bf16"}, default "auto"
        As for `ape`.

    Returns
    -------
    {"fp16", "bf16"}
        The format. A stack of matrices gets a single choice.

    Examples
    --------
    >>> from sgemmcube import methods
    >>> methods.ape_choice([1, 0], [2, 3]), methods.ape_choice([1, 0], [2, 3], word_format="strict")
    ('fp16', 'bf16')
    """
    require_choice("word_format", word_format, get_args(ApeWordFormat))
    with read_factors(a, b) as factors:
        return _choose(factors, word_format)


def _choose(factors: Factors, word_format: ApeWordFormat) -> Literal["fp16", "bf16"]:
    if word_format == "fp16" or word_format == "bf16":
        return word_format
    smallest = _SMALLEST_IF_STRICT if word_format == "strict" else 0
    magnitudes = (np.abs(factor.matrices) for factor in factors)
    outside_fp16 = any((x > FP16.largest).any() or (x < smallest).any() for x in magnitudes)
    return "bf16" if outside_fp16 else "fp16"
