import numpy as np
from numpy.typing import NDArray

def column_statistics(
    kernel: object,
    x: NDArray[np.float32],
    limits: NDArray[np.float32],
    floor: float,
    smallest: NDArray[np.float32],
    largest: NDArray[np.float32],
    not_finite: NDArray[np.int8],
    below_floor: NDArray[np.float64],
) -> None: ...
def first_column_below(kernel: object, x: NDArray[np.float32], floor: float) -> int: ...
