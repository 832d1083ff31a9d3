"""The baselines for the rule of accuracy: the arithmetic that a correct kernel may have.

FP32 operands get one chain of fused multiply-adds. Operands that single words hold also get the
GPUs' engines, since a correct kernel on an engine that truncates must pass. FP64 gets `DGEMM`.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import ENGINES, WORD_FORMATS, EngineLike, EngineName, WordFormatName
from sgemmcube._arithmetic.errors import collected_range_warnings
from sgemmcube.analysis._arrays import Doubles, Reals
from sgemmcube.analysis._baseline import Baseline

from .mma import mma
from .operands import FP32Array, as_real_array
from .rounding import round_to

_MOST_TERMS = 2**31
"""What an engine multiplies in a fraction of a second."""

_GPUS: dict[WordFormatName, tuple[EngineName, ...]] = {
    "fp16": ("v100", "a100"),
    "bf16": ("a100", "h100", "mi300x", "mi100"),
    "tf32": ("a100", "h100", "mi300x"),
    "e4m3": ("ada", "h100", "b200"),
    "e5m2": ("ada", "h100", "b200"),
}
"""One name for each step that may be the worst, of those that keep subnormals."""


def _fma_chain(a: Reals, b: Reals, start: FP32Array | None = None) -> FP32Array:
    x, y = (z.astype(np.float32).astype(np.float64) for z in (a, b))
    total = np.float32(0) if start is None else start
    for i in range(a.shape[-1]):
        total = (total + x[..., i : i + 1] * y[..., i : i + 1, :]).astype(np.float32)
    return np.asarray(total)


def _dgemm(a: Reals, b: Reals) -> Doubles:
    return np.asarray(np.matmul(a, b, dtype=np.float64))


FMA_CHAIN = Baseline("a float32 loop", _fma_chain, accumulates=True, most_terms=2**26)
DGEMM = Baseline("DGEMM", _dgemm)


def default_baselines(a: Reals, b: Reals, *, is_fp8: bool = False) -> Iterator[Baseline]:
    """Yield the baselines of a result in FP32 or narrower. Nothing is computed before it is needed.

    The operands' values count, and not their dtype, since `round_to` returns words as float32. But
    small integers are FP8 values too, so only `is_fp8` admits the engines that keep 13 bits.
    """
    yield FMA_CHAIN
    formats: tuple[WordFormatName, ...] = ("e4m3", "e5m2") if is_fp8 else ()
    for word_format in (*formats, "fp16", "bf16", "tf32"):
        if holds(word_format, a) and holds(word_format, b):
            # Mixed FP8 formats have no common word narrower than FP16.
            of_steps = "e4m3" if is_fp8 and word_format not in formats else word_format
            for name in _GPUS[of_steps]:
                yield _engine(name, ENGINES[name][WORD_FORMATS[of_steps]], word_format)
            return


def method_baseline(method: Callable[[Reals, Reals], ArrayLike], name: str) -> Baseline:
    """Return a function of two matrices as a baseline. It sees them whole, as it may scale them."""

    def multiply(a: Reals, b: Reals) -> Doubles:
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        a, b = (np.broadcast_to(x, stack + x.shape[-2:]) for x in (a, b))
        sums = np.empty((*a.shape[:-1], b.shape[-1]))
        with collected_range_warnings():
            for index in np.ndindex(stack):
                product = as_real_array("method's result", method(a[index].copy(), b[index].copy()))
                if product.shape != sums.shape[-2:]:
                    raise ValueError(
                        f"method returned shape {product.shape} for matrices of shapes "
                        f"{a.shape[-2:]} and {b.shape[-2:]}"
                    )
                sums[index] = product
        return sums

    return Baseline(name, multiply)


def holds(word_format: WordFormatName, x: Reals) -> bool:
    """Say whether every entry of an array is a number of the format."""
    # The first row nearly always settles it, and costs nothing.
    return all(
        np.array_equal(round_to(part, word_format, range_policy="ignore"), part, equal_nan=True)
        for part in (x[..., :1, :], x)
    )


def _engine(name: EngineName, step: EngineLike, word_format: WordFormatName) -> Baseline:
    multiply = partial(mma, engine=step, word_format=word_format)
    return Baseline(f'the engine "{name}"', multiply, accumulates=True, most_terms=_MOST_TERMS)
