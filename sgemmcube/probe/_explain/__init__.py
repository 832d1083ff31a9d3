"""`explain`: from any operands and result to an explanation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import WordFormatName, collected_range_warnings
from sgemmcube._core.operands import FP32Array, Operands, as_fp32, as_real_array
from sgemmcube._host.threads import one_blas_thread
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._explain import description
from sgemmcube.probe._explain.best_fit import BestFit, BestFitSearch
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._explain.references import holds_operands
from sgemmcube.probe._explain.text import facts_of, opening_line
from sgemmcube.probe._explain.verdict import judge
from sgemmcube.probe._mistakes import narrowest_format
from sgemmcube.probe._model import narrowed
from sgemmcube.probe._search.candidate import IN_FP64, OutputFormat
from sgemmcube.probe._search.products import Mask, Products, same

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
    `sgemmcube.methods`, are among the candidates, as are the SGEMMs of OpenBLAS, MKL and oneDNN.
    If nothing is exact, it says whether rounding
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
    """Explain `d`, trying the methods in `first` before the rest."""
    # The search runs methods on operands that may not suit them, so their warnings are dropped.
    with (
        DefaultFloatEnvironment(),
        np.errstate(all="ignore"),
        collected_range_warnings(),
        one_blas_thread(),
    ):
        x, y = as_fp32("a", a, refuse_overflow=True), as_fp32("b", b, refuse_overflow=True)
        products = Products.read(x, y, d)
        products = products._replace(output_format=_output_format(products, _stored_as(d)))
        finite = _are_finite(products)
        if not finite.any():
            raise ValueError(
                "every entry of the product meets an inf or NaN in a or b, so there is nothing to "
                "explain; use finite operands"
            )

        stored_as = _stored_as(a) if _stored_as(a) == _stored_as(b) else None
        best = BestFitSearch(products, stored_as).run(first)
        if _stored_as(d):  # even a result that needed no rounding has its dtype's format
            best.model = best.model._replace(output_format=products.output_format)
        if not (_is_held_by(x, a) and _is_held_by(y, b)):
            best, products = _with_wide_operands(a, b, products, best)
        model = best.model
        verdict = judge(products, best, Operands.pair(x, y).shape)

        notes = {}
        is_unrounded = model.candidate.multiplier == IN_FP64 and not model.conversion.word_format
        if is_unrounded and not best.misses and holds_operands("tf32", products):
            notes["Operands"] = "values of so few bits that a rounding may not show"
        if special := np.count_nonzero(~finite):
            notes["Inf, NaN"] = (
                f"{special} entries meet one in the operands, and show nothing of rounding"
            )
        if not _is_held_by(products.d, d):
            notes["Note"] = "d has more bits than FP32, and was rounded to it first"
        overflows = np.count_nonzero(finite & ~_are_finite(model.conversion.applied_to(products)))
        word_format: str = model.conversion.word_format or "fp32"
        if model.method and (best.is_settled or best.misses):
            word_format = model.method.as_run_on(x, y).word_format or word_format

        return Explanation(
            exact=not best.misses,
            within_rounding=verdict.fault is None,
            verdict=opening_line(best, verdict, int(overflows)),
            word_format=word_format,
            rounding=model.conversion.rounding if best.is_rounded else None,
            method=model.method.function.__name__ if model.method and best.is_settled else None,
            engine=model.step if best.is_settled else None,
            names=best.names,
            order=None if description.is_order_inexact(best) else description.order(best),
            libraries=description.libraries(best),
            output_format=model.output_format,
            k=model.k,
            share=1 - best.misses / best.entries,
            left_open=best.left_open,
            fault=verdict.fault,
            python=description.python(best, b_is_vector=y.ndim == 1),
            _model=model,
            _facts=facts_of(best, verdict, notes),
        )


def _with_wide_operands(
    a: ArrayLike, b: ArrayLike, products: Products, best: BestFit
) -> tuple[BestFit, Products]:
    """Choose between words that were rounded through FP32, as `best` has them, and directly."""
    best.model = best.model._replace(narrowing="through fp32")
    conversion = best.model.conversion
    if not (best.misses and conversion.word_format):
        return best, products
    operands = Operands.pair(narrowed("a", a, "directly"), narrowed("b", b, "directly"))
    direct = products._replace(a=operands.a, b=operands.b)
    once, twice = conversion.applied_to(direct), conversion.applied_to(products)
    if same(once.a, twice.a).all() and same(once.b, twice.b).all():
        return best, products
    other = BestFitSearch(direct, None).run()
    if not other.model.conversion.word_format:
        return best, products
    other.model = other.model._replace(narrowing="directly")

    def distance(fit: BestFit) -> tuple[int, int]:
        return int(fit.reference[1].faulty.sum()) if fit.reference else 0, fit.misses

    return (other, direct) if distance(other) < distance(best) else (best, products)


def _is_held_by(rounded: FP32Array, given: ArrayLike) -> bool:
    """Say whether rounding to FP32 left an array as it was."""
    return bool(same(as_real_array("x", given).reshape(rounded.shape), rounded).all())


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
    return narrowest_format(products.d)
