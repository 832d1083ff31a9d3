"""`explain`: from any operands and result to an explanation.

One call:

1. `GemmCall.judge` holds d to the rule of accuracy, for the operands as they were given.
2. `roundings` finds how the operands were rounded or split: d is nearest to that exact product.
3. `best_fit` looks for the step and the order that give d's bits from those words, with `_search`.
4. If d is inaccurate and no known arithmetic gives it, `diagnosis` says which rounding accounts for
   that; or else `fault` says where it is wrong, and `causes` why.
5. `text` puts it all in words.

`assert_product` takes steps 1, 2 and 4 alone.
"""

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
from sgemmcube.probe._explain import text
from sgemmcube.probe._explain.best_fit import BestFit, BestFitSearch
from sgemmcube.probe._explain.diagnosis import Diagnosis, diagnose, shows_in_fp32
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._model import Conversion, Model, narrowed
from sgemmcube.probe._python import python_for
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.products import Products, same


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
        rounding them straight to words fits better. The bits of FP64 sums are not searched for.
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
        products = Products.of(call)
        call, given = _judged_as_given(call, products)
        if not given.reference.finite.any():
            raise ValueError(
                "every entry of the product meets an inf or NaN in the operands, so there is "
                "nothing to explain; use finite operands"
            )
        if shows_in_fp32(call, given):
            best = _search(call, products, first)
        else:
            best = BestFit(products, Model.of(products, Conversion()), call.d.size, is_fp64=True)
        # Operands that vanish in a word format give all zeros exactly, and that explains nothing.
        needs_diagnosis = best.misses or best.nearest or not call.d.any()
        diagnosis = diagnose(call, given, best.nearest) if needs_diagnosis else Diagnosis()
        return _explanation(call, given, best, diagnosis)


def _judged_as_given(call: GemmCall, products: Products) -> tuple[GemmCall, Accuracy]:
    """A result of 16-bit operands may have been rounded to 16 bits, though it is held in FP32."""
    given, name = call.judge(), products.output_format
    if given.accurate or call.result_format or call.is_fp64 or name == "fp32":
        return call, given
    if not (holds(name, call.a) and holds(name, call.b) and products.d.any()):
        return call, given
    call = call._replace(result_format=WORD_FORMATS[name])
    return call, call.judge()


def _search(call: GemmCall, products: Products, first: Sequence[Method]) -> BestFit:
    """Search with each way of adding c in turn, until a fit is exact."""
    # Mixed FP8 formats are words of neither.
    stored_as = call.stored_as if products.are_words(call.stored_as or "fp32") else None
    fits = []
    for epilogue in Epilogue.candidates(call.alpha, call.beta, call.c is not None):
        fits.append(
            fit := BestFitSearch(products._replace(epilogue=epilogue), stored_as).run(first)
        )
        if not fit.misses or (fit.nearest and not fit.nearest.accuracy.accurate):
            break
    best = min(fits, key=lambda fit: (bool(fit.misses), not fit.is_settled))
    if call.result_format:  # even a result that needed no rounding has its dtype's format
        best.model = best.model._replace(output_format=products.output_format)
    return (
        best if holds("fp32", call.a) and holds("fp32", call.b) else _with_wide_operands(call, best)
    )


def _with_wide_operands(call: GemmCall, best: BestFit) -> BestFit:
    """Choose between words that were rounded through FP32, as `best` has them, and directly."""
    best.model = best.model._replace(narrowing="through fp32")
    conversion, (a, b, *_) = best.model.conversion, best.products
    if not (best.misses and conversion.word_format):
        return best
    x, y = narrowed("a", call.a, "directly"), narrowed("b", call.b, "directly")
    if all(same(conversion.words(p), conversion.words(q)).all() for p, q in ((a, x), (b, y))):
        return best
    other = BestFitSearch(best.products._replace(a=x, b=y), None).run()
    other.model = other.model._replace(narrowing="directly")
    fits = (fit for fit in (best, other) if fit.model.conversion.word_format)
    return min(fits, key=lambda fit: (fit.nearest.accuracy.count if fit.nearest else 0, fit.misses))


def _explanation(
    call: GemmCall, given: Accuracy, best: BestFit, diagnosis: Diagnosis
) -> Explanation:
    model, (a, b, c, d, *_), share = best.model, best.products, best.share
    if share and not holds("fp32", call.d):  # the search saw d rounded to FP32
        share = float(same(model.multiply(a, b, c), call.d).mean())
    word_format: str = model.conversion.word_format or "fp32"
    if model.method and (best.is_settled or best.misses):
        word_format = model.method.as_run_on(a, b).word_format or word_format
    opening = text.on_accuracy(given)
    verdict = f"{opening} {text.on_bits(best, diagnosis, share == 1)}"
    if model.conversion.word_format and not diagnosis.fault:
        finite_in_words = model.conversion.applied_to(best.products).reference().finite
        if overflows := np.count_nonzero(given.reference.finite & ~finite_in_words):
            verdict += (
                f" Operands overflow {word_format.upper()}, which makes {overflows} of the "
                f"{d.size} entries inf or NaN."
            )
    # An engine's name is easier to read than its record.
    names = (Candidate(name, model.candidate.order) for name in best.names if name in model.names)
    by_name = model if model.method else model._replace(candidate=next(names, model.candidate))
    return Explanation(
        accurate=given.accurate,
        error=given.reference.relative_error(call.d),
        excess=given.excess,
        exact=share == 1,
        within_rounding=diagnosis.fault is None,
        verdict=verdict,
        word_format="fp64" if best.is_fp64 else word_format,
        rounding=model.conversion.rounding if best.is_rounded else None,
        method=model.method.function.__name__ if model.method and best.is_settled else None,
        engine=model.step if best.is_settled else None,
        names=best.names,
        order=None if best.is_order_inexact else text.describe_order(best),
        libraries=best.libraries,
        output_format="fp64" if best.is_fp64 else model.output_format,
        k=model.k,
        share=share,
        left_open=best.left_open,
        fault=diagnosis.fault,
        python=python_for(by_name, b_is_vector=call.b_is_vector),
        _model=model,
        _on_accuracy=opening,
        _facts=text.facts_of(call, given, best, diagnosis.fault),
    )
