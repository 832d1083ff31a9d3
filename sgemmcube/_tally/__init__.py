"""The products of a whole program, counted by site, and the report on them. It loads no PyTorch.

multiplier      computes each product on NumPy arrays, and measures its error if asked
magnitudes      compares an operand's entries with the window
counters        keeps the running counts of each site
report          holds the finished counts, and prints them
"""

from .counters import Counters, Site
from .magnitudes import Array
from .multiplier import MatrixProduct, Multiplier
from .report import NativeRow, Report, Row

__all__ = [
    "Array",
    "Counters",
    "MatrixProduct",
    "Multiplier",
    "NativeRow",
    "Report",
    "Row",
    "Site",
]
