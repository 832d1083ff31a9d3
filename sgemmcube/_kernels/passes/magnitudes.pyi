import numpy as np
from numpy.typing import NDArray

def count_magnitudes(
    x: NDArray[np.float32], floor: int, ceiling: int
) -> tuple[int, int, int, int, int]: ...
