"""`explain`: from any operands and result to an explanation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import WORD_FORMATS, collected_range_warnings
from sgemmcube._core.baselines import holds
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._host.threads import one_blas_thread
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.methods._catalog import Method
from sgemmcube.probe._explain import description
from sgemmcube.probe._explain.best_fit import BestFit, BestFitSearch
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._explain.judging import Reference, products_of
from sgemmcube.probe._explain.references import holds_operands
from sgemmcube.probe._explain.text import facts_of, on_accuracy, on_bits
from sgemmcube.probe._explain.verdict import Diagnosis, diagnose, facts_without_fault
from sgemmcube.probe._model import narrowed
from sgemmcube.probe._search.candidate import IN_FP64
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.products import Mask, Products, same


def explain(
    a: ArrayLike,
    b: ArrayLike,
    d: ArrayLike,
    *,
    c: ArrayLike | None = None,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Explanation:
    """Say how accurate a device's result is, and why it has its bits, or where it is wrong.

    `d` is judged as by `sgemmcube.testing.assert_product`, for the operands as they are given. Then
    it searches how the operands were rounded or split, the engine's step, the order along k, and
    the rounding of the result. The modes and schemes of `gemm`, and the functions of
    `sgemmcube.methods`, are among the candidates, as are the SGEMMs of OpenBLAS, MKL and oneDNN.
    If `d` is not accurate and nothing is exact, it says which rounding accounts for that, or which
    bug.

    Parameters
    ----------
    a, b : array_like
        The operands as the device got them, with shapes as for `numpy.matmul`. All arrays may be
        on any device. For the search, dtypes wider than FP32 are rounded to it first, unless
        rounding them straight to words fits better.
    d : array_like
        The result of ``alpha * a @ b + beta * c``. A 16-bit result may have been converted to FP32.
    c : array_like, optional
        What was added. It broadcasts to `d`, so it may be a bias.
    alpha, beta : float, default 1.0
        The factors.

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
    >>> found.accurate, found.exact, found.word_format, found.names
    (False, True, 'tf32', ('a100', 'ada'))
    >>> np.array_equal(found.predict(x, y), device(x, y))
    True
    """
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        call = GemmCall.read(a, b, d, c, alpha, beta, may_lack_axes=True)
    return explain_call(call, ())


def explain_call(call: GemmCall, first: Sequence[Method]) -> Explanation:
    """Explain a call's result, trying the methods in `first` before the rest."""
    # The search runs methods on operands that may not suit them, so their warnings are dropped.
    with (
        DefaultFloatEnvironment(),
        np.errstate(all="ignore"),
        collected_range_warnings(),
        one_blas_thread(),
    ):
        call, products = call._replace(is_fp64=False), products_of(call)
        if not _are_finite(products).any():
            raise ValueError(
                "every entry of the product meets an inf or NaN in a or b, so there is nothing to "
                "explain; use finite operands"
            )
        call, given = _judged_as_given(call, products)
        best, products = _search(call, products, first)
        model = best.model

        diagnosis = Diagnosis()
        # Operands that vanish in a word format give all zeros exactly, and that explains nothing.
        if best.reference or not products.d.any():
            diagnosis = diagnose(call, given, products, best.reference or Reference(model, given))
        notes = {} if diagnosis.fault else facts_without_fault(call, given, products, model)
        words = model.conversion.applied_to(products)
        overflows = int(np.count_nonzero(_are_finite(products) & ~_are_finite(words)))
        word_format: str = model.conversion.word_format or "fp32"
        if model.method and (best.is_settled or best.misses):
            word_format = model.method.as_run_on(products.a, products.b).word_format or word_format

        opening = on_accuracy(given)
        return Explanation(
            accurate=given.accurate,
            error=given.reference.relative_error(call.d),
            excess=given.excess,
            exact=not best.misses,
            within_rounding=diagnosis.fault is None,
            verdict=f"{opening} {on_bits(best, diagnosis, overflows)}",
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
            fault=diagnosis.fault,
            python=description.python(best, call.b_is_vector),
            _model=model,
            _on_accuracy=opening,
            _facts=facts_of(best, diagnosis.fault, notes | _notes(call, products, best)),
        )


def _judged_as_given(call: GemmCall, products: Products) -> tuple[GemmCall, Accuracy]:
    """A result of 16-bit operands may have been rounded to 16 bits, though it is held in FP32."""
    given, name = call.judge(), products.output_format
    if given.accurate or call.result_format or name == "fp32":
        return call, given
    if not (holds(name, call.a) and holds(name, call.b) and products.d.any()):
        return call, given
    call = call._replace(result_format=WORD_FORMATS[name])
    return call, call.judge()


def _search(
    call: GemmCall, products: Products, first: Sequence[Method]
) -> tuple[BestFit, Products]:
    """Search with each way of adding c in turn, until a fit is exact."""
    # Mixed FP8 formats are words of neither.
    stored_as = call.stored_as if holds_operands(call.stored_as or "fp32", products) else None
    fits = []
    for epilogue in Epilogue.candidates(call.alpha, call.beta, call.c is not None):
        fits.append(BestFitSearch(products._replace(epilogue=epilogue), stored_as).run(first))
        reference = fits[-1].reference
        if not fits[-1].misses or (reference and not reference.accuracy.accurate):
            break
    best = min(fits, key=lambda fit: (bool(fit.misses), not fit.is_settled))
    products = products._replace(epilogue=best.model.epilogue)
    if call.result_format:  # even a result that needed no rounding has its dtype's format
        best.model = best.model._replace(output_format=products.output_format)
    if same(call.a, products.a).all() and same(call.b, products.b).all():
        return best, products
    return _with_wide_operands(call, products, best)


def _notes(call: GemmCall, products: Products, best: BestFit) -> dict[str, str]:
    notes, model = {}, best.model
    is_unrounded = model.candidate.multiplier == IN_FP64 and not model.conversion.word_format
    if is_unrounded and not best.misses and holds_operands("tf32", products):
        notes["Operands"] = "values of so few bits that a rounding may not show"
    if call.result_format:
        notes["Result"] = f"rounded to {call.result_format.name}"
    if special := np.count_nonzero(~_are_finite(products)):
        notes["Inf, NaN"] = (
            f"{special} entries meet one in the operands, and show nothing of rounding"
        )
    if not same(call.d, products.d).all():
        notes["Note"] = "d has more bits than FP32, and was rounded to it for the search"
    return notes


def _with_wide_operands(
    call: GemmCall, products: Products, best: BestFit
) -> tuple[BestFit, Products]:
    """Choose between words that were rounded through FP32, as `best` has them, and directly."""
    best.model = best.model._replace(narrowing="through fp32")
    conversion = best.model.conversion
    if not (best.misses and conversion.word_format):
        return best, products
    a, b = narrowed("a", call.a, "directly"), narrowed("b", call.b, "directly")
    direct = products._replace(a=a, b=b)
    once, twice = conversion.applied_to(direct), conversion.applied_to(products)
    if same(once.a, twice.a).all() and same(once.b, twice.b).all():
        return best, products
    other = BestFitSearch(direct, None).run()
    if not other.model.conversion.word_format:
        return best, products
    other.model = other.model._replace(narrowing="directly")

    def distance(fit: BestFit) -> tuple[int, int]:
        return fit.reference.accuracy.count if fit.reference else 0, fit.misses

    return (other, direct) if distance(other) < distance(best) else (best, products)


def _are_finite(products: Products) -> Mask:
    """Mark the entries whose row and column hold no inf or NaN."""
    rows, columns = (
        np.isfinite(x).all(axis, keepdims=True) for x, axis in ((products.a, -1), (products.b, -2))
    )
    return np.asarray(rows & columns)
