"""`inputs`: the operands of the probe."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import round_to
from sgemmcube._arithmetic import (
    FP16,
    FRACTAL,
    WordFormatName,
    find_format,
    require_choice,
    require_integer,
)
from sgemmcube.probe._operands.fp32_output import DEPTH, SIDE, FP32Design
from sgemmcube.probe._operands.narrow_output import NarrowDesign
from sgemmcube.probe._search.candidate import OUTPUT_FORMATS, OutputFormat

_EQUAL_ROWS = np.arange(0, SIDE, FRACTAL + 1)
"""The rows of A that are equal: one in each fractal, each at another place within it."""


def inputs(
    word_format: WordFormatName = "fp16", seed: int = 0, *, output_format: OutputFormat = "fp32"
) -> tuple[NDArray[np.floating[Any]], NDArray[np.floating[Any]]]:
    """Return two operands whose one product tells engines apart.

    Parameters
    ----------
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}, default "fp16"
        The format in which the device takes its operands.
    seed : int, default 0
        Each seed gives another pair that serves as well. It must not be negative.
    output_format : {"fp32", "fp16", "bf16"}, default "fp32"
        The format in which the device returns the product. For 16 bits, the large terms of most
        sums cancel, which brings the accumulator's low bits to the top of the result.

    Returns
    -------
    a : ndarray
        192 x 512. It is float16 for "fp16", and otherwise float32 with values of the format.
    b : ndarray
        512 x 192, of the same dtype.

    Examples
    --------
    >>> from sgemmcube import probe
    >>> a, b = probe.inputs("bf16", output_format="bf16")
    >>> a.shape, b.shape, a.dtype
    ((192, 512), (512, 192), dtype('float32'))
    """
    word = find_format(word_format)
    if require_integer("seed", seed) < 0:
        raise ValueError(f"seed must not be negative, but is {seed}")
    is_wide = require_choice("output_format", output_format, OUTPUT_FORMATS) == "fp32"
    rng = np.random.default_rng(seed)
    design = FP32Design(word, rng) if is_wide else NarrowDesign(word, rng)
    a = np.empty((SIDE, DEPTH))
    a[_EQUAL_ROWS] = design.equal_row()
    a[np.delete(np.arange(SIDE), _EQUAL_ROWS)] = list(design.rows())
    b = np.stack(list(design.columns()), axis=1)
    words = [round_to(x, word_format, "zero", range_policy="saturate") for x in (a, b)]
    dtype = np.float16 if word is FP16 else np.float32
    return words[0].astype(dtype), words[1].astype(dtype)
