"""Print the tables of docs/accuracy.md: what `assert_product` catches, beside two other checks.

Run it as `python tests/sensitivity.py`. It needs PyTorch and ml_dtypes.
"""

from functools import partial

import numpy as np
import torch
from kernel_cases import BUGS, correct_fp32_kernel, correct_word_kernel, draw, split_kernel, stored

from sgemmcube._core.gemm_call import GemmCall
from sgemmcube.analysis import exact_product

SIDE, KERNELS = 64, 20
LENGTHS = 64, 1024, 16384
SETTINGS = [
    ("fp32", "fp32", "normal"),
    ("fp32", "fp32", "non-negative"),
    ("fp16", "fp32", "normal"),
    ("fp16", "fp32", "non-negative"),
    ("fp16", "fp16", "normal"),
    ("bf16", "bf16", "normal"),
]


def passes_assert_product(d, a, b, expected):
    """The assertion's verdict, without the time that its message takes."""
    return GemmCall.read(a, b, d).judge().accurate


def passes_allclose(d, a, b, expected):
    return np.allclose(d.astype(np.float32), expected.astype(np.float32))


def passes_assert_close(d, a, b, expected):
    dtype = getattr(torch, d.dtype.name)
    try:
        torch.testing.assert_close(
            *(torch.tensor(x.astype(float)).to(dtype) for x in (d, expected))
        )
    except AssertionError:
        return False
    return True


CHECKS = {
    "`assert_product`": passes_assert_product,
    "`numpy.allclose`": passes_allclose,
    "`torch.testing.assert_close`": passes_assert_close,
}


def smallest_caught(passes, expected):
    """Return the least relative change of the entry of median size that fails, to within 3%."""
    entry = np.argsort(np.abs(expected.astype(float)), axis=None)[expected.size // 2]
    low, high = 1e-8, 1.0
    while high > 1.03 * low:
        change, d = np.sqrt(low * high), expected.copy()
        d.flat[entry] = float(d.flat[entry]) * (1 + change)
        low, high = (change, high) if passes(d) else (low, change)
    return high


def row_by_length(words, output, kind, k):
    rng = np.random.default_rng(k)
    word_format = None if words == "fp32" else words
    x, y = draw(kind, rng, SIDE, k, SIDE, word_format)
    choose = partial(correct_word_kernel, word_format=words) if word_format else correct_fp32_kernel
    results = [stored(choose(rng, k)[1](x, y), output) for _ in range(KERNELS)]
    a, b = stored(x, words), stored(y, words)
    expected = stored(exact_product(x, y).astype(np.float32), output)
    cells = [f"{words.upper()} → {output.upper()}", kind, f"{k:,}"]
    for check in CHECKS.values():
        passes = partial(check, a=a, b=b, expected=expected)
        false_alarms = sum(not passes(d) for d in results)
        cells.append(f"{smallest_caught(passes, expected):.1e} ({false_alarms})")
    return cells


def rows_by_bug():
    a, b = draw("normal", np.random.default_rng(0), SIDE, 2000, SIDE)
    cases = {"none: the kernel is correct": (a, split_kernel(a, b))}
    cases |= {name: (a, bug(a, b)) for name, bug in BUGS.items()}
    cases["all zeros, with A near 1e-12"] = (
        a * np.float32(1e-12),
        np.zeros((SIDE, SIDE), np.float32),
    )
    for name, (x, d) in cases.items():
        expected = exact_product(x, b).astype(np.float32)
        yield [name, *("passes" if f(d, x, b, expected) else "fails" for f in CHECKS.values())]


def print_table(titles, rows):
    for cells in [*titles, *CHECKS], ["---"] * (len(titles) + len(CHECKS)), *rows:
        print(f"| {' | '.join(cells)} |")
    print()


if __name__ == "__main__":
    print_table(
        ["Operands → result", "Data", "k"],
        [row_by_length(*setting, k) for setting in SETTINGS for k in LENGTHS],
    )
    print_table(["Bug"], list(rows_by_bug()))
