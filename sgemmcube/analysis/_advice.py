"""Is the split safe for these matrices, and at which scale exponents?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import SCALE_EXPONENTS, Splitting, require_scale_exponent
from sgemmcube._text import counted, percent
from sgemmcube.analysis._arrays import Doubles, as_doubles, as_factors
from sgemmcube.analysis._hazards import count_hazards

_RESCALING = 'gemm with its defaults and range policy "rescale"'


@dataclass(frozen=True)
class Advice:
    """Where the entries of some matrices lie against the window, as `advise` found it.

    ``str(advice)`` gives it in one line. The three counts about the product are None unless two
    operands were given and can be multiplied. They leave out rows and columns that hold inf or NaN.

    Attributes
    ----------
    scale_exponent : int
        The one that was asked about.
    window : tuple of int
        The lowest and highest exponent that the split holds at `scale_exponent`.
    exponents : tuple of int or None
        The lowest and highest exponent of the finite non-zero entries, if there are any.
    share_below : float
        The share of those entries, from 0 to 1, that lie below the window, where they lose bits.
    share_above : float
        The share above the window, where they can overflow a word.
    safe_scale_exponents : tuple of int
        Every scale exponent whose window holds all of them, rising; empty if none does.
    non_finite : int
        How many entries are inf or NaN.
    beyond_fp32 : int
        How many finite non-zero entries become inf or zero when rounded to FP32.
    rounded_to_fp32 : int
        How many finite entries change at all in that rounding, whose error no bound here counts.
    product_overflows : int or None
        How many entries of the product may overflow FP32, with ``|A||B|`` above 2**127.
    product_underflows : int or None
        How many underflow FP32, with ``|A||B|`` between 0 and 2**-126.
    product_harmed : int or None
        How many may lose over ``2**-20 * |A||B|`` to the operands' entries below the window.
    """

    __module__ = "sgemmcube.analysis"

    scale_exponent: int
    window: tuple[int, int]
    exponents: tuple[int, int] | None
    share_below: float
    share_above: float
    safe_scale_exponents: tuple[int, ...]
    non_finite: int
    beyond_fp32: int
    rounded_to_fp32: int = 0
    product_overflows: int | None = None
    product_underflows: int | None = None
    product_harmed: int | None = None

    @property
    def small_entries_matter(self) -> bool | None:
        """Whether entries below the window may cost the product accuracy; None if no product."""
        return None if self.product_harmed is None else self.product_harmed > 0

    @property
    def share_outside(self) -> float:
        """The share of the finite non-zero entries outside the window."""
        return self.share_below + self.share_above

    @property
    def safe(self) -> bool:
        """Whether the error bounds hold at `scale_exponent`, for the operands rounded to FP32."""
        return self.scale_exponent in self.safe_scale_exponents and not self.non_finite

    def __str__(self) -> str:
        clauses = ["no finite non-zero entry"]
        if self.exponents:
            clauses = [self._finding(), self._accuracy_loss(), self._fix()]
        if self.rounded_to_fp32:
            clauses.append(
                "the bounds are for the operands rounded to FP32, "
                f"which changes {_entries(self.rounded_to_fp32)}"
            )
        if self.non_finite:
            clauses.append(f"entries that are inf or NaN: {self.non_finite}")
        return "; ".join(filter(None, clauses))

    def _finding(self) -> str:
        shares = {"below": self.share_below, "above": self.share_above}
        outside = [f"{percent(share)} {side}" for side, share in shares.items() if share]
        return (
            f"non-zero entries have exponents {_from_to(self.exponents or ())}: "
            f"{' and '.join(outside) or 'all inside'} the window of scale exponent "
            f"{self.scale_exponent} ({_from_to(self.window)})"
        )

    def _accuracy_loss(self) -> str:
        if self.product_harmed:
            return f"the small entries matter to {_entries(self.product_harmed)} of this product"
        if self._has_small_entries_at_no_cost():
            return "the small entries do not matter to this product"
        return ""

    def _has_small_entries_at_no_cost(self) -> bool:
        return self.share_below > 0 and self.product_harmed == 0 and not self.beyond_fp32

    def _fix(self) -> str:
        if self.safe_scale_exponents:
            return f"safe scale exponents: {_from_to(self.safe_scale_exponents)}"
        if self.beyond_fp32:
            return "no scale exponent is safe, and FP32 itself cannot hold every entry"
        if self.product_overflows or self.product_underflows:
            return f"no scale exponent is safe, and {self._product_beyond_fp32()}"
        if self._has_small_entries_at_no_cost() and not self.share_above:
            return ""
        proviso = ", if FP32 holds the product" if self.product_overflows is None else ""
        return f"no scale exponent is safe for all, but {_RESCALING} are{proviso}"

    def _product_beyond_fp32(self) -> str:
        over, under = self.product_overflows or 0, self.product_underflows or 0
        counts = {"may overflow": over, "underflows": under}
        losses = [f"{verb} in {_entries(count)}" for verb, count in counts.items() if count]
        helps = (self.product_harmed or 0) > over + under
        fix = f"; {_RESCALING} are safe for the others" if helps else ""
        return f"FP32 itself {' and '.join(losses)} of the product{fix}"


def advise(a: ArrayLike, b: ArrayLike | None = None, *, scale_exponent: int = 12) -> Advice:
    """Tell whether the entries of one or two arrays suit the split's window.

    Parameters
    ----------
    a : array_like
        Real values, of any shape. They are judged as rounded to FP32.
    b : array_like, optional
        More values. If ``a @ b`` is defined, the advice also says what their range does to that
        product, which can take as long as a few FP64 products.
    scale_exponent : int, default 12
        The paper's s_b, from -18 to 40. Its window holds the exponents from max(-14, -3 - s_b) to
        min(15, 26 - s_b), and magnitudes below 65520.

    Returns
    -------
    Advice
        The findings, which print as one line.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> advice = analysis.advise([[2**-10, 2.5], [0, 1]], [[40000], [7]])
    >>> advice.safe, advice.safe_scale_exponents
    (False, (7, 8, 9, 10, 11))
    """
    scale_exponent = require_scale_exponent(scale_exponent)
    entries = as_doubles("a", a).ravel()
    if b is not None:
        entries = np.concatenate([entries, as_doubles("b", b).ravel()])
    finite = np.isfinite(entries)
    given = np.abs(entries[finite & (entries != 0)])
    magnitudes, beyond_fp32 = _round_to_fp32(given)
    smallest, largest = magnitudes.min(initial=np.inf), magnitudes.max(initial=0)

    windows = {exponent: Splitting(scale_exponent=exponent).window for exponent in SCALE_EXPONENTS}
    window, count = windows[scale_exponent], magnitudes.size
    return Advice(
        scale_exponent=scale_exponent,
        window=(window.lowest, window.highest),
        exponents=(_exponent(smallest), _exponent(largest)) if count else None,
        share_below=float(np.mean(magnitudes < window.floor)) if count else 0.0,
        share_above=float(np.mean(magnitudes >= window.ceiling)) if count else 0.0,
        safe_scale_exponents=tuple(
            exponent
            for exponent, candidate in windows.items()
            if candidate.floor <= smallest and largest < candidate.ceiling
        ),
        non_finite=entries.size - int(np.count_nonzero(finite)),
        beyond_fp32=beyond_fp32,
        rounded_to_fp32=beyond_fp32 + int(np.count_nonzero(magnitudes != given)),
        **({} if b is None else _product_fields(a, b, scale_exponent)),
    )


def _product_fields(a: ArrayLike, b: ArrayLike, scale_exponent: int) -> dict[str, int]:
    try:
        a, b, _ = as_factors(a, b)
    except ValueError:  # any two arrays may be asked about
        return {}
    return count_hazards(a, b, scale_exponent)._asdict()


def _round_to_fp32(magnitudes: Doubles) -> tuple[Doubles, int]:
    """Round as `gemm` does, but keep and count the entries that would become inf or zero."""
    with np.errstate(all="ignore"):
        rounded = magnitudes.astype(np.float32)
    lost = np.isinf(rounded) | (rounded == 0)
    return np.where(lost, magnitudes, rounded), int(np.count_nonzero(lost))


def _exponent(magnitude: float) -> int:
    return math.frexp(magnitude)[1] - 1


def _entries(count: int) -> str:
    return counted(count, "entry", "entries")


def _from_to(values: tuple[int, ...]) -> str:
    return f"{values[0]} to {values[-1]}" if values[0] != values[-1] else f"{values[0]} only"
