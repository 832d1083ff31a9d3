"""The report of a PyTorch model."""

from sgemmcube import _tally
from sgemmcube._tally import NativeRow, Row

__all__ = ["NativeRow", "Report", "Row"]  # pickled reports look for their rows' classes here


class Report(_tally.Report):
    """Where a run lost accuracy, and what it did not emulate. It prints as a table."""

    __module__ = "sgemmcube.torch"

    _site_title = "layer"
