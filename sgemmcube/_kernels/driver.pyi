from typing import Any

import numpy as np
from numpy.typing import NDArray

from .records import Conversion, Outcome, Plan, Rounding, Schedule, Shifts, Span, Start

MAX_BLOCK_SIDE: int
MAX_SLICE_DEPTH: int
MOST_WORDS_OF_ROWS: int
MOST_TINY_ENTRIES: int
PANEL_WIDTH: int
LIFT_OF_EXPOSURES: int

class Program:
    def __init__(self, plan: Plan, schedule: Schedule, double_buffered: bool) -> None: ...
    def multiply(
        self,
        kernel: object,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32],
        shifts: Shifts | None = None,
        start: Start = ...,
    ) -> Outcome: ...
    def multiply_if_harmless(
        self,
        kernel: object,
        test: HarmTest | None,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32],
    ) -> bool: ...

def multiply_dots(
    kernel: object,
    plan: Plan,
    block_depth: int,
    group_size: int,
    a: NDArray[np.float32],
    b: NDArray[np.float32],
    c: NDArray[np.float32],
) -> Outcome: ...
def multiply_tiny(
    kernel: object,
    plan: Plan,
    a: NDArray[np.float32],
    b: NDArray[np.float32],
    c: NDArray[np.float32],
) -> Outcome: ...
def add_unshifted(
    total: NDArray[np.float64],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    c: NDArray[np.float32],
    shifts: Shifts,
) -> None: ...
def split(
    kernel: object, splitting: Conversion, x: NDArray[np.float32], words: NDArray[np.uint16]
) -> None: ...
def round_entries(
    kernel: object, rounding: Rounding, x: NDArray[np.float32], words: NDArray[np.float32]
) -> tuple[bool, bool]: ...
def widen_entries(kernel: object, words: NDArray[np.uint16], x: NDArray[np.float32]) -> None: ...
def column_extremes(
    kernel: object,
    x: NDArray[np.float32],
    limits: NDArray[np.float32],
    floor: float,
    smallest: NDArray[np.float32],
    largest: NDArray[np.float32],
    not_finite: NDArray[Any],
    below_floor: NDArray[np.float64],
) -> None: ...
def first_faint_column(kernel: object, x: NDArray[np.float32], floor: float) -> int: ...

class HarmTest:
    def __init__(
        self,
        kernel: object,
        floors: tuple[float, float],
        reaches: tuple[float, float] | None,
        allowance: float,
        negligible: float,
    ) -> None: ...
    def search_by_spans(
        self,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32] | None,
        of_a: Span,
        of_b: Span,
    ) -> int: ...
    def search_by_lines(
        self,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32] | None,
        a_lines: NDArray[np.float32],
        b_lines: NDArray[np.float32],
        most: float,
        steps: int,
    ) -> int: ...
