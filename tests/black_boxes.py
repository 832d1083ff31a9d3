"""Black boxes, written from public functions alone."""

from functools import partial

import numpy as np

from sgemmcube import mma, round_to


def split_k(k, parts, tile):
    length = -(-k // (parts * tile)) * tile
    return [np.arange(k)[first : first + length] for first in range(0, k, length)]


def sliced(k, slices, chunk):
    return [np.flatnonzero(np.arange(k) // chunk % slices == turn) for turn in range(slices)]


def staggered(k, start):
    """One run that starts in the middle of k and wraps around, which the search lacks."""
    return [np.roll(np.arange(k), -start)]


def in_parts(a, b, parts, in_pairs=False, multiply=mma, **options):
    sums = [multiply(a[:, k], b[k], **options) for k in parts]
    while in_pairs and len(sums) > 1:
        sums = [sum(sums[i : i + 2]) for i in range(0, len(sums), 2)]
    return sum(sums)


def box(word_format, rounding, engine, parts=(slice(None),), in_pairs=False, output=None):
    """A call with all four stages."""

    def multiply(a, b):
        x, y = map(partial(round_to, word_format=word_format, rounding=rounding), (a, b))
        d = in_parts(x, y, parts, in_pairs, engine=engine, word_format=word_format)
        return round_to(d, output) if output else d

    return multiply


def normal(rng, m, k, n):
    return rng.standard_normal((m, k), np.float32), rng.standard_normal((k, n), np.float32)


def with_fp16_accumulator(a, b, chunk=32):
    total = np.zeros((len(a), b.shape[1]), np.float16)
    for first in range(0, len(b), chunk):
        k = slice(first, first + chunk)
        total = (total + a[:, k].astype(np.float32) @ b[k].astype(np.float32)).astype(np.float16)
    return total
