"""How long `identify` and `explain` take, match or no match: see the column of times."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sgemmcube import Engine, gemm, mma, probe, round_to

from .case import Case, Suite, square
from .setups import Setup
from .timing import TimedCall

Device = Callable[..., np.ndarray]

_ODD = partial(mma, engine=Engine("fused", 4, fraction_bits=30, flush=True), drain=48)


def _upward(a: np.ndarray, b: np.ndarray, **options: str) -> np.ndarray:
    return np.nextafter(mma(a, b, engine="cube-fused", **options), np.float32(np.inf))


def _identify(device: Device, word_format: str, designed: bool = True) -> Setup:
    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        a, b = probe.inputs(word_format) if designed else (round_to(x, word_format) for x in (a, b))
        d = device(a, b, word_format=word_format)
        return partial(probe.identify, a, b, d, word_format=word_format)

    return prepare


def _explain(device: Device) -> Setup:
    return lambda a, b, threads: partial(probe.explain, a, b, device(a, b))


def _sliced(slices: int, word_format: str, output_format: str | None = None) -> Device:
    """An A100 whose library rounds the operands and slices k. The search lacks three slices."""

    def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        x, y, turns = round_to(a, word_format), round_to(b, word_format), np.arange(len(b)) // 32
        parts = (turns % slices == turn for turn in range(slices))
        d = sum(mma(x[:, k], y[k], engine="a100", word_format=word_format) for k in parts)
        return round_to(d, output_format) if output_format else d

    return multiply


def _with_a_stale_tile(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    d = _sliced(2, "tf32")(a, b)
    d[-32:, -32:] = 0
    return d


EXPLAIN = Suite(
    "probe.explain over SGEMM; it should take under 10 s",
    [
        Case(label, square(1024), _explain(device), products=None)
        for label, device in {
            "the paper's method": gemm,
            "TF32, sliced-K": _sliced(2, "tf32"),
            "an unknown order": _sliced(3, "tf32"),
            "an unknown order, BF16 result": _sliced(3, "bf16", "bf16"),
            "SGEMM": np.matmul,
            "a stale tile": _with_a_stale_tile,
        }.items()
    ],
)

SUITE = Suite(
    "probe.identify over SGEMM",
    [
        Case(label, (192, 512, 192), method, products=None)
        for label, method in {
            "a named engine": _identify(partial(mma, engine="h100"), "fp16"),
            "an unnamed one": _identify(_ODD, "fp16"),
            "an unnamed one, BF16": _identify(_ODD, "bf16"),
            "no match": _identify(_upward, "fp16"),
            "no match, BF16": _identify(_upward, "bf16"),
            "no match, random operands": _identify(_upward, "fp16", designed=False),
        }.items()
    ],
)
