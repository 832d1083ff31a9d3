"""What `torch.compare` and `blas --compare` share: other orders of sums, and the cheapest row."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sgemmcube._text import listed, plural
from sgemmcube.methods._catalog import Cost

from .magnitudes import Array
from .multiplier import MatrixProduct


def in_another_order(method: MatrixProduct, seed: int) -> MatrixProduct:
    """Return `method` with k permuted at random, anew for each call, to show ordinary rounding."""
    rng = np.random.default_rng(seed)

    def multiply(a: Array, b: Array) -> Any:  # noqa: ANN401
        order = rng.permutation(len(b))
        return method(a[:, order], b[order])

    return multiply


class Priced(Protocol):
    """A comparison's row. `may_take_more` is true if some data takes more products."""

    @property
    def name(self) -> str: ...
    @property
    def products(self) -> int | None: ...
    @property
    def word_format(self) -> str | None: ...
    @property
    def may_take_more(self) -> bool: ...


def which_are_as_good(good: Sequence[Priced], standard: str) -> str:
    """Say that these rows are as good as `standard`, and which is the cheapest of them."""
    names = listed(row.name for row in good)
    finding = f"{names} {plural(len(good), 'is', 'are')} as good as {standard}"
    priced = [row for row in good if row.products is not None]
    if not priced:
        return f"{finding}."
    cheapest = min(priced, key=_cost)
    cost = f"{products_text(cheapest)} {plural(cheapest.products or 0, 'product')}"
    if len(good) == 1:
        return f"{finding}, at {cost}."
    which = "the cheapest" if len(priced) == len(good) else "the cheapest of known cost"
    tied = [row.name for row in priced if _cost(row) == _cost(cheapest) and row is not cheapest]
    tie = f", tied with {listed(tied)}" if tied else ""
    return f"{finding}; {which} is {cheapest.name}, at {cost}{tie}."


def products_text(row: Priced) -> str:
    """Write "3 FP16" or "3+ FP16", or nothing if the cost is not known."""
    if row.products is None:
        return ""
    return f"{row.products}{'+' if row.may_take_more else ''} {str(row.word_format).upper()}"


def _cost(row: Priced) -> tuple[float, bool]:
    return Cost(str(row.word_format), row.products or 0).in_fp16_products, row.may_take_more
