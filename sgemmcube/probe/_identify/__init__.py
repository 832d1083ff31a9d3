"""`identify`: the search for an engine, from measured products to a finding."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import WordFormatName, find_format, require_choice
from sgemmcube._core.operands import first_marked
from sgemmcube._core.rounding import as_words
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube.probe._identify.diagnosis import Diagnosis
from sgemmcube.probe._identify.finding import Finding
from sgemmcube.probe._search.alternatives import NEARLY_ALL, fitting_names, fitting_variations
from sgemmcube.probe._search.elimination import eliminate
from sgemmcube.probe._search.engines import Fit, find_named_engine, search_engines
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import named, variations
from sgemmcube.probe._search.guess import OUTPUT_FORMATS, Guess, OutputFormat, round_output
from sgemmcube.probe._search.orders import Order
from sgemmcube.probe._search.products import Products, same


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
    word_format : {"fp16", "bf16", "tf32", "e4m3", "e5m2"}, default "fp16"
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
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        products = Products.read(as_words("a", a, word), as_words("b", b, word), d, c)
        if (unfit := ~same(round_output(products.d, output_format), products.d)).any():
            raise ValueError(
                f"{first_marked('d', products.d, unfit)} is not a number of "
                f"{output_format.upper()}, so that is not the output_format"
            )
        evidence = Evidence(products._replace(word_format=word_format, output_format=output_format))
        if (flipped := _transposed(evidence)) is None:
            return _identify(evidence)
        found = _identify(flipped)
        outcome = "the engine below gives every entry" if found.exact else "all below holds"
        mishap = f"The result is transposed. Once it is turned back, {outcome}."
        share = evidence.products.share(Guess(found.engine, Order(found.drain)))
        return replace(
            found, exact=False, share=share, mishaps={"transposed": mishap} | found.mishaps
        )


def _transposed(evidence: Evidence) -> Evidence | None:
    """Return the evidence with d transposed, if only that is near the product."""
    d = evidence.products.d
    if not 1 < d.shape[-1] == d.shape[-2] or Diagnosis(evidence).is_roughly_right():
        return None
    flipped = Evidence(evidence.products._replace(d=d.mT))
    return flipped if Diagnosis(flipped).is_roughly_right() else None


def _identify(evidence: Evidence) -> Finding:
    if fit := find_named_engine([evidence]):
        return _of_exact_fit(fit)
    diagnosis = Diagnosis(evidence)
    # An engine that keeps very few bits is far from the product too, but fits the short entries.
    if not (diagnosis.is_roughly_right() or eliminate(evidence)[1]):
        any_guess = Guess(named(evidence.word)["cube"])  # no engine is nearer than another
        return _of_inexact_fit(Fit(evidence, any_guess, False), diagnosis)
    fit = search_engines([evidence])
    return _of_exact_fit(fit) if fit.exact else _of_inexact_fit(fit, diagnosis)


def _finding(evidence: Evidence, guess: Guess, share: float) -> Finding:
    products = evidence.products
    assert products.word_format is not None
    return Finding(
        exact=share == 1,
        engine=guess.step,
        drain=guess.order.chunk,
        word_format=products.word_format,
        output_format=products.output_format,
        k=evidence.k,
        share=share,
    )


def _of_exact_fit(fit: Fit) -> Finding:
    evidence = fit.evidence
    guess, names = fitting_names(evidence, fit.guess)
    left_open, untried = fitting_variations(evidence, variations(guess, evidence.word, evidence.k))
    if guess.order.is_within_mma:
        found = _finding(evidence, guess, 1.0)
        return replace(found, names=names, left_open=left_open, untried=untried)

    # `exact` speaks of one call of `mma`, which cannot take this order.
    order = guess.order.describe(evidence.k)
    if places := ", ".join(map(str, guess.order.places)):
        mishaps = {"uneven drains": f"The accumulator is drained at k = {places}."}
    else:
        mishaps = {
            "other order": "One call of mma cannot take that order; explain gives Python that does."
        }
    in_one_run = Guess(guess.step)
    found = _finding(evidence, in_one_run, evidence.products.share(in_one_run))
    found = replace(found, order=order, names=names, left_open=left_open, untried=untried)
    return _with_traits(replace(found, mishaps=mishaps), Diagnosis(evidence))


def _of_inexact_fit(fit: Fit, diagnosis: Diagnosis) -> Finding:
    evidence, guess = fit.evidence, fit.guess
    products, mishaps = evidence.products, _mishaps(diagnosis, fit.guess)
    # Some drain always comes a little nearer than none to an order that the search lacks.
    is_supported = products.output_format == "fp32" and products.share(guess) >= NEARLY_ALL
    if not (is_supported and guess.order.is_within_mma):
        guess = fit.in_one_run or guess
    found = replace(_finding(evidence, guess, products.share(guess)), mishaps=mishaps)
    return _with_traits(found, diagnosis)


def _with_traits(found: Finding, diagnosis: Diagnosis) -> Finding:
    return replace(
        found,
        bias=diagnosis.bias(),
        bits_kept=diagnosis.bits_kept(),
        subnormals_survive=diagnosis.subnormals_survive(),
    )


def _mishaps(diagnosis: Diagnosis, guess: Guess) -> dict[str, str]:
    if not diagnosis.is_roughly_right():
        return {
            "unrelated": "The result is not the product of these operands, even roughly, so the "
            "engine below is no nearer than another."
        }
    if narrow := diagnosis.narrow_output():
        return {
            "narrow output": f"The output was rounded to {narrow}, which hides the step: the "
            f"engine below says little of the device. Ask it for FP32, or use the probe for "
            f"{narrow} output."
        }
    if missing := diagnosis.missing_entries(guess):
        is_narrow = diagnosis.evidence.products.output_format == "fp16"
        return {
            "missing entries": f"The result is inf, NaN or a whole row or column of zeros in "
            f"{missing} of its entries, where the product is not. Did the device write all of it"
            + (", and keep its partial sums in FP32?" if is_narrow else "?")
        }
    if diagnosis.rows_differ(guess):
        return {
            "rows differ": "The rows were not all summed in the same order, or the device does "
            "not repeat itself."
        }
    return {}
