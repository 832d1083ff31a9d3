"""Measured products, samples of them, and a candidate's result for them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import WORD_FORMATS, WordFormatName, pieces
from sgemmcube._core.baselines import holds
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._core.operands import FP32Array, as_fp32
from sgemmcube.analysis._reference import ReferenceProduct
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._search.candidate import OUTPUT_FORMATS, Candidate, OutputFormat, round_output
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.orders import Indices

Mask = NDArray[np.bool]


class Products(NamedTuple):
    """Stacks of matrices, with d = alpha * a @ b + beta * c as measured."""

    a: FP32Array
    b: FP32Array
    c: FP32Array | None
    d: FP32Array
    word_format: WordFormatName | None
    """None for FP32 operands that a method is to split."""
    output_format: OutputFormat = "fp32"
    valid: Mask | None = None
    """The entries of d that a candidate must give. None stands for all of them."""
    epilogue: Epilogue = Epilogue()

    @classmethod
    def of(cls, call: GemmCall) -> "Products":
        """Return a call in FP32. A 16-bit result may have been converted to FP32."""
        if not (call.d.size and call.a.size):
            raise ValueError("the product is empty, so it shows nothing of an engine")
        a, b, d = (x.astype(np.float32, copy=False) for x in (call.a, call.b, call.d))
        c = None if call.c is None else as_fp32("c", call.c, refuse_overflow=not call.is_fp64)
        of_dtype = (x for x in OUTPUT_FORMATS if WORD_FORMATS[x] is call.result_format)
        output_format = next(of_dtype, None) or narrowest_format(d)
        epilogue = Epilogue.candidates(call.alpha, call.beta, c is not None)[0]
        return cls(a, b, c, d, None, output_format, epilogue=epilogue)

    @property
    def k(self) -> int:
        """The length of the sums."""
        return int(self.a.shape[-1])

    @property
    def terms(self) -> int:
        """The number of multiplications in the whole product."""
        return self.d.size * self.k

    def are_words(self, word_format: WordFormatName) -> bool:
        """Say whether rounding to a format leaves both operands as they are."""
        return holds(word_format, self.a) and holds(word_format, self.b)

    def predict(self, candidate: Candidate) -> FP32Array:
        """Return the candidate's result, rounded as d is."""
        sums = self.epilogue.apply(
            lambda start: candidate.multiply(self.a, self.b, start, self.word_format), self.c
        )
        return round_output(sums, self.output_format)

    def predict_if_defined(self, candidate: Candidate) -> FP32Array | None:
        """Return the candidate's result, or None if it is a method that refuses these operands."""
        try:
            return self.predict(candidate)
        except ValueError:
            if isinstance(candidate.multiplier, Method):
                return None
            raise

    def wrong(self, predicted: FP32Array | None) -> Mask:
        """Mark the valid entries that a prediction gets wrong."""
        wrong = np.ones(self.d.shape, np.bool) if predicted is None else ~same(predicted, self.d)
        return wrong if self.valid is None else wrong & self.valid

    def misses(self, candidate: Candidate) -> Mask:
        """Mark the valid entries that the candidate gets wrong."""
        return self.wrong(self.predict_if_defined(candidate))

    def share(self, candidate: Candidate) -> float:
        """Return the share of the entries that the candidate gets right."""
        return float((~self.misses(candidate)).mean())

    def panels(self, most_terms: int) -> list[slice]:
        """Partition the rows, so that a pass over a large product can stop early or save memory."""
        m = self.d.shape[-2]
        height = pieces(m, pieces(self.terms, most_terms))
        return [slice(first, first + height) for first in range(0, m, height)]

    def rows(self, rows: slice) -> "Products":
        """Return some rows of each matrix."""
        c, valid = (x if x is None else x[..., rows, :] for x in (self.c, self.valid))
        return self._replace(a=self.a[..., rows, :], c=c, d=self.d[..., rows, :], valid=valid)  # type: ignore[arg-type]

    def dots(self, entries: Indices) -> "Products":
        """Return some entries as a stack of 1 x 1 products."""
        a, b, c, d, *_ = self
        *item, rows, columns = place = np.unravel_index(entries, d.shape)
        a, b = (np.broadcast_to(x, d.shape[:-2] + x.shape[-2:]) for x in (a, b.mT))
        return self._replace(
            a=a[*item, rows][:, np.newaxis],
            b=b[*item, columns][..., np.newaxis],
            c=None if c is None else c[place].reshape(-1, 1, 1),
            d=d[place].reshape(-1, 1, 1),
            valid=None,
        )

    def reference(self) -> ReferenceProduct:
        """Return the true value of d, with the measures of a result against it."""
        return ReferenceProduct(self.a, self.b, self.c, self.epilogue.alpha, self.epilogue.beta)

    def submatrix(self, entries: Indices) -> "Products":
        """Return the square product of the rows and columns of `entries`, which form its diagonal.

        The kernel computes whole tiles, so the other entries come at no cost. Those that pair a
        row and a column of different matrices of a stack are not valid.
        """
        dots = self.dots(entries)
        *item, rows, columns = np.unravel_index(entries, self.d.shape)
        place = (*(x[:, np.newaxis] for x in (*item, rows)), columns)
        matrix = entries // math.prod(self.d.shape[-2:])
        valid = np.equal.outer(matrix, matrix)
        return self._replace(
            a=dots.a[:, 0],
            b=np.ascontiguousarray(dots.b[..., 0].T),
            c=None if self.c is None else self.c[place],
            d=self.d[place],
            valid=valid if self.valid is None else valid & self.valid[place],
        )


def same(x: NDArray[Any], y: NDArray[Any]) -> Mask:
    """Mark the entries that are equal. NaN equals NaN, and the sign of a zero does not count."""
    return np.asarray((x == y) | (np.isnan(x) & np.isnan(y)))


def narrowest_format(d: FP32Array) -> OutputFormat:
    """Return the 16-bit format that holds every entry of a result, or else "fp32"."""
    return next(name for name in ("bf16", "fp16", "fp32") if holds(name, d))
