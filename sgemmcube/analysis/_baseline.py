"""Running the intended arithmetic on a product's operands, to see what it makes of them."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import WordFormat
from sgemmcube.analysis._arrays import Doubles, Reals
from sgemmcube.analysis._reference import Index, ReferenceProduct
from sgemmcube.analysis._scaled_errors import half_ulp, scaled_errors

Indices = NDArray[np.intp]

_LEAST_SIDE = 16


class Baseline(NamedTuple):
    """An arithmetic whose errors a result may share."""

    name: str
    multiply: Callable[..., Reals]
    """A function of two matrices, or of two stacks."""
    accumulates: bool = False
    """Whether `multiply` takes a third array, from which its sums start."""
    most_terms: float = math.inf
    """A product of more multiplications is run on some rows and columns, but over all of k."""
    fraction_bits: int = 23
    """What it keeps of its sums. It may lose a few of its last places, even if it did not here."""
    takes_any_numbers: bool = False
    """Whether `multiply` takes alpha * A too, as the reference BLAS has it, and not only words."""


def baseline_errors(
    baseline: Baseline, reference: ReferenceProduct, z: Doubles, result_format: WordFormat | None
) -> Iterator[tuple[Doubles, Index]]:
    """Yield a baseline's scaled errors, and the part of the result that they belong to.

    `z` holds those of the result. Sums may take C and alpha first or last, and err differently.
    """
    a, b, part = sample_of(reference, z, baseline.most_terms)
    alpha = reference.alpha
    addend = None if reference.addend is None else reference.addend[part]
    sums = baseline.multiply(a, b).astype(np.float64)
    results = [alpha * sums if addend is None else alpha * sums + addend]
    if addend is not None and alpha and baseline.accumulates:
        start = (addend / alpha).astype(reference.precision.dtype)
        results.append(alpha * baseline.multiply(a, b, start).astype(np.float64))
    if alpha != 1 and baseline.takes_any_numbers:
        beta_c = None if addend is None else addend.astype(reference.precision.dtype)
        results.append(baseline.multiply(alpha * a, b, beta_c).astype(np.float64))
    for result in results:
        # A result that is rounded already gets the same allowance as the one that is judged.
        is_narrow = result_format and not (result % (2 * half_ulp(result, result_format)) > 0).any()
        yield scaled_errors(reference, result, result_format if is_narrow else None, part), part


def sample_of(
    reference: ReferenceProduct, z: Doubles, most_terms: float
) -> tuple[Reals, Reals, Index]:
    """Return some matrices of the stack, some rows of A and columns of B, and their part of AB."""
    a, b = reference.a, reference.b
    if z.size * reference.k <= most_terms:
        return a, b, ...
    *stack, m, n = z.shape
    entries = int(most_terms // reference.k)
    width = min(n, max(math.isqrt(entries), entries // m, _LEAST_SIDE))
    height = min(m, max(entries // width, _LEAST_SIDE))
    matrices = z.reshape(-1, m, n)
    chosen = _worst_and_random(matrices.max(axis=(1, 2)), max(entries // (height * width), 1))
    rows = _worst_and_random(matrices[chosen].max(axis=(0, 2)), height)
    columns = _worst_and_random(matrices[np.ix_(chosen, rows)].max(axis=(0, 1)), width)
    place = [x[:, np.newaxis] for x in np.unravel_index(chosen, stack)] if stack else []
    a, b = (np.broadcast_to(x, (*stack, *x.shape[-2:])) for x in (a, b.mT))
    part = (*(x[..., np.newaxis] for x in place), rows[:, np.newaxis], columns)
    return a[*place, rows], b[*place, columns].mT, part


def _worst_and_random(errors: Doubles, count: int) -> Indices:
    """Choose half by their errors, which the baseline must get a chance to excuse."""
    ranked, half = np.argsort(-errors, kind="stable"), (count + 1) // 2
    others = np.random.default_rng(0).permutation(np.sort(ranked[half:]))[: count - half]
    return np.sort(np.concatenate([ranked[:half], others]))
