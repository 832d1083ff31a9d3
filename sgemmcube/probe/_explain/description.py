"""The best fit in words and in Python. Nothing here says whether the result is accurate."""

from sgemmcube import Blocking, Engine
from sgemmcube._arithmetic import SCHEMES
from sgemmcube._text import counted, listed, percent
from sgemmcube.probe._explain.best_fit import BestFit
from sgemmcube.probe._python import python_for, spell_method
from sgemmcube.probe._search import sgemm
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.orders import ONE_RUN
from sgemmcube.probe._search.regions import Region
from sgemmcube.probe._wording import describe_alternatives, describe_names, describe_step


def match(best: BestFit) -> str:
    """Say what gives d, for a fit that is exact and settled."""
    method = best.model.method
    subject = engine = " or ".join(best.names) or "the engine below"
    is_papers = method is not None and method.settings.get("scheme") == "fp16x3"
    if not method and best.model.step == sgemm.FMA:
        fitting = libraries(best)
        subject = "a chain of fused multiply-adds"
        if 0 < len(fitting) <= 2:
            subject = f"the SGEMM of {listed(fitting, 'or')}"
    if method:
        subject = f"{method.function.__name__} ({method.source})"
        if scheme := method.settings.get("scheme"):
            what = "the paper's method" if is_papers else f"the scheme {scheme}"
            subject = f"{what} ({method.settings['mode']})"
        if method.engine is not None:
            subject += f" on {engine}"
    sentence = f"d is what {subject} gives, bit for bit."
    return f"{sentence} That is not the paper's method." if method and not is_papers else sentence


def stages(best: BestFit) -> dict[str, str]:
    """Describe the operands, the step, the order and the result, as far as they are settled."""
    facts, output = {"Operands": _operands(best)}, best.model.output_format
    if best.is_settled and (step := best.model.step):
        facts |= describe_step(step)
        if isinstance(step, Engine) and step.flush:
            facts["Subnormals"] = "flushed to zero"
        facts["Named"] = describe_names(best.names, _word_format(best))
    if text := order(best):
        facts["Order"] = f"{text} (a fit that is not exact)" if is_order_inexact(best) else text
    if best.model.regions:
        facts["Except"] = "; ".join(map(_describe_region, best.model.regions))
    if fitting := libraries(best):
        facts["Library"] = f"at this k, that is the order of {listed(fitting)}"
    facts["Result"] = "FP32" if output == "fp32" else f"rounded to {output.upper()}"
    if best.is_settled and best.misses:
        facts["Fit"] = f"these give {percent(1 - best.misses / best.entries)} of the entries"
    return facts


def order(best: BestFit) -> str | None:
    """Describe the order along k, if it is settled."""
    outer, method, k = best.model.candidate.order, best.model.method, best.model.k
    if not best.is_settled:
        return None
    if method is None:
        return outer.describe(k)
    own = "the method's own"
    if method.takes("blocking"):
        blocking = method.settings["blocking"] or Blocking()
        own = f"{method.settings['mode']}, in blocks of {blocking.bk}"
    return own if outer == ONE_RUN else f"{outer.describe(k)}; within those, {own}"


def libraries(best: BestFit) -> tuple[str, ...]:
    """Name the libraries whose SGEMM takes the step and the order of a settled fit."""
    model = best.model
    if not best.is_settled or model.method or model.step != sgemm.FMA:
        return ()
    return sgemm.libraries({model.candidate.order, *(x.order for x in model.regions)}, model.k)


def is_order_inexact(best: BestFit) -> bool:
    """Say whether the fit has drains or a split of k, and yet misses some entries."""
    return bool(best.misses) and best.model.candidate.order != ONE_RUN


def left_open(best: BestFit) -> dict[str, str]:
    """Say what the data cannot tell, and what would tell it."""
    fields = dict(best.left_open)
    roundings = fields.pop("operands", ())
    about_underflow = [fields.pop(name, None) for name in ("flush", "exponent_floor")]
    clauses = []
    if not best.is_settled:
        fitting = f", since {listed(best.names)} all fit" if len(best.names) > 2 else ""
        clauses.append(f"the engine and the order along k{fitting}")
    elif best.misses:
        clauses.append("why the other entries differ")
    if best.model.regions:
        clauses.append("which entries are the exceptions at another shape or number of threads")
    clauses += [f"{other} fits too" for other in describe_alternatives(fields)]
    clauses += [f"the operands may be {rounding}" for rounding in roundings]
    if any(about_underflow):
        clauses.append("what happens near underflow")
    clauses += [f"other values of {name} were not all tried" for name in best.untried]

    facts = {"Left open": "; ".join(clauses) or "nothing that was tried"}
    output = best.model.output_format
    if output != "fp32" and not (best.is_settled or best.misses):
        facts["Advice"] = (
            f"16 bits hide the engine, but the probe for {output.upper()} output shows it"
        )
    return facts


def python(best: BestFit, b_is_vector: bool) -> str:
    """Return Python for the best fit, with an engine's name in place of a record if it has one."""
    model = best.model
    if not model.method and (name := next((x for x in best.names if x in model.names), None)):
        model = model._replace(candidate=Candidate(name, model.candidate.order))
    return python_for(model, b_is_vector=b_is_vector)


def _describe_region(region: Region) -> str:
    """A library's orders have the same blocks along k, and differ only in their slices."""
    slices = region.order.slices
    entries = counted(region.size, "entry", "entries")
    return f"in {entries}, {slices.describe() if slices else 'one accumulator takes each part'}"


def _word_format(best: BestFit) -> str | None:
    method = best.model.method
    return method.word_format if method else best.model.conversion.word_format


def _operands(best: BestFit) -> str:
    method, conversion = best.model.method, best.model.conversion
    if method and best.is_settled:
        words = f"split into {str(method.word_format).upper()} words"
        scheme = SCHEMES.get(method.settings.get("scheme", ""))
        return f"{words}, for {counted(len(scheme.products), 'product')}" if scheme else words
    if method and best.misses:
        return f"split much as {spell_method(method)} splits them"
    if best.is_rounded or conversion.flush:
        return conversion.describe()
    if conversion.word_format == "fp32":
        return "kept in FP32"
    if conversion.word_format:
        return f"{conversion.word_format.upper()} values already"
    return "not rounded to single words: kept in FP32, or split into several"
