"""The named engines, and the step that each takes on each word format."""

from dataclasses import replace
from typing import Literal

from .arguments import quoted, require_choice
from .formats import BF16, E4M3, E5M2, FP16, FP32, HF32, TF32, WORD_FORMATS, WordFormat
from .steps import Engine, Mi300xStep

EngineName = Literal[
    "cube", "cube-rz", "cube-tree", "cube-fused", "910b", "sequential", "avx512-bf16",
    "v100", "a100", "ada", "h100", "b200", "mi100", "mi200", "mi300x",
]  # fmt: skip
EngineLike = EngineName | Engine

CUBE = Engine("chain", 16)


def _on_every_format(step: Engine) -> dict[WordFormat, Engine]:
    return dict.fromkeys(WORD_FORMATS.values(), step)


def _tensor_core(length: int, fraction_bits: int, floor: int | None = None) -> Engine:
    return Engine(
        "fused", length, rounding="zero", fraction_bits=fraction_bits, exponent_floor=floor
    )


def _on_fp16_bf16_tf32(step: Engine) -> dict[WordFormat, Engine]:
    """A step reads a fixed number of bytes, so it takes half as many TF32 words as 16-bit ones."""
    return {FP16: step, BF16: step, TF32: replace(step, length=step.length // 2)}


def _on_fp8(length: int) -> dict[WordFormat, Engine]:
    return dict.fromkeys((E4M3, E5M2), replace(_tensor_core(length, 13), result_bits=13))


_AMPERE = _on_fp16_bf16_tf32(_tensor_core(8, 24, floor=-132))
_HOPPER = _on_fp16_bf16_tf32(_tensor_core(16, 25, floor=-133))

ENGINES: dict[EngineName, dict[WordFormat, Engine]] = {
    "cube": _on_every_format(CUBE),
    "cube-rz": _on_every_format(replace(CUBE, rounding="zero")),
    "cube-tree": _on_every_format(Engine("tree", 16)),
    "cube-fused": _on_every_format(Engine("fused", 16)),
    "910b": {
        word: Engine("fused", length)
        for word, length in {FP16: 16, BF16: 16, HF32: 8, FP32: 4}.items()
    },
    "sequential": _on_every_format(Engine("fused", 1)),
    "avx512-bf16": {BF16: Engine("reversed", 2, flush=True)},
    "v100": {FP16: _tensor_core(4, 23)},
    "a100": _AMPERE,
    "ada": _AMPERE | _on_fp8(16),
    "h100": _HOPPER | _on_fp8(32),
    "b200": _HOPPER | dict.fromkeys((E4M3, E5M2), _tensor_core(32, 25, floor=-133)),
    "mi100": {FP16: Engine("fused", 4), BF16: Engine("fused", 2)},
    "mi200": dict.fromkeys((FP16, BF16), Engine("tree", 4, flush=True)),
    "mi300x": _on_fp16_bf16_tf32(Mi300xStep("fused", 8, fraction_bits=24)),
}


def find_engine(engine: object, word_format: WordFormat) -> Engine:
    """Return the step that an engine, given by name or as a record, takes on words of a format."""
    if isinstance(engine, Engine):
        return engine
    steps = ENGINES[require_choice("engine", engine, ENGINES)]
    if word_format not in steps:
        formats = [name for name, word in WORD_FORMATS.items() if word in steps]
        raise ValueError(
            f"engine {engine!r} has no {word_format.name} words; its formats are {quoted(formats)}"
        )
    return steps[word_format]
