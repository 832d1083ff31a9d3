import numpy as np
from numpy.typing import NDArray

from sgemmcube._kernels.records import Rounding, Shifts, Splitting

def split(
    kernel: object, splitting: Splitting, x: NDArray[np.float32], words: NDArray[np.uint16]
) -> None: ...
def round_entries(
    kernel: object, rounding: Rounding, x: NDArray[np.float32], words: NDArray[np.float32]
) -> tuple[bool, bool]: ...
def widen_entries(kernel: object, words: NDArray[np.uint16], x: NDArray[np.float32]) -> None: ...
def copy_entries(
    kernel: object, target: NDArray[np.float32], source: NDArray[np.float32]
) -> None: ...
def add_unshifted(
    total: NDArray[np.float64],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    c: NDArray[np.float32],
    shifts: Shifts,
) -> None: ...
