"""`explain`: from any operands and result to an explanation."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sgemmcube._arithmetic import RangeWarning, WordFormatName
from sgemmcube._core.operands import FP32Array, Operands, as_fp32, as_real_array
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._explain.account import Account
from sgemmcube.probe._explain.analysis import Analysis
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._explain.model import Conversion, Model, narrowed
from sgemmcube.probe._explain.references import holds_operands
from sgemmcube.probe._search.guess import IN_FP64, Guess, OutputFormat, holds, in_fp64
from sgemmcube.probe._search.products import Products, same
from sgemmcube.probe._search.survey import Mask

_ONE_SEARCH_AT_A_TIME = threading.Lock()
_WORD_FORMAT_OF_DTYPE: dict[str, WordFormatName] = {
    "float16": "fp16",
    "bfloat16": "bf16",
    "float8_e4m3fn": "e4m3",
    "float8_e5m2": "e5m2",
}


def explain(a: ArrayLike, b: ArrayLike, d: ArrayLike) -> Explanation:
    """Find why `d`, a device's result of ``a @ b``, has the bits that it has, or where it is wrong.

    It searches how the operands were rounded or split, the engine's step, the order along k, and
    the rounding of the result. The modes and schemes of `gemm`, and the functions of
    `sgemmcube.methods`, are among the candidates. If nothing is exact, it says whether rounding
    alone can account for `d`.

    Parameters
    ----------
    a, b : array_like
        The operands as the device got them, with shapes as for `numpy.matmul`. Dtypes wider than
        FP32 are rounded to it first, unless rounding them straight to words fits better.
    d : array_like
        The result, with no bias or scale. A 16-bit result may have been converted to FP32.

    Returns
    -------
    Explanation
        The verdict and the best fit. If that is exact, it has been checked on every entry of `d`.

    Raises
    ------
    ValueError
        If the shapes do not fit, the product is empty, or every entry meets an inf or NaN.

    See Also
    --------
    inputs : Operands whose product shows more of an engine than random ones do.

    Examples
    --------
    >>> import numpy as np
    >>> from sgemmcube import mma, probe, round_to
    >>> def device(a, b):
    ...     words = (round_to(x, "tf32", "away") for x in (a, b))
    ...     return mma(*words, engine="a100", word_format="tf32")
    >>> a, b, x, y = np.random.default_rng(0).standard_normal((4, 96, 96), np.float32)
    >>> found = probe.explain(a, b, device(a, b))
    >>> found.exact, found.word_format, found.names
    (True, 'tf32', ('a100', 'ada'))
    >>> np.array_equal(found.predict(x, y), device(x, y))
    True
    """
    return explain_with(a, b, d, ())


def explain_with(a: ArrayLike, b: ArrayLike, d: ArrayLike, first: Sequence[Method]) -> Explanation:
    """Do the same, and try the methods of `first` before any others."""
    with DefaultFloatEnvironment(), np.errstate(all="ignore"), _quiet_search():
        formats = {_stored_as(a), _stored_as(b)}
        x, y = as_fp32("a", a, refuse_overflow=True), as_fp32("b", b, refuse_overflow=True)
        products = Products.read(x, y, d)
        products = products._replace(output_format=_output_format(products, _stored_as(d)))
        finite = _are_finite(products)
        if not finite.any():
            raise ValueError(
                "every entry of the product meets an inf or NaN in a or b, so there is nothing to "
                "explain; use finite operands"
            )
        stored_as = formats.pop() if len(formats) == 1 else None
        if same(in_fp64(products.a, products.b), products.d).all():  # nothing was ever rounded
            output_format = products.output_format if _stored_as(d) else "fp32"
            model = Model(Conversion(stored_as), Guess(IN_FP64), output_format, products.k)
            account = Account(model=model, entries=products.d.size, misses=0)
            if not stored_as and holds_operands("tf32", products):
                account.notes["Operands"] = "values of so few bits that a rounding may not show"
        else:
            account = Analysis(products, stored_as, Operands.pair(x, y).shape).account(first)
        if not (_is_held_by(x, a) and _is_held_by(y, b)):
            account = _of_wide_operands(a, b, products, account)

        if special := np.count_nonzero(~finite):
            account.notes["Inf, NaN"] = (
                f"{special} entries meet one in the operands, and show nothing of rounding"
            )
        if not _is_held_by(products.d, d):
            account.notes["Note"] = "d has more bits than FP32, and was rounded to it first"
        model = account.model
        words_are_finite = _are_finite(model.conversion.applied_to(products))
        account.overflows = int((finite & ~words_are_finite).sum())
        word_format: str = model.conversion.word_format or "fp32"
        if model.method and (account.is_settled or account.misses):
            word_format = model.method.as_run_on(x, y).word_format or word_format
        return account.explanation(word_format, b_is_vector=y.ndim == 1)


def _of_wide_operands(a: ArrayLike, b: ArrayLike, products: Products, account: Account) -> Account:
    """Return the account of operands rounded through FP32, unless one rounding fits better."""
    account.model = account.model._replace(narrowing="through fp32")
    conversion = account.model.conversion
    if not (account.misses and conversion.word_format):
        return account
    operands = Operands.pair(narrowed("a", a, "directly"), narrowed("b", b, "directly"))
    direct = products._replace(a=operands.a, b=operands.b)
    once, twice = conversion.applied_to(direct), conversion.applied_to(products)
    if same(once.a, twice.a).all() and same(once.b, twice.b).all():
        return account
    other = Analysis(direct, None, operands.shape).account(())
    if not other.model.conversion.word_format:
        return account
    other.model = other.model._replace(narrowing="directly")
    return min(account, other, key=lambda x: (x.fault.count if x.fault else 0, x.misses))


def _is_held_by(rounded: FP32Array, given: ArrayLike) -> bool:
    """Say whether rounding to FP32 left an array as it was."""
    return bool(same(as_real_array("x", given).reshape(rounded.shape), rounded).all())


@contextmanager
def _quiet_search() -> Iterator[None]:
    """Keep the BLAS's idle threads from slowing the many small products, and ignore RangeWarning.

    The search runs methods on operands that may not suit them, which is no news to the caller.
    Both settings belong to the process, and overlapping searches would restore them wrongly.
    """
    with _ONE_SEARCH_AT_A_TIME, threadpool_limits(1, "blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RangeWarning)
        yield


def _are_finite(products: Products) -> Mask:
    """Mark the entries whose row and column hold no inf or NaN."""
    rows, columns = (
        np.isfinite(x).all(axis, keepdims=True) for x, axis in ((products.a, -1), (products.b, -2))
    )
    return np.asarray(rows & columns)


def _stored_as(x: ArrayLike) -> WordFormatName | None:
    """Return the word format that is an array's dtype, in NumPy or in PyTorch."""
    return _WORD_FORMAT_OF_DTYPE.get(str(getattr(x, "dtype", "")).removeprefix("torch."))


def _output_format(products: Products, stored_as: WordFormatName | None) -> OutputFormat:
    """Return the dtype's format, or else the narrowest that holds the result."""
    if stored_as == "fp16" or stored_as == "bf16":
        return stored_as
    narrow: tuple[OutputFormat, ...] = ("bf16", "fp16")
    return next((name for name in narrow if holds(name, products.d)), "fp32")
