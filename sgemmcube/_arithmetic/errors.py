"""The error and the warning about range, and the message that carries their fix."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, Self


class RangeError(ValueError):
    """A finite number overflows its words or FP32, or underflows FP32 at a cost to the result.

    The message names the entry, and says what to do about it.

    Examples
    --------
    >>> import sgemmcube
    >>> sgemmcube.gemm([[1, 70000]], [[1], [1]], range_policy="check")
    Traceback (most recent call last):
    sgemmcube.RangeError: a[0, 1] = 70000.0 overflows the high word; pass range_policy="rescale",
    or pass range_policy="ignore" for the published bits
    """

    __module__ = "sgemmcube"


class RangeWarning(RuntimeWarning):
    """Entries lie beyond the range that the words hold to full accuracy.

    Under the range policy "auto", the product was rescaled, and is accurate. Otherwise it may have
    lost accuracy: small entries underflow their words, or `hgemm`'s result overflows FP16.
    """

    __module__ = "sgemmcube"


class Option(NamedTuple):
    """A keyword argument that a message mentions."""

    name: str
    value: object

    def __str__(self) -> str:
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={value}"

    def as_flag(self) -> str:
        """Spell it as the command line does."""
        return f"--{self.name.replace('_', '-')} {self.value}"


Part = str | Option

OR_IGNORE = ", or pass ", Option("range_policy", "ignore"), " for the published bits"
"""The end of the fix in each of a range policy's messages."""


class Message(str):
    """The text "FINDING; FIX" of any error or warning, which remembers what it is made of.

    So a comparison can show the finding alone, and the command line can spell options as flags.
    """

    finding_parts: tuple[Part, ...]
    fix_parts: tuple[Part, ...]

    def __new__(cls, *finding: Part, fix: Iterable[Part] = ()) -> Self:
        fix = tuple(fix)
        message = super().__new__(cls, "".join(map(str, _in_order(finding, fix))))
        message.finding_parts, message.fix_parts = finding, fix
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Message, fix=self.fix_parts), self.finding_parts

    @classmethod
    def of(cls, problem: BaseException | str) -> "Message":
        """Return the message of an error or a warning. Plain text is a finding with no fix."""
        text = problem.args[0] if isinstance(problem, BaseException) and problem.args else problem
        return text if isinstance(text, Message) else cls(str(problem))

    @property
    def finding(self) -> str:
        """What went wrong, and where."""
        return "".join(map(str, self.finding_parts))

    def with_flags(self) -> str:
        """Return the whole text, with each option spelled as a flag."""
        parts = _in_order(self.finding_parts, self.fix_parts)
        return "".join(part.as_flag() if isinstance(part, Option) else part for part in parts)

    def prefixed(self, context: str) -> "Message":
        """Return the message with `context`, such as a layer's name, in front."""
        return Message(context, *self.finding_parts, fix=self.fix_parts)

    def also(self, other: "Message") -> "Message":
        """Return one message with both findings, and then both fixes."""
        findings = *self.finding_parts, "; also, ", *other.finding_parts
        own_fix = (part for part in self.fix_parts if part not in other.fix_parts)
        return Message(*findings, fix=(*own_fix, ", and ", *other.fix_parts))


def _in_order(finding: tuple[Part, ...], fix: tuple[Part, ...]) -> tuple[Part, ...]:
    return (*finding, "; ", *fix) if fix else finding


_COLLECTED: ContextVar[list[Message] | None] = ContextVar("range_warnings", default=None)


@contextmanager
def collected_range_warnings() -> Iterator[list[Message]]:
    """Yield a list that takes this thread's range warnings, in place of Python's `warnings`.

    The filters of `warnings` belong to the whole process, so threads could not share them.
    """
    collected: list[Message] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def issue_range_warning(message: Message) -> None:
    """Hand the message to `collected_range_warnings`, or else warn the library's caller."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sgemmcube."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RangeWarning, stacklevel=level)
