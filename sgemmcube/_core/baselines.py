"""The baselines for the rule of accuracy: the arithmetic that a correct kernel may have.

Any operands get a loop of fused multiply-adds in FP32. Those that single words hold also get the
engines that truncate, since a correct kernel on one of those must pass. FP64 gets the
machine's DGEMM, and a loop of its own.

One run over k is not always the worst order. Where signs alternate, a vector's lanes have far
larger sums than a loop; and where a sum falls and rises again, an engine's truncations cancel in
one run, but not in two. So those orders are baselines too. On random data they excuse nothing more.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import ENGINES, WORD_FORMATS, EngineName, WordFormatName, product_shape
from sgemmcube._arithmetic.errors import collected_range_warnings
from sgemmcube.analysis._arrays import Doubles, Reals
from sgemmcube.analysis._baseline import Baseline

from .mma import mma
from .operands import FP32Array, as_real_array
from .rounding import round_to

_MOST_TERMS = 2**27
"""What all the baselines together multiply in a second or two, even on an engine's slow path."""

_LANES = 2, 4, 8, 16
_K_CHUNK = 256
_ON_FP8: tuple[EngineName, ...] = ("ada", "h100")
_ENGINES: dict[WordFormatName, tuple[EngineName, ...]] = {
    "fp16": ("v100", "a100", "cube-rz"),
    "bf16": ("a100", "h100", "mi300x", "cube-rz"),
    "tf32": ("a100", "h100", "mi300x", "cube-rz"),
    "e4m3": _ON_FP8,
    "e5m2": _ON_FP8,
}
"""One name for each step that may be the worst, of those that keep subnormals."""


def _fma_chain(a: Reals, b: Reals, start: FP32Array | None = None) -> FP32Array:
    x, y = (z.astype(np.float32, copy=False) for z in (a, b))
    return mma(x, y, start, engine="sequential", word_format="fp32")


def _fp64_loop(a: Reals, b: Reals) -> Doubles:
    total = np.zeros(product_shape(a.shape, b.shape))
    for first in range(0, a.shape[-1], _K_CHUNK):
        chunk = slice(first, first + _K_CHUNK)
        terms = np.multiply(a[..., chunk, np.newaxis], b[..., np.newaxis, chunk, :], dtype=float)
        terms[..., 0, :] += total
        total = np.add.accumulate(terms, axis=-2)[..., -1, :]
    return total


def _dgemm(a: Reals, b: Reals) -> Doubles:
    return np.asarray(np.matmul(a, b, dtype=np.float64))


FMA_CHAIN = Baseline(
    "float32", _fma_chain, accumulates=True, most_terms=_MOST_TERMS, takes_any_numbers=True
)
DGEMM = Baseline("DGEMM", _dgemm)


def default_baselines(
    a: Reals, b: Reals, stored_as: WordFormatName | None = None
) -> Iterator[Baseline]:
    """Yield the baselines of a result in FP32 or narrower. Nothing is computed before it is needed.

    `stored_as` is the format of the operands' dtype. Without one their values count, since
    `round_to` returns words as float32; but not for FP8, whose values any small integers are.
    """
    yield FMA_CHAIN
    halves = [slice(a.shape[-1] // 2), slice(a.shape[-1] // 2, None)]
    for word_format in [stored_as] if stored_as else ("fp16", "bf16", "tf32"):
        is_held = holds(word_format, a) and holds(word_format, b)
        for name in _ENGINES[word_format] if is_held or stored_as else ():
            # Mixed FP8 formats have no common word narrower than FP16.
            engine = _engine(name, word_format, word_format if is_held else "fp16")
            yield from (engine, _in_parts(engine, halves))
    yield from _in_lanes(FMA_CHAIN)


def fp64_baselines() -> list[Baseline]:
    """Return the baselines of a result in FP64. DGEMM's blocks make it better than a loop."""
    loop = Baseline("float64", _fp64_loop, most_terms=2**22)
    return [DGEMM, loop, *_in_lanes(loop)]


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


def _engine(name: EngineName, of_step: WordFormatName, of_words: WordFormatName) -> Baseline:
    step = ENGINES[name][WORD_FORMATS[of_step]]
    multiply = partial(mma, engine=step, word_format=of_words)
    kind = "an FP8 tensor core" if step.result_bits < 23 else "a tensor core"
    return Baseline(kind, multiply, True, _MOST_TERMS, step.result_bits)


def _in_lanes(baseline: Baseline) -> list[Baseline]:
    return [_in_parts(baseline, [slice(i, None, n) for i in range(n)]) for n in _LANES]


def _in_parts(baseline: Baseline, parts: list[slice]) -> Baseline:
    def multiply(a: Reals, b: Reals) -> Reals:
        return reduce(np.add, (baseline.multiply(a[..., k], b[..., k, :]) for k in parts))

    return baseline._replace(multiply=multiply, accumulates=False, takes_any_numbers=False)
