"""The contestants. Each takes A, B and a thread count, and returns the call to time."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sgemmcube
from sgemmcube._files import read_matrix

from .timing import Contestant

Method = Callable[[np.ndarray, np.ndarray, int], Contestant]

SCALE = 2.0**12


def sgemm(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    return partial(np.matmul, a, b)


def gemm(**options: Any) -> Method:  # noqa: ANN401
    return lambda a, b, threads: partial(sgemmcube.gemm, a, b, threads=threads, **options)


def hgemm(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    return partial(sgemmcube.hgemm, a, b, threads=threads)


def in_orders(a_order: str, b_order: str) -> Method:
    return lambda a, b, threads: gemm()(a.copy(a_order), b.copy(b_order), threads)


def as_many_small_calls(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    """The flops of a square product, in products of a quarter its side."""
    side = len(a) // 4
    small = gemm()(a[:side, :side].copy(), b[:side, :side].copy(), threads)
    return lambda: sum(small().size for _ in range(64))


def rescale_with(spread: Callable[[np.ndarray], np.ndarray]) -> Method:
    """Rescale, on operands whose rows of A and columns of B went through `spread`."""
    rescale = gemm(range_policy="rescale")
    return lambda a, b, threads: rescale(spread(a), spread(b.T).T.copy(), threads)


def reshaped(change: Callable[..., tuple[np.ndarray, np.ndarray]], method: Method) -> Method:
    return lambda a, b, threads: method(*change(a, b), threads)


def stored_weights(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return a, b.astype(np.float16).astype(np.float32)


def squared(name: str) -> Method:
    """One of the real matrices that the tests use, under "rescale"."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
        matrix, _ = read_matrix(Path(os.environ.get("SGEMMCUBE_TEST_DATA", ""), "matrices", name))
        return gemm(range_policy="rescale")(matrix, matrix, threads)

    return prepare


def activations_and_weights(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, weights = (np.random.default_rng(0).standard_normal(y.shape, np.float32) for y in (a, b))
    return np.maximum(x, 0), weights / 50


def sparse_and_graded(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The check's worst case: every line has small entries, C is zero, and so no harm is found."""
    odd = np.arange(len(b)) % 2 == 1
    return np.where(odd, a**9, 0), np.where(odd[:, np.newaxis], 0, b**9)


def one_wide_line(x: np.ndarray) -> np.ndarray:
    x = x.copy()
    x[0, 0] = 1e-15
    return x


def every_exponent(x: np.ndarray) -> np.ndarray:
    return np.ldexp(x, np.random.default_rng(0).integers(-149, 128, x.shape, np.int32))


def numpy_recipe(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    """Split with `astype`, and multiply three times by BLAS: not the Cube's order of sums."""
    return partial(_recipe, a, b, lambda x: x.astype(np.float16).astype(np.float32))


def torch_recipe(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    import torch

    torch.set_num_threads(threads)
    return partial(_recipe, torch.from_numpy(a), torch.from_numpy(b), lambda x: x.half().float())


def _recipe(a: Any, b: Any, to_word: Callable[[Any], Any]) -> object:  # noqa: ANN401
    a_high, b_high = to_word(a), to_word(b)
    a_low, b_low = to_word((a - a_high) * SCALE), to_word((b - b_high) * SCALE)
    return a_high @ b_high + (a_low @ b_high) / SCALE + (a_high @ b_low) / SCALE


def apytypes_product(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
    """One product of FP16 words with a sequential FP32 sum."""
    import apytypes

    apytypes.reset_thread_pool(threads)
    x, y = (apytypes.APyFloatArray.from_float(words, 5, 10) for words in (a, b))

    def product() -> object:
        with apytypes.APyFloatAccumulatorContext(exp_bits=8, man_bits=23):
            return x @ y

    return product


def mmasim_product(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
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
