"""What the search has shown about a result, and the words in which an `Explanation` says it."""

from dataclasses import dataclass, field
from typing import Any

from sgemmcube import Blocking, Engine, gemm
from sgemmcube._arithmetic import SCHEMES, EngineName
from sgemmcube.probe._explain.explanation import Explanation
from sgemmcube.probe._explain.fault import Fault
from sgemmcube.probe._explain.model import Model, spell_method
from sgemmcube.probe._search.guess import IN_FP64, Guess, Step
from sgemmcube.probe._search.orders import ONE_RUN
from sgemmcube.probe._wording import describe_alternatives, describe_step, percent

_FP8 = ("e4m3", "e5m2")
_LOST_BITS = (None, "narrow accumulator", "result rounding")


@dataclass(kw_only=True)
class Account:
    """The best fit, how far it can be trusted, and what is wrong with the result."""

    model: Model
    entries: int
    misses: int
    is_settled: bool = False
    """Whether the model's step or method, and its order, are more than a fit by chance."""
    is_rounded: bool = False
    """Whether the model's conversion changes the operands."""
    names: tuple[EngineName, ...] = ()
    left_open: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    untried: tuple[str, ...] = ()
    fault: Fault | None = None
    is_suspect: bool = False
    """Whether the errors are within the worst case, but far above the usual."""
    overflows: int = 0
    """How many entries are lost because the conversion overflows an operand."""
    notes: dict[str, str] = field(default_factory=dict)
    """More facts, by their labels."""

    def explanation(self, word_format: str, b_is_vector: bool) -> Explanation:
        """Put it in the form that users get."""
        model, method = self.model, self.model.method
        # A name is easier to read than a record.
        name = next((name for name in self.names if name in model.names and not method), None)
        spelled = model._replace(guess=Guess(name, model.guess.order)) if name else model
        return Explanation(
            exact=not self.misses,
            within_rounding=self.fault is None,
            verdict=self._verdict() + self._on_overflow(word_format),
            word_format=word_format,
            rounding=model.conversion.rounding if self.is_rounded else None,
            method=method.function.__name__ if method and self.is_settled else None,
            engine=self._step(),
            names=self.names,
            order=None if self._is_order_fitted() else self._order(),
            output_format=model.output_format,
            k=model.k,
            share=1 - self.misses / self.entries,
            left_open=self.left_open,
            fault=self.fault,
            python=spelled.python(b_is_vector),
            _model=model,
            _facts=self._facts(),
        )

    def _step(self) -> Step | None:
        return self.model.step if self.is_settled else None

    def _order(self) -> str | None:
        order, method = self.model.guess.order, self.model.method
        if not self.is_settled:
            return None
        if method is None:
            return order.describe(self.model.k)
        own = "the method's own"
        if method.function is gemm:
            blocking = method.settings["blocking"] or Blocking()
            own = f"{method.settings['mode']}, in blocks of {blocking.bk}"
        return own if order == ONE_RUN else f"{order.describe(self.model.k)}; within those, {own}"

    def _is_order_fitted(self) -> bool:
        return bool(self.misses) and self.model.guess.order != ONE_RUN

    def _verdict(self) -> str:
        if self.fault:
            return self._verdict_on_fault(self.fault)
        if not self.misses:
            if self.is_settled:
                method = self.model.method
                is_other = method and (
                    method.function is not gemm or method.settings["scheme"] != "fp16x3"
                )
                return (
                    f"Exact: d is what {self._subject()} gives, bit for bit."
                    + " That is not the paper's method." * bool(is_other)
                )
            if self.model.guess.multiplier == IN_FP64:
                return (
                    "Exact: d is the correctly rounded product, so it shows nothing of an engine."
                )
            return "Exact, and sound: but these data are too few to tell the engine or the order."
        if self.is_suspect:
            return (
                "Suspect: some order of FP32 sums could give d, but its errors are far larger than "
                "ordinary orders make."
            )
        return (
            "Sound: rounding alone can account for d, though nothing that was tried gives its bits."
        )

    def _on_overflow(self, word_format: str) -> str:
        if not self.overflows or self.fault:
            return ""
        lost = f"{self.overflows} of the {self.entries} entries"
        return f" But operands overflow {word_format.upper()}, which makes {lost} inf or NaN."

    def _verdict_on_fault(self, fault: Fault) -> str:
        step = self._step()
        if not self.misses and isinstance(step, Engine):
            bits = min(step.result_bits, step.fraction_bits or step.result_bits)
            return (
                f"Fault: d is exactly what a step gives that keeps only {bits} fraction bits of "
                "its sums, where FP32 has 23."
            )
        if fault.cause == "unrelated":
            return "Fault: d is not the product of these operands, even roughly."
        share = f"{fault.count} of the {self.entries} entries of d"
        is_diffuse = fault.pattern in ("throughout", "scattered") and fault.cause in _LOST_BITS
        if is_diffuse and self.model.conversion.word_format in _FP8:
            return (
                f"Not FP32 sums: their rounding cannot account for {share}, but some FP8 engines "
                "keep only 13 bits by design."
            )
        return f"Fault: rounding cannot account for {share}."

    def _subject(self) -> str:
        method = self.model.method
        engine = " or ".join(self.names) or "the engine below"
        if method is None:
            return engine
        on_engine = f" on {engine}" * (method.engine is not None)
        if method.function is not gemm:
            return f"{method.function.__name__} ({method.source}){on_engine}"
        scheme = method.settings["scheme"]
        what = "the paper's method" if scheme == "fp16x3" else f"the scheme {scheme}"
        return f"{what} ({method.settings['mode']}){on_engine}"

    def _facts(self) -> dict[str, str]:
        facts = dict(self.fault.facts) if self.fault else {}
        # Where most entries are wrong, the rounding of the operands cannot be seen.
        if self.fault and self.misses and self.fault.pattern == "throughout":
            return facts | self.notes
        facts["Operands"] = self._operands()
        if step := self._step():
            facts |= describe_step(step)
            if isinstance(step, Engine) and step.flush:
                facts["Subnormals"] = "flushed to zero"
            facts["Named"] = ", ".join(self.names) or "none of the named engines"
        if order := self._order():
            facts["Order"] = order + " (a fit that is not exact)" * self._is_order_fitted()
        output = self.model.output_format
        facts["Result"] = "FP32" if output == "fp32" else f"rounded to {output.upper()}"
        if self.is_settled and self.misses:
            facts["Fit"] = f"these give {percent(1 - self.misses / self.entries)} of the entries"
        facts |= self.notes | {"Left open": self._left_open()}
        if output != "fp32" and not (self.is_settled or self.misses):
            facts["Advice"] = (
                f"16 bits hide the engine, but the probe for {output.upper()} output shows it"
            )
        return facts

    def _operands(self) -> str:
        method, conversion = self.model.method, self.model.conversion
        if method and method.function is gemm and self.is_settled:
            scheme = SCHEMES[method.settings["scheme"]]
            products = f"{len(scheme.products)} product{'s' * (len(scheme.products) > 1)}"
            return f"split into {scheme.word_format.name} words, for {products}"
        if method and self.is_settled:
            return f"split into {str(method.word_format).upper()} words"
        if method and self.misses:
            return f"split much as {spell_method(method)} splits them"
        if self.is_rounded or conversion.flush:
            return conversion.describe()
        if conversion.word_format:
            return f"{conversion.word_format.upper()} values already"
        return "not rounded to single words: kept in FP32, or split into several"

    def _left_open(self) -> str:
        fields = dict(self.left_open)
        roundings = fields.pop("operands", ())
        about_underflow = [fields.pop(name, None) for name in ("flush", "exponent_floor")]
        clauses = [f"{other} fits too" for other in describe_alternatives(fields)]
        clauses += [f"the operands may be {rounding}" for rounding in roundings]
        clauses += ["what happens near underflow"] * any(about_underflow)
        clauses += [f"other values of {name} were not all tried" for name in self.untried]
        if not self.is_settled:
            fitting = f", since {', '.join(self.names)} all fit" * (len(self.names) > 2)
            clauses.insert(0, f"the engine and the order along k{fitting}")
        elif self.misses:
            clauses.insert(0, "why the other entries differ")
        return "; ".join(clauses) or "nothing that was tried"
