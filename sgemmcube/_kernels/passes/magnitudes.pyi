import numpy as np
from numpy.typing import NDArray

class MagnitudeCounts:
    is_complete: bool
    nonzero: int
    below: int
    above: int
    least: int
    greatest: int
    def __init__(self, floor: int, ceiling: int) -> None: ...
    def scan(self, kernel: object, x: NDArray[np.float32]) -> None: ...
