"""Setups for what a user might run instead: NumPy and PyTorch recipes, and other simulators."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .timing import TimedCall

SCALE = 2.0**12


def numpy_recipe(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    """Split with `astype`, and multiply three times by BLAS: not the Cube's order of sums."""
    return partial(_recipe, a, b, lambda x: x.astype(np.float16).astype(np.float32))


def torch_recipe(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    import torch

    torch.set_num_threads(threads)
    return partial(_recipe, torch.from_numpy(a), torch.from_numpy(b), lambda x: x.half().float())


def _recipe(a: Any, b: Any, to_word: Callable[[Any], Any]) -> object:  # noqa: ANN401
    a_high, b_high = to_word(a), to_word(b)
    a_low, b_low = to_word((a - a_high) * SCALE), to_word((b - b_high) * SCALE)
    return a_high @ b_high + (a_low @ b_high) / SCALE + (a_high @ b_low) / SCALE


def apytypes_product(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    """One product of FP16 words with a sequential FP32 sum."""
    import apytypes

    apytypes.reset_thread_pool(threads)
    x, y = (apytypes.APyFloatArray.from_float(words, 5, 10) for words in (a, b))

    def product() -> object:
        with apytypes.APyFloatAccumulatorContext(exp_bits=8, man_bits=23):
            return x @ y

    return product


def mmasim_product(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    """One product of FP16 words on the A100, a whole matrix to each call of its arithmetic."""
    import torch
    from mmasim.nv_ptx.sim import MMA

    torch.set_num_threads(threads)
    instruction = MMA("Ampere", "m16n8k16.f32.f16.f16.f32")
    x, y = torch.from_numpy(a).half(), torch.from_numpy(b).half()

    def product() -> object:
        acc = torch.zeros(len(x), y.shape[1])
        for first in range(0, len(y), 16):
            rows, columns = x[:, None, first : first + 16], y.T[None, :, first : first + 16]
            acc = instruction.dpa(*torch.broadcast_tensors(rows, columns), acc)
        return acc

    return product
