"""The paper's error bound and scaling rules, measures of error, and advice for given matrices."""

from sgemmcube.analysis._advice import Advice, advise
from sgemmcube.analysis._bounds import (
    LOW_LOW_COEFFICIENT,
    TAU,
    error_bound,
    error_coefficient,
    first_order_coefficient,
    gamma,
)
from sgemmcube.analysis._componentwise import cancellation, componentwise_error
from sgemmcube.analysis._exact import exact_product
from sgemmcube.analysis._measures import entrywise_error, relative_error
from sgemmcube.analysis._scaling import (
    highest_scale_exponent,
    lowest_scale_exponent,
    residual_class_probabilities,
    retained_bits,
    scale_bounds,
    underflow_probabilities,
)
from sgemmcube.analysis._sharp_bound import sharp_error_coefficient

__all__ = [
    "LOW_LOW_COEFFICIENT",
    "TAU",
    "Advice",
    "advise",
    "cancellation",
    "componentwise_error",
    "entrywise_error",
    "error_bound",
    "error_coefficient",
    "exact_product",
    "first_order_coefficient",
    "gamma",
    "highest_scale_exponent",
    "lowest_scale_exponent",
    "relative_error",
    "residual_class_probabilities",
    "retained_bits",
    "scale_bounds",
    "sharp_error_coefficient",
    "underflow_probabilities",
]
