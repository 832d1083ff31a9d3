"""MMA-Sim's devices, as black boxes under our engines' names. `make peers` installs it."""

import pytest
from families import NAMED

NVIDIA = {
    "v100": "Volta",
    "a100": "Ampere",
    "ada": "Ada Lovelace",
    "h100": "Hopper",
    "b200": "Blackwell",
}
AMD = {
    ("mi100", "fp16"): ("CDNA1", "f32_16x16x16f16"),
    ("mi100", "bf16"): ("CDNA1", "f32_16x16x8bf16"),
    ("mi200", "fp16"): ("CDNA2", "f32_16x16x16f16"),
    ("mi200", "bf16"): ("CDNA2", "f32_16x16x16bf16_1k"),
    ("mi300x", "fp16"): ("CDNA3", "f32_16x16x16_f16"),
    ("mi300x", "bf16"): ("CDNA3", "f32_16x16x16_bf16"),
    ("mi300x", "tf32"): ("CDNA3", "f32_16x16x8_xf32"),
}
DEVICES = [pair for pair in NAMED if pair[0] in NVIDIA or pair in AMD]

_DTYPES = {
    "fp16": "float16",
    "bf16": "bfloat16",
    "tf32": "float32",
    "e4m3": "float8_e4m3fn",
    "e5m2": "float8_e5m2",
}


def simulated(engine, word_format):
    """Return the device as a function of float32 arrays A, B and C, with k a multiple of 32."""
    torch = pytest.importorskip("torch")
    instruction, dtype = _instruction(engine, word_format), getattr(torch, _DTYPES[word_format])

    def device(a, b, c):
        a, b = (torch.from_numpy(x.copy()).to(dtype) for x in (a, b))
        return instruction(a, b, torch.from_numpy(c.copy())).numpy()

    return device


def _instruction(engine, word_format):
    if engine not in NVIDIA:
        return pytest.importorskip("mmasim.amd.sim").MFMA(*AMD[engine, word_format])
    simulator = pytest.importorskip("mmasim.nv_ptx.sim")
    word = word_format.replace("fp16", "f16")
    k = {"tf32": 8, "e4m3": 32, "e5m2": 32}.get(word, 16)
    if engine == "h100":
        return simulator.WGMMA("Hopper", f"m64n8k{k}.f32.{word}.{word}")
    if engine == "b200" and k == 32:  # in FP8, its older mma.sync follows other rules
        return simulator.TCGen05MMA("Blackwell", f"m64n8k32.kind::f8f6f4.f32.{word}.{word}")
    shape = "m8n8k4" if engine == "v100" else f"m16n8k{k}"
    return simulator.MMA(NVIDIA[engine], f"{shape}.f32.{word}.{word}.f32")
