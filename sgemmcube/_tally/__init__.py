"""The products of a whole program, counted by site, and the report on them. It loads no PyTorch.

The modules, in the order in which a product meets them:

    multiplier      reads a run's options, and takes its products as NumPy arrays
    counting        computes each product, and decides whether to measure it
    magnitudes      compares an operand's entries with the window
    measuring       judges a product for which no bound is proved, by the rule of `analysis`
    cures           finds the options that would make a product accurate
    counters        keeps the running counts of each site
    shared_counts   gathers those of several processes
    rows            holds the finished counts
    coverage, verdict, folding, text        put them in words and tables
    report          is what the user gets: a summary that prints itself
    model_report    is that report, worded for PyTorch

`comparing` serves the comparisons of a whole model, and of a whole program.
"""

from .counters import Counters, Site
from .magnitudes import Array
from .measuring import Update
from .multiplier import MatrixProduct, Multiplier
from .report import RunReport
from .rows import EmulatedRow, NativeRow
from .shared_counts import SharedCounts

__all__ = [
    "Array",
    "Counters",
    "EmulatedRow",
    "MatrixProduct",
    "Multiplier",
    "NativeRow",
    "RunReport",
    "SharedCounts",
    "Site",
    "Update",
]
