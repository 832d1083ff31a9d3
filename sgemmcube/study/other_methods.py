"""The functions of `sgemmcube.methods`, as methods of the study."""

from dataclasses import dataclass, replace

import numpy as np

from sgemmcube import RangeError
from sgemmcube.methods._catalog import METHODS
from sgemmcube.methods._factors import without_range_warnings
from sgemmcube.study.inputs import Matrix
from sgemmcube.study.methods import Method, Product, sample

_VARIANTS = (
    replace(METHODS["markidis:products=2"], options={"products": 2, "rounding": "nearest"}),
    replace(METHODS["ape"], options={"word_format": "strict"}),
    replace(METHODS["quantensor"], options={"passes": 2}),
)
RECORDS = METHODS | {variant.name: variant for variant in _VARIANTS}
"""The catalog, and the variants that only the paper's claims call for."""


@dataclass(frozen=True)
class OtherMethod(Method):
    """The method that `--method` calls `name`, on its own engine. `gemm`'s options do not apply.

    If it is `sampled`, its scales and choices see only the sample.
    """

    def multiply(self, a: Matrix, b: Matrix) -> Product:
        """Return the product. Outside the method's range its error is a result like any other."""
        if self.sampled:
            a, b = sample(a, b)
        try:
            with without_range_warnings():
                return RECORDS[self.name](a, b)
        except RangeError:
            return np.full((len(a), b.shape[1]), np.inf)
