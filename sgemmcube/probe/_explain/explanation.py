"""What `explain` found."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.output import unwrapped
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._text import labelled, to_json
from sgemmcube.probe._explain.fault import Fault
from sgemmcube.probe._model import Model, narrowed
from sgemmcube.probe._search.candidate import Step
from sgemmcube.probe._wording import python_block


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """Why a result has the bits that it has, as `explain` returns it.

    It prints as a verdict, the facts behind it, and Python that computes the best fit. A field is
    None where the data do not settle it, even if `predict` must assume something there.

    Attributes
    ----------
    accurate : bool
        Whether d passes the rule of `sgemmcube.testing.assert_product` for the operands as they
        were given, whatever explains its bits.
    error : float
        The relative error of d for those operands, in the Frobenius norm.
    excess : float
        How many times the rule's limit its errors reach. Up to 1, d is accurate.
    exact : bool
        Whether `predict` gives every entry of d. The signs of zeros do not count.
    within_rounding : bool
        Whether no bug is needed to account for d: it is accurate for the operands and the result as
        the best fit rounds them, or a named engine or a method gives it exactly.
    verdict : str
        How accurate d is, and what explains it, in two or three sentences.
    word_format : str
        The format of the words, such as "tf32", or "int8" for a method on integers. It is "fp32"
        where the operands were neither rounded, nor words of a narrower format already, and where
        a fault throughout d hides their rounding. It is "fp64" for a result of FP64 sums.
    rounding : {"nearest", "zero", "away"} or None
        How the operands were rounded to single words; None if they were not.
    method : str or None
        "gemm", or the function of `sgemmcube.methods`, that split the operands into words.
    engine : Engine, "mi300x" or None
        The step. It is given only if it accounts for more of d than chance could: all of it, or
        99% of the accurate entries of an FP32 result.
    names : tuple of str
        The named engines that fit. If `engine` is None, they are those that fit in the order of
        `python`, and the true one may fit only in another.
    order : str or None
        The order along k, in words. A drained or split one is given only if the fit is exact.
    libraries : tuple of str
        The libraries whose SGEMM takes that step and order at this k, such as "MKL".
    output_format : {"fp32", "fp16", "bf16", "fp64"}
        The format to which the result was rounded.
    k : int
        The length of the sums. A library may take another order at another shape.
    share : float
        The share of d's entries that `predict` gives.
    left_open : dict of str to tuple
        For "operands", and for each option or field of an exact fit, the other values that fit
        too, with the rest unchanged. On a large product they are tried on a sample.
    fault : Fault or None
        Where and why d is not within rounding.
    python : str
        Statements that compute `predict`'s result, as `d`, with public functions.
    """

    __module__ = "sgemmcube.probe"

    accurate: bool
    error: float
    excess: float
    exact: bool
    within_rounding: bool
    verdict: str
    word_format: str
    rounding: str | None
    method: str | None
    engine: Step | None
    names: tuple[str, ...]
    order: str | None
    libraries: tuple[str, ...]
    output_format: str
    k: int
    share: float
    left_open: dict[str, tuple[Any, ...]]
    fault: Fault | None
    python: str
    _model: Model = field(compare=False)
    _on_accuracy: str
    _facts: dict[str, str]

    def predict(self, a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> FP32Array:
        """Multiply other operands as the best fit does.

        Parameters
        ----------
        a, b : array_like
            Real arrays with shapes as for `numpy.matmul`, and the k that was explained.
        c : array_like, optional
            What to add. The factors are those that were explained.

        Returns
        -------
        ndarray
            The product, rounded to `output_format`, as float32.

        Raises
        ------
        ValueError
            If k differs, since nothing is known of the order at another k. Also if m or n differs,
            where the entries of d were not all summed in the same order.
        """
        with DefaultFloatEnvironment(), np.errstate(all="ignore"):
            narrowing = self._model.narrowing
            operands = Operands.pair(narrowed("a", a, narrowing), narrowed("b", b, narrowing))
            if (k := operands.a.shape[-1]) != self.k:
                raise ValueError(
                    f"these operands have k = {k}, but the result that was explained has "
                    f"k = {self.k}, and a library may sum another k in another order; explain a "
                    "result at this k"
                )
            if c is not None:
                c = operands.as_matrices(np.broadcast_to(narrowed("c", c, None), operands.shape))
            return unwrapped(
                self._model.multiply(operands.a, operands.b, c).reshape(operands.shape)
            )

    def to_json(self) -> str:
        """Return the explanation as JSON.

        Returns
        -------
        str
            An object with ``"format": 1``, the attributes, and the printed form as ``"text"``.
            An `Engine` and a `Fault` are objects of their fields.
        """
        return to_json(self._document())

    def _document(self) -> dict[str, object]:
        """Return what `to_json` writes, which `compare --json` holds too."""
        public = {x.name: getattr(self, x.name) for x in fields(self) if x.name[0] != "_"}
        return {"format": 1, **public, "text": str(self)}

    def __str__(self) -> str:
        lines = [self.verdict, "", *labelled(self._facts)]
        if self.output_format == "fp64" or (self.fault and not self.exact and self.engine is None):
            return "\n".join(lines)
        return "\n".join([*lines, *python_block(self.python, self.exact)])

    __repr__ = __str__
