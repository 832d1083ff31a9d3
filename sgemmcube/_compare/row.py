"""One row of a comparison."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass
class Row:
    """One method's row. NaN stands for what could not be measured, and `remark` says why."""

    method: str
    status: Literal["ok", "overflow", "undefined"] = "ok"
    frobenius_error: float = math.nan
    componentwise_error: float = math.nan
    entrywise_error: float = math.nan
    error_over_bound: float = math.nan
    error_over_sharp_bound: float = math.nan
    seconds: float = math.nan
    remark: str | None = None
