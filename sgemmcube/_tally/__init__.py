"""The products of a whole program, counted by site, and the report on them. It loads no PyTorch.

The modules, in the order in which a product meets them:

    multiplier      computes each product on NumPy arrays
    magnitudes      compares an operand's entries with the window
    accuracy        measures a product's error, and says which errors are as good as float32's
    cures           finds the options that would make a product accurate
    counters        keeps the running counts of each site
    rows, report    hold the finished counts
    verdict, folding, text      print them
"""

from .counters import Counters, Site
from .magnitudes import Array
from .multiplier import MatrixProduct, Multiplier
from .report import Report
from .rows import NativeRow, Row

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
