"""How long the probe takes to answer, match or no match: see the column of times."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sgemmcube import Engine, mma, probe, round_to

from .case import Case, Suite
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
