"""A method of one's own, from `round_to` and `mma`.

The A100's accumulator truncates, so Ootomo and Yokota drain it after every 16 products. Would every
128 do?
"""

import numpy as np

from sgemmcube import analysis, mma, round_to

SCALE = 2048


def two_words(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = round_to(x, "fp16")
    return high, round_to((x - high) * SCALE, "fp16")


def multiply(a: np.ndarray, b: np.ndarray, drain: int | None = 16) -> np.ndarray:
    """Any such function also runs under a model: `sgemmcube.torch.emulate(method=multiply)`."""
    (a_high, a_low), (b_high, b_low) = two_words(a), two_words(b)
    main = mma(a_high, b_high, engine="a100", drain=drain)
    # Words laid side by side along k chain their products through one accumulator.
    correction = mma(np.hstack([a_low, a_high]), np.vstack([b_high, b_low]), engine="a100")
    return main + correction / SCALE


a, b = np.random.default_rng(0).uniform(0, 1, (2, 32, 2048)).astype(np.float32)
exact = analysis.exact_product(a, b.T)
for drain in (16, 128, None):
    print(f"drain={drain}: error {analysis.relative_error(multiply(a, b.T, drain), exact):.1e}")
