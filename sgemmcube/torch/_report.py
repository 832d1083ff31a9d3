"""The report of a PyTorch model."""

from sgemmcube import _tally
from sgemmcube._tally import NativeRow, Row

__all__ = ["NativeRow", "Report", "Row"]  # pickled reports look for their rows' classes here


class Report(_tally.Report):
    """Where a run lost accuracy, and what it did not emulate. It prints as a table.

    Attributes
    ----------
    arithmetic : str
        The method's name, or `gemm` with the options that differ from its defaults.
    a_window, b_window : tuple of int
        The lowest and highest exponent that the words of A, and of B, hold to full accuracy, in
        the run's scheme and at its scale exponent. With a `method`, `gemm`'s default window.
    rows : tuple of Row
        The emulated products of each layer and direction, with the worst first. A row has:

        layer : str
            The innermost running module, by its path from the outermost; outside any module, the
            file and line. A second model of one class is ``Net#2``.
        direction : {"forward", "backward"}
            A backward product takes the layer of the forward one that it differentiates.
        calls, flops : int
            The number of products, a stack counting as one; and the sum of their 2mkn.
        shapes : tuple of tuple of int
            The first eight that differ, each as (..., m, k, n).
        a_exponents, b_exponents : tuple of int, or None
            The lowest and highest exponent of each operand's finite non-zero entries, if any.
        share_outside : float
            The share of those entries outside the window, in A or in B, whichever is greater.
        range_warnings, range_errors : int
            The number of calls that warned, and that raised.
        error, sgemm_error : float or None
            With `measure`, the largest relative Frobenius error of any call against FP64, and
            that of NumPy's SGEMM. Calls with inf or NaN in an operand are left out.
        cure : str or None
            The option to pass, such as ``range_policy="rescale"``.
    native : tuple of NativeRow
        The calls that were not emulated, with the most frequent first. A row has `layer`,
        `direction`, `operator`, `reason` and `calls`.
    """

    __module__ = "sgemmcube.torch"

    _site_title = "layer"
