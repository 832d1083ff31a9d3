"""One product: computed by a method, counted, and measured unless a proved bound vouches for it."""

import math
from dataclasses import dataclass
from functools import cache
from operator import attrgetter

import numpy as np

from sgemmcube._arithmetic import Arithmetic, RangeError
from sgemmcube._core.counted import multiply_and_count
from sgemmcube._host.threads import blas_threads
from sgemmcube._kernels.passes.magnitudes import MagnitudeCounts
from sgemmcube._kernels.records import OperandCounts
from sgemmcube.methods._catalog import Cost, Method
from sgemmcube.methods._complex import of_four_real_products
from sgemmcube.methods._factors import FloatType

from .counters import COUNTING, Counters, Site, Tally
from .cures import SIGNIFICANT_GAIN, Cures
from .magnitudes import complete, edges_of
from .measuring import Numbers, TrueResult, Update

OUTPUT_OPTIONS = ("alpha", "beta", "out")

_LARGE_PRODUCT = 2**28  # multiply-adds
_IS_TO_BE_MEASURED = attrgetter("is_to_be_measured")


@dataclass(slots=True)  # made more quickly than a named tuple
class _RealProduct:
    """What the measuring needs to know of a product that has been computed and counted."""

    tally: Tally
    flops: int
    is_to_be_measured: bool
    counts: OperandCounts


class CountingMethod:
    """The method for a run's products in one precision, `dtype`."""

    def __init__(self, method: Method, measure: bool | None, dtype: FloatType) -> None:
        self.method, self._measure, self._dtype = method, measure, dtype
        self.cures = Cures(method, "--fp64" if dtype is np.float64 else "--method")
        self._precision, self._costs = np.dtype(dtype).name, [method.cost]
        self._options_on = cache(lambda threads: method.on_threads(threads).gemm_options)
        # The kernel counts as it multiplies, but applies no alpha, and does not round as `hgemm`.
        is_plain_gemm = method.takes("scheme") and method.options.keys().isdisjoint(OUTPUT_OPTIONS)
        options = method.gemm_options if is_plain_gemm else None
        arithmetic = options.arithmetic if options else Arithmetic.from_options()
        self.windows = [splitting.window for splitting in arithmetic.splittings]
        self._edges = [edges_of(window) for window in self.windows]
        self.range_policy = arithmetic.range_policy if options else None
        """None unless the method is `gemm`."""
        # These are the promises of docs/guarantees.md. That of "check" is for a silent call.
        self._has_bound = (
            self.range_policy in ("auto", "rescale", "check")
            and arithmetic.is_default
            and arithmetic.mode == "termwise"
            and arithmetic.splittings == Arithmetic.from_options().splittings
        )
        self.keeps_bound = self._has_bound and self.range_policy != "check"

    def multiply(
        self,
        a: Numbers,
        b: Numbers,
        counters: Counters,
        site: Site,
        threads: int | None,
        out: Numbers | None,
        update: Update,
    ) -> Numbers:
        """As `Multiplier.multiply`."""
        threads = self.method.options.get("threads") or threads
        parts: list[_RealProduct] = []

        def real_product(x: Numbers, y: Numbers, c: Numbers | None = None) -> Numbers:
            c = np.empty((*x.shape[:-1], y.shape[-1]), self._dtype) if c is None else c
            parts.append(self._compute_and_count(x, y, c, counters, site, threads))
            return c

        if a.dtype.kind == "c":
            product = of_four_real_products(a, b, real_product, self._dtype)
        else:
            product = real_product(a, b, out)
        if any(map(_IS_TO_BE_MEASURED, parts)):
            # The BLAS's idle threads spin, in the way of ours, so only a large product wakes them.
            limit = threads if product.size * a.shape[-1] > _LARGE_PRODUCT else 1
            with blas_threads(limit), np.errstate(all="ignore"):
                self._judge(a, b, np.ascontiguousarray(product), update, parts, threads)
        return product

    def _compute_and_count(
        self,
        a: Numbers,
        b: Numbers,
        c: Numbers,
        counters: Counters,
        site: Site,
        threads: int | None,
    ) -> _RealProduct:
        """A product that raises is counted too, so that the report can say where and why."""
        counts = of_a, of_b = MagnitudeCounts(*self._edges[0]), MagnitudeCounts(*self._edges[1])
        has_warned, overflowed, costs = False, False, self._costs
        try:
            has_warned, costs = self._compute(a, b, c, threads, counts)
        except RangeError:
            overflowed = True
            raise
        finally:
            if is_fp32 := self._dtype is np.float32:  # the window says nothing of FP64 operands
                complete(of_a, a)
                complete(of_b, b)
            flops, policy = 2 * c.size * a.shape[-1], self.range_policy
            is_proved = self._has_bound and not (has_warned and policy == "check")
            is_to_be_measured = not is_proved if self._measure is None else self._measure
            with COUNTING:
                tally = counters.tally(site, self._precision)
                tally.count((*a.shape, b.shape[-1]), flops, costs)
                if is_fp32:
                    tally.a.add(of_a)
                    tally.b.add(of_b)
                tally.range_warnings += has_warned
                tally.range_errors += overflowed
                if policy == "rescale" or (policy == "auto" and has_warned):
                    tally.rescaled += 1
                    tally.rescaled_flops += flops
                if not is_to_be_measured:
                    tally.proved += is_proved
                    tally.unchecked += not is_proved
        return _RealProduct(tally, flops, is_to_be_measured, counts)

    def _compute(
        self, a: Numbers, b: Numbers, c: Numbers, threads: int | None, counts: OperandCounts
    ) -> tuple[bool, list[Cost | None]]:
        """Write the product to `c`. Return whether it warned, and the cost of each equal part."""
        if self.range_policy and (options := self._options_on(threads)):
            return multiply_and_count(a, b, c, options, counts) is not None, self._costs
        return _multiply_each(self.method, a, b, c)

    def _judge(
        self,
        a: Numbers,
        b: Numbers,
        product: Numbers,
        update: Update,
        parts: list[_RealProduct],
        threads: int | None,
    ) -> None:
        """A cure costs further products, so it is sought only for a site's worst call so far."""
        tally, true_result = parts[0].tally, TrueResult(a, b, update)
        errors = true_result.errors(product)
        with COUNTING:
            tally.add_errors(errors, sum(part.flops for part in parts))
        if not errors or errors.excess <= max(1, SIGNIFICANT_GAIN * tally.searched_excess):
            return

        def excess_under(method: Method) -> float:
            try:
                return true_result.excess_of(self._try(method.on_threads(threads), a, b))
            except RangeError:
                return math.inf

        outside_window = any(x.below or x.above for part in parts for x in part.counts)
        cure = self.cures.find(errors.excess, excess_under, outside_window)
        with COUNTING:
            tally.add_cure(cure, errors.excess)

    def _try(self, method: Method, a: Numbers, b: Numbers) -> Numbers:
        """Return the product as a run with that method would compute it."""
        if a.dtype.kind == "c":
            return of_four_real_products(a, b, lambda x, y: self._try(method, x, y), self._dtype)
        c = np.empty((*a.shape[:-1], b.shape[-1]), self._dtype)
        _multiply_each(method, a, b, c)
        return c


def _multiply_each(
    method: Method, a: Numbers, b: Numbers, c: Numbers
) -> tuple[bool, list[Cost | None]]:
    """Some methods choose or scale by all that they are given, or take only matrices."""
    has_warned, costs = False, []
    for index in [()] if method.is_entrywise else np.ndindex(c.shape[:-2]):
        product, warning = method.run(a[index], b[index])
        if (product := np.asarray(product)).shape != c[index].shape:
            raise ValueError(
                f"method returned shape {product.shape} for matrices of shapes "
                f"{a.shape[-2:]} and {b.shape[-2:]}"
            )
        np.copyto(c[index], product)
        has_warned |= warning is not None
        costs.append(method.as_run_on(a[index], b[index]).cost)
    return has_warned, costs
