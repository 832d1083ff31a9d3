"""The changes of options that answer each cause of an error, and the search among them."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sgemmcube._arithmetic import FP16, SCHEMES, Option
from sgemmcube.methods._catalog import Method

Changes = dict[str, Any]

SIGNIFICANT_GAIN = 1.5
"""An error that is smaller by less than this factor may owe that to other roundings."""

_ENOUGH_BITS = 22
"""As many as the paper's two FP16 words keep."""

_FULL_SCHEMES = {"FP16": "fp16x3", "BF16": "bf16x6", "TF32": "tf32x3"}
"""For each word format, the cheapest scheme that keeps enough bits."""

_FURTHER_WORDS = (1, 2, 3, 4, 5, 8, 16)
"""How many slices, moduli or the like to add, in turn."""


class Cure(NamedTuple):
    """What to pass, in Python and on the command line."""

    keywords: str
    flags: str
    excess: float | None = None
    """The error that it left, over the limit of the rule of accuracy, if it was tried."""


class Cures:
    """What could be changed in one method. `flag` is the one that names it, unless it is `gemm`."""

    def __init__(self, method: Method, flag: str) -> None:
        self._method, self._flag = method, flag
        self._for_range: Changes = {}
        self._for_words: Changes = {}
        if not (method.takes("scheme") and (options := method.gemm_options)):
            return
        scheme = SCHEMES[method.settings["scheme"]]
        bits = min(scheme.words) * scheme.word_format.precision
        if bits < _ENOUGH_BITS or scheme.rounding != "nearest":
            self._for_words = {"scheme": _FULL_SCHEMES[scheme.word_format.name]}
        rescale = {"range_policy": "rescale"}
        if scheme.word_format is not FP16:  # "rescale" is defined for FP16 words alone
            rescale = {"scheme": "fp16x3", **rescale}
        if options.arithmetic.range_policy != "rescale" and method.accepts(**rescale):
            self._for_range = rescale

    @property
    def for_overflow(self) -> Cure | None:
        """It needs no trial, since "rescale" takes any FP32 input."""
        return self._cure(self._for_range) if self._for_range else None

    def find(
        self, excess: float, excess_under: Callable[[Method], float], outside_window: bool
    ) -> Cure | None:
        """Try the candidates in turn until one is accurate, and return the best.

        One that is not accurate must gain significantly on the best before it, which changes less.
        """
        cure = None
        for changes in self._candidates(outside_window):
            if not self._method.accepts(**changes):
                continue
            left = excess_under(self._method.with_options(**changes))
            if left <= 1:
                return self._cure(changes, left)
            if left * SIGNIFICANT_GAIN < excess and left < math.inf:
                cure, excess = self._cure(changes, left), left
        return cure

    def _candidates(self, outside_window: bool) -> Iterator[Changes]:
        """Yield the changes that may fit a loss of accuracy, with the smallest first."""
        if name := self._method.accuracy_option:
            yield from ({name: self._method.settings[name] + more} for more in _FURTHER_WORDS)
        # A second FP16 word narrows the window, so entries that are inside may then be outside.
        narrows = self._for_words.get("scheme") == "fp16x3"
        for_range = self._for_range if outside_window or narrows else {}
        yield from filter(None, (self._for_words, for_range))
        if self._for_words and for_range:
            yield self._for_words | for_range

    def _cure(self, changes: Changes, excess: float | None = None) -> Cure:
        if self._method.takes("scheme"):
            options = list(itertools.starmap(Option, changes.items()))
            return Cure(
                ", ".join(map(str, options)), " ".join(x.as_flag() for x in options), excess
            )
        method = Method(self._method.function, {**self._method.options, **changes})
        bound = ", ".join(str(Option(*option)) for option in method.options.items())
        keywords = f"method=partial({method.function.__name__}, {bound})"
        return Cure(keywords, f"{self._flag} {method.name}", excess)
