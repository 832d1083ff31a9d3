"""Holding d to the exact product of the words that one model makes, by the rule of accuracy."""

import math
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import WORD_FORMATS, WordFormatName
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._core.operands import as_fp32
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.analysis._scaled_errors import scaled_errors
from sgemmcube.probe._mistakes import narrowest_format
from sgemmcube.probe._model import Model
from sgemmcube.probe._search.candidate import OUTPUT_FORMATS
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.products import Products, same


class Reference(NamedTuple):
    """A way of making words, and how accurate d is as their product."""

    model: Model
    accuracy: Accuracy


def products_of(call: GemmCall) -> Products:
    """Return a call in FP32, for the search. A 16-bit result may have been converted to FP32."""
    a, b = as_fp32("a", call.a, refuse_overflow=True), as_fp32("b", call.b, refuse_overflow=True)
    products = Products.read(a, b, call.d.astype(np.float32, copy=False), call.c)
    of_dtype = [x for x in OUTPUT_FORMATS if WORD_FORMATS[x] is call.result_format]
    return products._replace(
        output_format=of_dtype[0] if of_dtype else narrowest_format(products.d),
        epilogue=Epilogue.candidates(call.alpha, call.beta, call.c is not None)[0],
    )


def judge_against(
    products: Products, model: Model, stored_as: WordFormatName | None
) -> Accuracy | None:
    """Judge d as a product of the model's words. Return None if its method refuses the operands."""
    call = _call_on_words(products, model)
    return call and call._replace(stored_as=stored_as).judge()


def bits_from(products: Products, model: Model) -> float:
    """Return the mean of log2(1 + error / (2**-26 |A||B|)), which a few wild entries hardly move.

    It is inf if the model's method refuses the operands.
    """
    if (call := _call_on_words(products, model)) is None:
        return math.inf
    reference = call.reference()
    errors = scaled_errors(reference, call.d, call.result_format) * reference.scale
    bits = np.minimum(np.log2(1 + errors / (reference.magnitudes * 2.0**-26 + 2.0**-149)), 32)
    return float(bits.mean(where=True if products.valid is None else products.valid))


def _call_on_words(products: Products, model: Model) -> GemmCall | None:
    """A method's own result stands in for the product of its words, so d is moved by its error."""
    words, (alpha, beta, _) = model.conversion.applied_to(products), products.epilogue
    narrow = None if products.output_format == "fp32" else WORD_FORMATS[products.output_format]
    call = GemmCall(words.a, words.b, words.d, words.d.shape, words.c, alpha, beta, narrow)
    if not model.method and products.valid is None:
        return call
    reference, d = call.reference(), call.d
    expected = reference.expected()
    if model.method:
        by_method = products._replace(output_format="fp32").predict_if_defined(model.candidate)
        if by_method is None:
            return None
        d = np.where(
            same(d, by_method), expected, d + np.where(reference.finite, expected - by_method, 0)
        )
    return call._replace(d=d if products.valid is None else np.where(products.valid, d, expected))
