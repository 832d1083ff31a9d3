import numpy as np
from numpy.typing import NDArray

from .constants import Start
from .passes.underflow import LossSearch
from .records import Operand, OperandCounts, Outcome, Plan, Schedule, Shifts

class Program:
    def __init__(self, plan: Plan, schedule: Schedule, double_buffered: bool) -> None: ...
    def multiply(
        self,
        kernel: object,
        a: Operand,
        b: Operand,
        c: NDArray[np.float32],
        shifts: Shifts | None,
        start: Start,
        counts: OperandCounts | None,
    ) -> Outcome: ...
    def multiply_and_check(
        self,
        kernel: object,
        search: LossSearch | None,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32],
        counts: OperandCounts | None,
    ) -> bool: ...
    def multiply_in_one_band(
        self,
        kernel: object,
        a: NDArray[np.float32],
        b: NDArray[np.float32],
        c: NDArray[np.float32],
        counts: OperandCounts | None,
    ) -> bool: ...
