"""`mma` on every named engine and format, and on the `Engine`s that are slowest to emulate."""

from collections.abc import Callable
from functools import partial

import numpy as np

import sgemmcube
from sgemmcube import Engine
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS, EngineLike
from sgemmcube.methods._catalog import SGEMM_MODELS

from .case import Case, Suite, square
from .operands import every_exponent
from .setups import Setup
from .timing import TimedCall

_LIMITS = {
    ("cube-tree", "fp16"): 3,
    ("cube-fused", "fp16"): 4,
    ("sequential", "fp32"): 1.3,
    ("a100", "fp16"): 5.2,
    ("h100", "fp16"): 5.2,
}
_ON_THE_GENERAL_PATH = [("cube-tree", "fp32"), ("cube-fused", "fp32"), ("910b", "fp32")]
_SLOW_OPTIONS = {"fraction_bits": 40, "result_bits": 13, "flush": True}
_SLOWEST_ENGINES = [
    Engine("chain", 1, flush=True),
    Engine("chain", 32, rounding="zero"),
    Engine("tree", 32, rounding="zero", flush=True),
    Engine("fused", 1, rounding="zero"),
    Engine("fused", 1, accumulator_after=True, result_bits=13),
    Engine("fused", 1, fraction_bits=29),
    Engine("fused", 1, **_SLOW_OPTIONS),
    Engine("fused", 1, accumulator_after=True, **_SLOW_OPTIONS),
    Engine("fused", 1, accumulator_after=True, fraction_bits=13, result_bits=13),
    Engine("fused", 2, fraction_bits=28),
    Engine("fused", 2, **_SLOW_OPTIONS),
    Engine("fused", 2, accumulator_after=True, **_SLOW_OPTIONS),
    Engine("fused", 32, accumulator_after=True, **_SLOW_OPTIONS),
]


def mma(
    engine: EngineLike,
    word_format: str = "fp16",
    spread: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Setup:
    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        dtype = np.float16 if word_format == "fp16" else np.float32
        a, b = (
            sgemmcube.round_to(spread(x), word_format, range_policy="saturate").astype(dtype)
            for x in (a, b)
        )
        return partial(sgemmcube.mma, a, b, engine=engine, word_format=word_format, threads=threads)

    return prepare


def _openblas_sgemm(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    return partial(SGEMM_MODELS["openblas_sgemm:skylakex"].on_threads(threads), a, b)


def _case(label: str, setup: Setup, limit: float | None, side: int = 1024) -> Case:
    return Case(label, square(side), setup, limit, products=None)


NAMED = Suite(
    "mma over SGEMM",
    [
        *(
            _case(f"{engine}, {name}", mma(engine, name), _LIMITS.get((engine, name), 12))
            for engine, steps in ENGINES.items()
            for name, word in WORD_FORMATS.items()
            if word in steps and (engine, name) not in _ON_THE_GENERAL_PATH
        ),
        _case("openblas_sgemm, skylakex", _openblas_sgemm, None),
    ],
)
SLOWEST = Suite(
    "mma over SGEMM: the slowest engines, and words whose exponents rule out the fast paths",
    [
        *(_case(repr(engine), mma(engine), 25) for engine in _SLOWEST_ENGINES),
        *(_case(", ".join(pair), mma(*pair), None, 256) for pair in _ON_THE_GENERAL_PATH),
        *(
            _case(
                f"{engine}, bf16 of every exponent", mma(engine, "bf16", every_exponent), None, 256
            )
            for engine in ("cube-tree", "cube-fused", "a100")
        ),
    ],
)
