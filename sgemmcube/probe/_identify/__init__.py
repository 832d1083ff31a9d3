"""`identify`: the search for an engine, from measured products to a finding."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube import Engine
from sgemmcube._arithmetic import WordFormatName, find_format, require_choice
from sgemmcube._core.baselines import holds
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._core.operands import as_fp32, first_marked
from sgemmcube._core.rounding import as_words
from sgemmcube._host.threads import one_blas_thread
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.probe._identify import traits
from sgemmcube.probe._identify.finding import Finding
from sgemmcube.probe._mistakes import is_transposed, is_unrelated, unwritten
from sgemmcube.probe._model import Conversion, Model
from sgemmcube.probe._python import python_for
from sgemmcube.probe._search.alternatives import NEARLY_ALL, fitting_names, fitting_variations
from sgemmcube.probe._search.candidate import (
    EXACT,
    OUTPUT_FORMATS,
    Candidate,
    OutputFormat,
    round_output,
)
from sgemmcube.probe._search.elimination import eliminate
from sgemmcube.probe._search.engines import Fit, find_named_engine, search_engines
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.family import named, variations
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import Order
from sgemmcube.probe._search.products import Products, narrowest_format, same

_FLUSHING = Candidate(Engine("chain", flush=True))


def identify(
    a: ArrayLike,
    b: ArrayLike,
    d: ArrayLike,
    c: ArrayLike | None = None,
    *,
    word_format: WordFormatName = "fp16",
    output_format: OutputFormat = "fp32",
) -> Finding:
    """Find the engine whose ``mma(a, b, c)`` is `d`, or else the nearest one, and what is amiss.

    Parameters
    ----------
    a, b : array_like
        Values that the word format holds exactly, with shapes as for `numpy.matmul`. Those of
        `inputs` tell the most engines apart, but any measured products may do, stacks included.
    d : array_like
        The device's result, ``a @ b + c``.
    c : array_like, optional
        What the accumulator started from. It broadcasts to the result.
    word_format : {"fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"}, default "fp16"
        The format in which the device took the operands.
    output_format : {"fp32", "fp16", "bf16"}, default "fp32"
        The format to which the device rounded its result, to nearest. A 16-bit result shows the
        engine only if its sums cancel, as those of `inputs` for that format do.

    Returns
    -------
    Finding
        The best fit. If it is exact, it has been checked on every entry of `d`.

    Raises
    ------
    ValueError
        If the shapes do not fit, the product is empty, or a format lacks a value of `a`, `b`
        or `d`.

    See Also
    --------
    explain : For operands that the device may have rounded or split.

    Examples
    --------
    >>> from sgemmcube import mma, probe
    >>> a, b = probe.inputs()
    >>> found = probe.identify(a, b, mma(a, b, engine="a100"))
    >>> found.exact, found.names
    (True, ('a100', 'ada'))
    """
    word = find_format(word_format)
    require_choice("output_format", output_format, OUTPUT_FORMATS)
    with DefaultFloatEnvironment(), np.errstate(all="ignore"), one_blas_thread():
        a, b, d = as_words("a", a, word), as_words("b", b, word), as_fp32("d", d, True)
        call = GemmCall.read(a, b, d, c, may_lack_axes=True)
        products = Products.of(call)._replace(
            word_format=word_format, output_format=output_format, epilogue=Epilogue()
        )
        if (unfit := ~same(round_output(products.d, output_format), products.d)).any():
            raise ValueError(
                f"{first_marked('d', products.d, unfit)} is not a number of "
                f"{output_format.upper()}, so that is not the output_format"
            )
        if not is_transposed(products):
            return _identify(Measurement(products))
        found = _identify(Measurement(products._replace(d=products.d.mT)))
        outcome = "the engine below gives every entry" if found.exact else "all below holds"
        mistake = {"transposed": f"The result is transposed. Once it is turned back, {outcome}."}
        share = products.share(Candidate(found.engine, Order(found.drain)))
        return replace(found, exact=False, share=share, mishaps=mistake | found.mishaps)


def _identify(measured: Measurement) -> Finding:
    if fit := find_named_engine([measured]):
        return _of_exact_fit(fit)
    # An engine that keeps very few bits is far from the product too, but gives the shallow entries.
    if is_unrelated(measured.products) and not eliminate(measured)[1]:
        fit = Fit(measured, Candidate(named(measured.word)["cube"]), False)  # as near as any other
    else:
        fit = search_engines([measured])
    return _of_exact_fit(fit) if fit.exact else _of_inexact_fit(fit)


def _finding(products: Products, candidate: Candidate, share: float) -> Finding:
    word_format, order = products.word_format, candidate.order
    assert word_format is not None
    conversion = Conversion(word_format)
    model = Model(conversion, candidate, products.output_format, products.k)
    return Finding(
        exact=share == 1,
        engine=candidate.step,
        drain=order.chunk if order.is_even_drain else None,
        order=None if order.is_even_drain else order.describe(products.k),
        word_format=word_format,
        output_format=products.output_format,
        k=products.k,
        share=share,
        python=python_for(model, takes_words=True),
    )


def _of_exact_fit(fit: Fit) -> Finding:
    measured = fit.measured
    candidate, names = fitting_names(measured, fit.candidate)
    others = variations(candidate, measured.word, measured.k)
    left_open, untried = fitting_variations(measured, others)
    mishaps = {}
    if places := ", ".join(map(str, candidate.order.places)):
        mishaps["uneven drains"] = f"The accumulator is drained at k = {places}."
    elif not candidate.order.is_even_drain:
        mishaps["other order"] = "Its order along k takes several calls of mma."
    found = _finding(measured.products, candidate, 1.0)
    return replace(found, names=names, left_open=left_open, untried=untried, mishaps=mishaps)


def _of_inexact_fit(fit: Fit) -> Finding:
    measured, nearest, products = fit.measured, fit.candidate, fit.measured.products
    # If the search lacks the true order, some drain always comes a little nearer than none.
    is_convincing = products.output_format == "fp32" and products.share(nearest) >= NEARLY_ALL
    if not (is_convincing and nearest.order.is_even_drain):
        nearest = fit.in_one_run or nearest
    bias, bits_kept = traits.bias_and_bits_kept(measured)
    return replace(
        _finding(products, nearest, products.share(nearest)),
        mishaps=_likely_mistake(products, fit.candidate),
        bias=bias,
        bits_kept=bits_kept,
        subnormals_survive=traits.subnormals_survive(measured),
    )


def _likely_mistake(products: Products, nearest: Candidate) -> dict[str, str]:
    """Return the one mistake that best accounts for the misses, as an item of `mishaps`."""
    if is_unrelated(products):
        return {
            "unrelated": "The result is not the product of these operands, even roughly, so the "
            "engine below is no nearer than another."
        }
    narrow = narrowest_format(products.d) if products.output_format == "fp32" else "fp32"
    if not holds(narrow, products.predict(EXACT)):
        return {
            "narrow output": f"The output was rounded to {narrow.upper()}, which hides the step: "
            "the engine below says little of the device. Ask it for FP32, or use the probe for "
            f"{narrow.upper()} output."
        }
    expected = products.predict(nearest)
    may_be_flushed = (products.d == 0) & (products.predict(_FLUSHING) == 0)
    wrong = products.wrong(expected) & np.isfinite(expected) & ~may_be_flushed
    if missing := np.count_nonzero(unwritten(products.d, wrong)):
        return {
            "missing entries": f"The result is inf, NaN or zero in {missing} of its entries, where "
            "the product is not. Did the device write all of it"
            + (", and keep its partial sums in FP32?" if products.output_format == "fp16" else "?")
        }
    if traits.rows_differ(products, nearest):
        return {
            "rows differ": "The rows were not all summed in the same order, or the device does "
            "not repeat itself."
        }
    return {}
