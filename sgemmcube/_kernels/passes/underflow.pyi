import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic.underflow import LossCriterion
from sgemmcube._kernels.records import Finding, MagnitudeRange

class LossSearch:
    def __init__(self, criterion: LossCriterion) -> None: ...
    def by_ranges(
        self,
        kernel: object,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32] | None,
        of_a: MagnitudeRange,
        of_b: MagnitudeRange,
    ) -> Finding: ...
    def by_moments(
        self, kernel: object, a: NDArray[np.float32], b: NDArray[np.float32]
    ) -> bool: ...
    def by_rows_and_columns(
        self,
        kernel: object,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32] | None,
        row_bounds: NDArray[np.float32],
        column_bounds: NDArray[np.float32],
        extra_limit: float,
        budget: int,
    ) -> Finding: ...
