"""Where a product goes: a new array or the caller's `out`, scaled by `alpha` and `beta`."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Message, RangeError
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._arithmetic.formats import FP32
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube._arithmetic.underflow import NARROWING_TOLERANCE
from sgemmcube._host.overlap import may_overlap

from .operands import FP32Array, Operands, as_real_array, holds_mask, round_to_fp32


class Scalar(NamedTuple):
    """`alpha` or `beta`."""

    name: str
    given: float
    rounded: float
    """To FP32."""
    underflows: bool

    @classmethod
    def read(cls, name: str, value: float) -> "Scalar":
        if type(value) is float and value in (0, 1):
            return cls(name, value, value, False)
        if isinstance(value, Real) and not isinstance(value, np.generic):
            value = float(value)  # NumPy would hold a Fraction or a long int as an object
        given = as_real_array(name, value)
        rounded, underflows = round_to_fp32(name, given, refuse_overflow=True)
        if given.ndim:
            raise TypeError(f"{name} must be one number, not an array of shape {given.shape}")
        return cls(name, float(given), float(rounded), underflows)


class Output(NamedTuple):
    """The last step of `gemm`: `out = fl32(alpha * C) + fl32(beta * out)`."""

    alpha: Scalar
    beta: Scalar
    out: FP32Array | None

    @classmethod
    def read(cls, alpha: float, beta: float, out: object, shape: tuple[int, ...]) -> "Output":
        """Check the three arguments against each other, and against the product's shape."""
        factor, weight = Scalar.read("alpha", alpha), Scalar.read("beta", beta)
        if weight.given and out is None:
            raise ValueError(f"beta={beta} scales out, but no out was given")
        return cls(factor, weight, None if out is None else _require_out(out, shape))

    def direct_target(self, operands: Operands) -> FP32Array | None:
        """Return `out` if the kernel could write C straight to it, and that would pay."""
        out, a, b = self.out, operands.a, operands.b
        if out is None or self.beta.given or self.alpha.underflows:
            return None
        pays = 4 * out.size >= a.size + b.size > 0  # the range policy must scan the operands first
        plain = out.flags.forc and out.flags.aligned and out.dtype.isnative
        return out if pays and plain and not (may_overlap(out, a) or may_overlap(out, b)) else None

    def refuse_underflow(self, c: FP32Array) -> None:
        """Raise if a factor is so small that rounding it to FP32 costs an entry its accuracy."""
        if not (self.alpha.underflows or self.beta.underflows):
            return
        terms = [(self.alpha, np.abs(c, dtype=np.float64))]
        if self.beta.given and self.out is not None:
            terms.append((self.beta, np.abs(self.out, dtype=np.float64)))
        with np.errstate(all="ignore"):
            magnitudes = sum(abs(factor.given) * x for factor, x in terms)
            allowed = NARROWING_TOLERANCE * magnitudes + FP32.least_subnormal
            for factor, x in terms:
                if (abs(factor.given - factor.rounded) * x > allowed).any():
                    finding = f"{factor.name} = {factor.given} is too small for FP32"
                    fix = "scale the data instead", *OR_IGNORE
                    raise RangeError(Message(finding, fix=fix))

    def refuse_rounded_addend(self, c: FP32Array, given: NDArray[Any]) -> None:
        """Raise if `out` was rounded from `given`, and `beta` magnifies what underflow took."""
        if self.out is None or abs(self.beta.given) <= 1:
            return
        with np.errstate(all="ignore"):
            wide = given.astype(np.result_type(given, np.float64))
            scaled = np.abs(self.alpha.given * c.astype(np.float64))
            allowed = NARROWING_TOLERANCE * (scaled + np.abs(self.beta.given * wide))
            loses = np.abs(self.beta.given * (wide - self.out)) > allowed + FP32.least_subnormal
        if loses.any():
            finding = f"{wide[loses][0]} in the matrix that is added is too small for FP32"
            raise RangeError(Message(finding, fix=("scale it up, and beta down", *OR_IGNORE)))

    def finish(self, c: FP32Array) -> None:
        """Scale `c` in place, and leave it in `out` too."""
        alpha, beta, out = self.alpha.rounded, self.beta.rounded, self.out
        if alpha != 1 or beta:
            with np.errstate(all="ignore"):
                c *= alpha
                if beta and out is not None:
                    c += beta * out
        if out is not None and out is not c:
            out[...] = c


def unwrapped(result: NDArray[Any]) -> NDArray[Any]:
    """Turn the product of two vectors into a scalar, as `numpy.matmul` does."""
    return result if result.ndim else result[()]


def allocate_result(shape: tuple[int, ...]) -> FP32Array:
    """Return an uninitialised FP32 array."""
    try:
        return np.empty(shape, np.float32)
    except ValueError as error:  # NumPy raises this for a size that overflows
        raise MemoryError(f"cannot allocate a result of shape {shape}") from error


def _require_out(out: object, shape: tuple[int, ...]) -> FP32Array:
    """Return a plain view of `out`, if it can take a result of this shape."""
    if not isinstance(out, np.ndarray) or holds_mask(out):
        raise TypeError(f"out must be a NumPy array without a mask, not {type(out).__name__}")
    if out.dtype.type is not np.float32:
        raise TypeError(f"out must be float32, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the product has shape {shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if without_repeats(out).size < out.size:
        raise ValueError("out is a broadcast view, whose entries share their memory")
    return np.asarray(out)
