"""One candidate for how a product was computed."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube import Engine, round_to
from sgemmcube._arithmetic import Drain, EngineName, WordFormatName
from sgemmcube._core.mma import mma_unchecked
from sgemmcube._core.operands import FP32Array
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.orders import ONE_RUN, Indices, Order

OutputFormat = Literal["fp32", "fp16", "bf16"]
OUTPUT_FORMATS: tuple[OutputFormat, ...] = get_args(OutputFormat)

Step = Engine | EngineName
"""A record, or the name of an engine whose step no record describes."""


FMA = Engine("fused", 1)


def in_fp64(a: ArrayLike, b: ArrayLike) -> NDArray[np.float64]:
    """Multiply in FP64, whose errors are too small to show beside those of FP32 sums."""
    return np.asarray(np.matmul(a, b, dtype=np.float64))


IN_FP64 = Method(in_fp64)


class Candidate(NamedTuple):
    """An engine's step or a whole method, and the order in which k is passed through it."""

    multiplier: Step | Method
    order: Order = ONE_RUN

    @property
    def step(self) -> Step:
        """The multiplier, for a caller who knows that it is a step."""
        assert not isinstance(self.multiplier, Method)
        return self.multiplier

    def multiply(
        self, a: FP32Array, b: FP32Array, c: FP32Array | None, word_format: WordFormatName | None
    ) -> FP32Array:
        """Return a @ b + c for matrices or stacks. Only a step needs `word_format`."""
        multiplier, order = self

        def run(
            part: slice | Indices, c: FP32Array | None = None, drain: Drain | None = None
        ) -> FP32Array:
            x, y = a[..., part], b[..., part, :]
            if isinstance(multiplier, Method):
                return np.asarray(multiplier(x, y), np.float32)
            assert word_format is not None
            return mma_unchecked(x, y, c, multiplier, word_format, drain)

        def run_part(part: slice | Indices) -> FP32Array:
            if not (order.tile and isinstance(part, slice)):
                return run(part)
            cut = part.start + (part.stop - part.start) % order.tile
            return run(slice(cut, part.stop), run(slice(part.start, cut)))

        k = b.shape[-2]
        if order.only_drains and not isinstance(multiplier, Method):
            return run(slice(None), c, order.drain(k))
        return order.add_up([run_part(part) for part in order.parts(k)], c)


EXACT = Candidate(IN_FP64)
"""The true product, rounded once."""


def round_output(x: ArrayLike, output_format: OutputFormat) -> FP32Array:
    """Round to nearest in the format of a result, and return that as float32."""
    if output_format == "fp32":
        return np.asarray(x, np.float32)
    return round_to(x, output_format, range_policy="ignore")
