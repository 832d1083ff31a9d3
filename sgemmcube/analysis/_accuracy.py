"""The one rule for "is this result accurate?".

A result is as accurate as float32 if no entry, and not the typical entry, is much worse than a
plain float32 loop would make it. `docs/accuracy.md` states the rule, and how well it works.

An entry's *scaled error*, z, is its error over `ReferenceProduct.scale`, after allowing for the
rounding of a narrow result. `judge` holds the largest z and their root mean square to limits that
depend on k alone. Only if that fails does it run the *baselines*, the intended arithmetic on the
same operands, whose own errors raise the limits. They excuse data whose partial sums are large, or
whose roundings all lean one way. The default baselines need kernels: see `_core/baselines.py`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import WordFormat
from sgemmcube.analysis._arrays import Doubles, Mask, Reals
from sgemmcube.analysis._baseline import Baseline, baseline_errors
from sgemmcube.analysis._reference import Index, ReferenceProduct
from sgemmcube.analysis._scaled_errors import half_ulp, root_mean_square, scaled_errors

_LEAST_DISTINCT = 32
"""Fewer distinct entries than this are too few for their errors to average out."""


class Limits(NamedTuple):
    """What the largest scaled error, and their root mean square, may be."""

    largest: float
    typical: float

    @classmethod
    def for_length(cls, k: int) -> "Limits":
        """Two FP16 words resolve 16 and 4. A float32 loop on random data has a typical 0.2 √k."""
        return cls(16 + 2 * math.sqrt(k), 4 + 0.4 * math.sqrt(k))

    def raised_by(self, z: Doubles, has_terms: Mask, fraction_bits: int) -> "Limits":
        """Allow for a baseline's scaled errors. Its infs and NaNs excuse nothing."""
        is_finite, last_place = np.isfinite(z), 2.0 ** (24 - fraction_bits)
        largest = max(float(z.max(initial=0, where=is_finite)), 2 * last_place)
        typical = max(root_mean_square(z, has_terms & is_finite), last_place)
        return Limits(max(self.largest, 4 * largest), max(self.typical, 2 * typical))


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The rule's verdict on one result. It holds arrays of the result's size, so do not keep it."""

    reference: ReferenceProduct
    d: Reals
    result_format: WordFormat | None
    """None unless the result is narrower than FP32."""
    scaled_errors: Doubles
    """z for each entry. It is inf where an inf or NaN is out of place, or missing."""
    largest: float
    typical: float
    """The root mean square of z, over the entries that have a non-zero term."""
    limits: Limits
    """The limit of `typical` is inf if the product has too few distinct entries."""
    baseline: str | None = None
    """The name of the last baseline that raised the limits, if one did."""

    @property
    def excess(self) -> float:
        """How many times its limit the worse of the two figures is. Up to 1, `d` is accurate."""
        return _excess(self.largest, self.typical, self.limits)

    @property
    def accurate(self) -> bool:
        """Whether `d` passes."""
        return self.excess <= 1

    @cached_property
    def faulty(self) -> Mask:
        """The entries to blame: those over the largest limit, unless the rest fail without them."""
        z = self.scaled_errors
        outliers = z > self.limits.largest
        rest_fails = root_mean_square(z, self.reference.has_terms & ~outliers) > self.limits.typical
        return z > min(self.limits) if rest_fails else outliers

    @property
    def count(self) -> int:
        """How many entries are `faulty`. It is 0 only if `d` is accurate."""
        return 0 if self.accurate else int(np.count_nonzero(self.faulty))

    @property
    def worst(self) -> tuple[int, ...]:
        """The index of the entry with the largest scaled error, in `reference.shape`."""
        return tuple(map(int, np.unravel_index(self.scaled_errors.argmax(), self.d.shape)))

    def tolerance(self, part: Index) -> Doubles:
        """Return how far some entries may lie from the true value, if the others are right."""
        of_rounding = half_ulp(self.d[part], self.result_format)
        return self.limits.largest * self.reference.scale[part] + of_rounding

    @property
    def unseen(self) -> float:
        """How far a bug could move a typical entry and pass: the median `tolerance`."""
        counted = self.reference.has_terms
        return float(np.median(self.tolerance(counted))) if counted.any() else 0.0

    @property
    def zeros_would_pass(self) -> bool:
        """Whether a result of all zeros meets the same limits, so that passing proves nothing."""
        reference, limits = self.reference, self.limits
        # The first row nearly always settles it.
        for part in np.s_[..., :1, :], ...:
            zeros = np.zeros(self.d[part].shape, np.float32)
            z = scaled_errors(reference, zeros, self.result_format, part)
            if z.max(initial=0) > limits.largest:
                return False
        return root_mean_square(z, reference.has_terms) <= limits.typical


@np.errstate(all="ignore")
def judge(
    reference: ReferenceProduct,
    d: Reals,
    baselines: Iterable[Baseline],
    result_format: WordFormat | None = None,
) -> Accuracy:
    """Say whether `d`, in `reference.shape`, is as accurate as `reference.precision`.

    The worst of the `baselines` counts. They are taken one at a time, and only while `d` fails.
    """
    z = scaled_errors(reference, d, result_format)
    limits = Limits.for_length(reference.k)
    if not _has_distinct_entries(reference):
        limits = limits._replace(typical=math.inf)
    largest, typical = float(z.max(initial=0)), root_mean_square(z, reference.has_terms)
    verdict = Accuracy(reference, d, result_format, z, largest, typical, limits)
    if verdict.accurate:
        return verdict
    for baseline in baselines:
        for of_baseline, part in baseline_errors(baseline, reference, z, result_format):
            has_terms = reference.has_terms[part]
            limits = verdict.limits.raised_by(of_baseline, has_terms, baseline.fraction_bits)
            if limits != verdict.limits:
                verdict = replace(verdict, limits=limits, baseline=baseline.name)
            if verdict.accurate:
                return verdict
    return verdict


def _excess(largest: float, typical: float, limits: Limits) -> float:
    of_typical = typical / limits.typical if limits.typical < math.inf else 0
    return max(largest / limits.largest, of_typical)


def _has_distinct_entries(reference: ReferenceProduct) -> bool:
    """Count the values of AB on a grid of their scale, on which the BLAS's errors do not show."""
    product, scale = reference.product.reshape(-1), reference.scale.reshape(-1)
    for count in 4 * _LEAST_DISTINCT, None:
        step = np.ldexp(1.0, np.frexp(scale[:count])[1] - 1)
        if np.unique(np.rint(product[:count] / step) * step).size >= _LEAST_DISTINCT:
            return True
    return False
