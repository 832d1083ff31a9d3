"""The error measures, each of which reduces a product's error to one number."""

from collections.abc import Callable
from typing import Literal

from sgemmcube.analysis import exact_product
from sgemmcube.analysis._reference import ReferenceProduct
from sgemmcube.study.trials.inputs import Matrix
from sgemmcube.study.trials.methods import Product

Measure = Literal["error", "componentwise_error", "entrywise_error"]


def error_function(measure: Measure, a: Matrix, b: Matrix) -> Callable[[Product], float]:
    """Return a function that measures the error of a computed AB, or of its top left corner.

    The reference product costs more than any method's, so all the calls share one.
    """
    if measure == "error":
        error = ReferenceProduct(a, b).relative_error
    else:
        error = getattr(ReferenceProduct(a, b, multiply=exact_product), measure)
    return lambda c: error(c, tuple(map(slice, c.shape)))
