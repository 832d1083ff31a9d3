"""The changes of `gemm`'s options that answer each cause of an error, and the search among them."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sgemmcube._arithmetic import FP16, SCHEMES, Option
from sgemmcube.methods._catalog import Method

from .accuracy import Errors, is_as_accurate

Changes = dict[str, Any]

SIGNIFICANT_GAIN = 1.5
"""An error that is smaller by less than this factor may owe that to other roundings."""

ENOUGH_BITS = 22
"""As many as the paper's two FP16 words keep."""

_FULL_SCHEMES = {"FP16": "fp16x3", "BF16": "bf16x6", "TF32": "tf32x3"}
"""For each word format, the cheapest scheme that keeps enough bits."""


class Cure(NamedTuple):
    """Options to pass, and the error that they gave, if they were tried."""

    options: tuple[Option, ...]
    error: float | None = None

    @classmethod
    def of(cls, changes: Changes, error: float | None = None) -> "Cure":
        """Return the cure that makes `changes`."""
        return cls(tuple(itertools.starmap(Option, changes.items())), error)


def spell(options: tuple[Option, ...], as_flags: bool = False) -> str:
    """Write options as keyword arguments, or as the command line's flags."""
    return " ".join(map(Option.as_flag, options)) if as_flags else ", ".join(map(str, options))


class Cures:
    """What could be changed in one arithmetic. Only `gemm` has anything to change."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self.bits: int | None = None
        """How many bits of an entry the scheme's words keep, in the operand that has fewer."""
        self.for_range: Changes = {}
        self._for_words: Changes = {}
        self._for_sums: Changes = {}
        if (call := method.as_gemm()) is None:
            return
        settings = call.settings
        scheme = SCHEMES[settings["scheme"]]
        self.bits = min(scheme.words) * scheme.word_format.precision
        if not method.takes("scheme"):
            return
        if self.bits < ENOUGH_BITS or scheme.rounding != "nearest":
            self._for_words = {"scheme": _FULL_SCHEMES[scheme.word_format.name]}
        rescale = {"range_policy": "rescale"}
        if scheme.word_format is not FP16:  # "rescale" is defined for FP16 words alone
            rescale = {"scheme": "fp16x3", **rescale}
        if settings["range_policy"] != "rescale" and method.accepts(**rescale):
            self.for_range = rescale
        if settings["mode"] != "termwise":
            self._for_sums = {"mode": "termwise"}

    def candidates(self, outside_window: bool) -> Iterator[Changes]:
        """Yield the changes that may fit a loss of accuracy, with the smallest first."""
        # A second FP16 word narrows the window, so entries that are inside may then be outside.
        narrows = self._for_words.get("scheme") == "fp16x3"
        causes = [self._for_words, self.for_range if outside_window or narrows else {}]
        changes = [change for change in (*causes, self._for_sums) if change]
        for count in range(1, len(changes) + 1):
            for chosen in itertools.combinations(changes, count):
                merged = {name: value for change in chosen for name, value in change.items()}
                if self._method.accepts(**merged):
                    yield merged


def find_cure(
    candidates: Iterator[Changes], error_with: Callable[[Changes], float], errors: Errors
) -> Cure | None:
    """Try the candidates in turn until one is as accurate as SGEMM, and return the best.

    A later one, which changes more, must gain significantly on the best before it.
    """
    cure, least = None, errors.emulated
    for changes in candidates:
        error = error_with(changes)
        if error * SIGNIFICANT_GAIN < least:
            cure, least = Cure.of(changes, error), error
            if is_as_accurate(error, errors.sgemm, errors.negligible):
                break
    return cure
