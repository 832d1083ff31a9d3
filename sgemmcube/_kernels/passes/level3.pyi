from typing import Any

from numpy.typing import NDArray

LARGEST_PLAIN_ORDER: int

def update(c: NDArray[Any], product: NDArray[Any], alpha: complex, beta: complex) -> None: ...
def substitute(a: NDArray[Any], x: NDArray[Any], is_lower: bool, is_unit: bool) -> None: ...
