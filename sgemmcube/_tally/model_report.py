"""`sgemmcube.torch.Report`. It is here so that `sgemmcube run` can print it without PyTorch."""

from collections.abc import Iterable

from .report import RunReport
from .rows import NativeRow

RAN_NATIVELY = "these ran natively, and were not emulated"


class Report(RunReport):
    """Whether a run's products were accurate, where they were not, and what ran natively.

    It prints in 30 lines of 100 columns: the `verdict`, and then the worst rows, with repeated
    blocks folded. `full_table` has them all, and `accurate` is the answer as a value.

    Attributes
    ----------
    arithmetic : str
        The method's name, or `gemm` with the options that differ from its defaults.
    a_window, b_window : tuple of int
        The lowest and highest exponent that the words of A, and of B, hold to full accuracy, in
        the run's scheme and at its scale exponent. With a `method`, `gemm`'s default window.
    rows : tuple
        The emulated products of each layer and direction. Those that overflowed come first, then
        the inaccurate ones, and then those with the most rescaled work. A row has:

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
        rescaled : int
            The number of calls that were rescaled: under "auto", those on which the method as
            published would have overflowed or missed its bound.
        range_warnings, range_errors : int
            The number of calls that warned, and that raised.
        excess : float or None
            The largest error of any measured call, over what the rule of accuracy lets pass. Up
            to 1, the row is as accurate as float32. It is None if no call was measured.
        error, sgemm_error : float or None
            The largest relative Frobenius error of any measured call, and that of NumPy's BLAS.
            All three are errors of the operator's result, with its bias or other addend. Entries
            that meet an inf or NaN are left out of these two.
        cure : str or None
            The options to pass, if the row overflowed or is inaccurate, and they were seen to
            help: another `scheme` where the words keep too few bits, ``range_policy="rescale"``
            where the range is wrong, or both. For a `method`, it is more slices, moduli or words.
        precision, routine : str
            "float32" and "" here. Under ``sgemmcube blas`` they describe the call.
    native : tuple
        The calls that were not emulated, with the most frequent first. A row has `layer`,
        `direction`, `operator`, `reason`, `calls` and `flops`. The last is None if the operator's
        work is not known, and only an estimate for a factorisation or a solver.
    unseen : tuple of str
        The threads and processes that the block could not see into, such as "process
        SpawnPoolWorker". If there is any, `accurate` is not True.
    exit_status : int or None
        Under ``sgemmcube run``, that of the program, or minus the signal that killed it.
    """

    __module__ = "sgemmcube.torch"

    _site_title = "layer"

    def _on_native_calls(self, rows: Iterable[NativeRow]) -> str:
        """Return the warning for some of the native rows."""
        message = f"{RAN_NATIVELY}: {native_operators(rows)}"
        advice = "" if self.rows else self._advise_on_native(self.native[0])
        return f"{message}. {advice}" if advice else message

    def _explain_no_products(self) -> str:
        if self.exit_status or self.unseen:  # which the verdict gives as the cause
            return ""
        if self.exit_status == 0:
            return "No matrix product of PyTorch's ran. For those of NumPy, use sgemmcube blas."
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


def native_operators(rows: Iterable[NativeRow]) -> str:
    """Name each operator once, with why it ran natively."""
    return "; ".join(dict.fromkeys(f"{row.operator} ({row.reason})" for row in rows))
