"""A way to multiply: a function at fixed options, with all that its record says of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import (
    WORD_FORMATS,
    EngineLike,
    Message,
    collected_range_warnings,
    find_engine,
    find_format,
)
from sgemmcube._core.gemm import gemm
from sgemmcube._core.options import Options
from sgemmcube._host.threads import limited_threads

from ._factors import FloatType
from ._facts import Cost, Facts, Function, Settings, Standing, defaults_of, facts_of
from ._gemm import gemm_options


class MethodResult(NamedTuple):
    """A product, and the range warning that it gave, if any."""

    product: NDArray[Any]
    warning: Message | None


@dataclass(frozen=True)
class Method:
    """A function of two matrices at fixed options. Call it with the two operands.

    The function is `gemm`, `hgemm`, `sgemm`, one of `sgemmcube.methods`, or a user's own. What its
    record does not know is None.
    """

    function: Function
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those that are passed; the rest keep the function's defaults."""
    label: str | None = field(default=None, compare=False)
    """A name to show in place of the one that `name` would spell."""
    chosen_format: str | None = field(default=None, compare=False)
    """The word format that the function chose for certain operands: see `as_run_on`."""
    thread_limit: int | None = field(default=None, compare=False)
    """For a function that has no option `threads`: see `on_threads`."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Method":
        """Return the method that a user means by a function, or by a `functools.partial` of one."""
        if isinstance(function, partial) and not function.args:
            return cls.of(function.func).with_options(**function.keywords)
        return function if isinstance(function, Method) else cls(function)

    def __hash__(self) -> int:
        return hash((self.function, frozenset(self.options.items())))

    def __call__(self, a: ArrayLike, b: ArrayLike, **changes: object) -> NDArray[Any]:
        with limited_threads(self.thread_limit):
            return self.function(a, b, **{**self.options, **changes})

    def run(self, a: ArrayLike, b: ArrayLike) -> MethodResult:
        """Multiply, and return any range warning in place of issuing it."""
        with collected_range_warnings() as messages:
            product = self(a, b)
        return MethodResult(
            product, reduce(Message.also, dict.fromkeys(messages)) if messages else None
        )

    def check(self) -> None:
        """Raise the error that a call would raise for a wrong option, without multiplying."""
        if self._facts.source is None:
            return
        if unknown := [name for name in self.options if name not in defaults_of(self.function)]:
            raise TypeError(f"{self.function.__name__} takes no option {unknown[0]!r}")
        self._facts.check_together(self._facts.checked(self.settings))
        if self.engine is not None and self.word_format in WORD_FORMATS:
            find_engine(self.engine, find_format(self.word_format))

    def accepts(self, **changes: object) -> bool:
        """Say whether the options would be valid after these changes."""
        try:
            self.with_options(**changes).check()
        except (TypeError, ValueError):
            return False
        return True

    def takes(self, option: str) -> bool:
        """Say whether the function is known to have an option of this name."""
        return self._facts.source is not None and option in defaults_of(self.function)

    def with_options(self, **changes: object) -> "Method":
        """Return the same function, under the same label, with some options added or changed."""
        return replace(self, options={**self.options, **changes})

    def on_threads(self, most: int | None) -> "Method":
        """Return the method limited to `most` threads. None changes nothing."""
        if most is None:
            return self
        if self.takes("threads"):
            return self.with_options(threads=most)
        return replace(self, thread_limit=most)

    def as_run_on(self, a: ArrayLike, b: ArrayLike) -> "Method":
        """Return the record with the words and products that the function chooses for A and B."""
        choose = self._facts.choose_format
        return replace(self, chosen_format=choose(a, b, self.settings)) if choose else self

    def as_gemm(self) -> "Method | None":
        """Return the call of `gemm` that computes the same sums, if there is one."""
        options = self._facts.as_gemm
        return Method(gemm, options(self.settings)) if options else None

    @property
    def gemm_options(self) -> Options | None:
        """The arithmetic and the range policy of that call, as the kernel takes them."""
        call = self.as_gemm()
        return gemm_options(call.settings) if call else None

    @property
    def name(self) -> str:
        """The label, or else as `--method` takes it: "xla", "xla:bf16x9" or "ozaki_1:slices=3"."""
        if self.label is not None:
            return self.label
        spelled = ",".join(
            value if isinstance(value, str) and key == self.keywords[0] else f"{key}={value}"
            for key, value in self.options.items()
        )
        return getattr(self.function, "__name__", repr(self.function)) + (spelled and f":{spelled}")

    @property
    def keywords(self) -> list[str]:
        """The names of all the options that the function takes."""
        return list(self.settings)

    @property
    def settings(self) -> Settings:
        """The value of each option, with the defaults filled in."""
        return {**(defaults_of(self.function) if self._facts.source else {}), **self.options}

    @property
    def source(self) -> str | None:
        """Who published it."""
        return self._facts.source

    @property
    def standing(self) -> Standing | None:
        """How far it can be taken for what its authors ran."""
        return self._facts.standing

    @property
    def dtype(self) -> FloatType:
        """The precision in which it reads its operands."""
        return self._facts.dtype

    @property
    def accuracy_option(self) -> str | None:
        """The name of an integer option that buys more accuracy with more products."""
        return self._facts.accuracy_option

    @property
    def cost(self) -> Cost | None:
        """Its products of words. If it chooses the words by the data, see `as_run_on`."""
        chosen = {"word_format": self.chosen_format} if self.chosen_format else {}
        return self._facts.cost({**self.settings, **chosen})

    @property
    def word_format(self) -> str | None:
        """The format of its words."""
        return cost.word_format if (cost := self.cost) else None

    @property
    def products(self) -> int | None:
        """How many products of words it takes."""
        return cost.products if (cost := self.cost) else None

    @property
    def engine(self) -> EngineLike | None:
        """The matrix unit; None for integer words, whose products are exact on any."""
        return None if str(self.word_format).startswith("int") else self.settings.get("engine")

    @property
    def has_proved_bounds(self) -> bool:
        """Whether the error bounds are proved for it: only for the default words and engine."""
        try:
            options = self.gemm_options
        except ValueError:  # as when the engine lacks the scheme's words
            return False
        return options is not None and options.arithmetic.is_default

    @property
    def is_entrywise(self) -> bool:
        """Whether each entry is known to depend on its own row of A and column of B alone."""
        known = self._facts.is_entrywise
        return known(self.settings) if callable(known) else known

    @property
    def _facts(self) -> Facts:
        return facts_of(self.function)
