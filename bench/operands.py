"""Functions that turn the benchmark's uniform operands into other kinds of input."""

import numpy as np


def scaled(of_a: float, of_b: float, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return a * of_a, b * of_b


def in_fp64(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return a / np.float64(3), b / np.float64(3)  # which fills all 53 bits


def fp16_weights(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make B exact in FP16, so that its low words are zero."""
    return a, b.astype(np.float16).astype(np.float32)


def activations_and_weights(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, weights = (np.random.default_rng(0).standard_normal(y.shape, np.float32) for y in (a, b))
    return np.maximum(x, 0), weights / 50


def sparse_and_graded(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range check's slowest input.

    Every row of A and column of B has tiny entries, so each is examined. C is zero, so the check
    finds no loss of accuracy at which it could stop.
    """
    odd = np.arange(len(b)) % 2 == 1
    return np.where(odd, a**9, 0), np.where(odd[:, np.newaxis], 0, b**9)


def one_wide_row(x: np.ndarray) -> np.ndarray:
    """Give the first row more exponents than one scale factor can bring into FP16's range."""
    x = x.copy()
    x[0, 0] = 1e-15
    return x


def every_exponent(x: np.ndarray) -> np.ndarray:
    """Scatter the entries over all of FP32's exponents."""
    return np.ldexp(x, np.random.default_rng(0).integers(-149, 128, x.shape, np.int32))
