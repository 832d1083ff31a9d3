import numpy as np
from numpy.typing import NDArray

def first_miss(
    a: NDArray[np.float32],
    b: NDArray[np.float32],
    published: NDArray[np.float32],
    rescaled: NDArray[np.float32],
    magnitudes: NDArray[np.float32] | None,
    tolerance: float,
    closeness: float,
) -> int: ...
