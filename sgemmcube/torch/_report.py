"""The report of a PyTorch model."""

from sgemmcube import _tally
from sgemmcube._tally import NativeRow


class Report(_tally.Report):
    """Whether a run was as accurate as float32, where it was not, and what it did not emulate.

    It prints in 30 lines of 100 columns: the `verdict`, and then the worst rows, with repeated
    blocks folded. `full_table` has them all. A row is as accurate as float32 if its error is at
    most twice SGEMM's, or at most 2**-22. For a result of under 32 entries, where SGEMM may be
    lucky, the latter is 2**-20 of the result or of the root of its terms' sum of squares.

    Attributes
    ----------
    arithmetic : str
        The method's name, or `gemm` with the options that differ from its defaults.
    a_window, b_window : tuple of int
        The lowest and highest exponent that the words of A, and of B, hold to full accuracy, in
        the run's scheme and at its scale exponent. With a `method`, `gemm`'s default window.
    rows : tuple of Row
        The emulated products of each layer and direction. Those that overflowed come first, and
        then the others by their error over SGEMM's; without `measure`, those with a cure and
        then those that warned most often. A row has:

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
            The options to pass. With `measure`, only a row that overflowed or is less accurate
            than float32 has one, and only if it was seen to help: another `scheme` where the
            words keep too few bits, ``range_policy="rescale"`` where the range is wrong,
            ``mode="termwise"`` where the order of the sums is at fault, or several of these.
            Without `measure`, it is "rescale" where an entry overflowed or may have, or where over
            a tenth of the calls had an operand mostly below the window and nowhere 64 times above
            its floor. A `method` has no cure.
    native : tuple of NativeRow
        The calls that were not emulated, with the most frequent first. A row has `layer`,
        `direction`, `operator`, `reason` and `calls`.
    """

    __module__ = "sgemmcube.torch"

    _site_title = "layer"

    def _explain_no_products(self) -> str:
        return (
            "No matrix product of PyTorch's ran inside the block. Run the model there, in this "
            "process, and not in a thread that was started earlier."
        )

    def _advise_on_native(self, row: NativeRow) -> str:
        if row.reason.startswith(("dtype bfloat16", "dtype float16", "dtype float64")):
            return (
                "Only float32 is emulated: call .float() on the model and inputs; avoid autocast."
            )
        if row.reason.startswith("device"):
            return "Only the CPU is emulated: call .cpu() on the model and its inputs."
        if row.reason.startswith("layout"):
            return "Only dense tensors are emulated: call .to_dense() on the others."
        return ""
