"""An explanation in words: its opening sentences, and the labelled facts below them."""

import math

import numpy as np

from sgemmcube import Blocking, Engine
from sgemmcube._arithmetic import SCHEMES
from sgemmcube._core.baselines import holds
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._text import counted, error_text, listed, percent, ratio_text
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.probe._explain.best_fit import BestFit
from sgemmcube.probe._explain.causes import cause_in_the_split
from sgemmcube.probe._explain.diagnosis import Diagnosis
from sgemmcube.probe._explain.fault import Fault, describe_worst, locate
from sgemmcube.probe._python import spell_method
from sgemmcube.probe._search.candidate import EXACT
from sgemmcube.probe._search.orders import ONE_RUN, Region
from sgemmcube.probe._wording import describe_alternatives, describe_names, describe_step


def on_accuracy(accuracy: Accuracy, standard: str | None = None) -> str:
    """Say how accurate a result is, beside `standard`, or else beside its working precision."""
    if accuracy.accurate and accuracy.baseline:
        standard = accuracy.baseline
    standard = standard or accuracy.reference.precision.dtype.name
    if accuracy.result_format:
        standard += f", rounded to {accuracy.result_format.name}"
    error = accuracy.reference.relative_error(accuracy.d)
    of_error = f"the relative error is {error_text(error) if error else 0}"
    if accuracy.accurate and accuracy.zeros_would_pass:
        return f"As accurate as {standard}, but so is a result of all zeros."
    if accuracy.accurate:
        return f"As accurate as {standard}" + (f": {of_error}." if math.isfinite(error) else ".")
    if accuracy.excess == math.inf:
        return f"Less accurate than {standard}: an inf or NaN is out of place."
    excess = f"errors reach {ratio_text(accuracy.excess)} times the limit"
    return f"Less accurate than {standard}: {excess}" + (
        f", and {of_error}." if math.isfinite(error) else "."
    )


def on_bits(best: BestFit, diagnosis: Diagnosis, is_exact: bool) -> str:
    """Say what explains d. A fit that misses nothing is not exact if d has more bits than FP32."""
    (fault, rounding), step = diagnosis, best.model.step
    if fault and not best.misses and best.is_settled and isinstance(step, Engine):
        bits = min(step.result_bits, step.fraction_bits or step.result_bits)
        return (
            f"Fault: d is exactly what a step gives that keeps only {bits} fraction bits of its "
            "sums, where FP32 has 23."
        )
    if fault and fault.cause == "unrelated":
        return "Fault: d is not the product of these operands, even roughly."
    if fault:
        size = best.products.d.size
        return f"Fault: rounding cannot account for {fault.count} of the {size} entries of d."
    if not best.misses:
        return ("Exact: " if is_exact else "But for its bits beyond FP32, ") + _match(best)
    if rounding:
        return f"No bug is needed for that: {rounding}."
    if best.is_fp64:
        return "The search knows no FP64 sums, so it did not look for the bits of d."
    return "Nothing that was tried gives the bits of d."


def facts_of(call: GemmCall, given: Accuracy, best: BestFit, fault: Fault | None) -> dict[str, str]:
    """Return the labelled lines: the fault, the best fit, the notes, and what is left open."""
    facts, notes = dict(fault.facts) if fault else {}, _notes(call, given, best, fault)
    # Where most entries are wrong, the rounding of the operands cannot be seen.
    is_hidden = fault and (best.misses or not best.is_settled) and fault.pattern == "throughout"
    if is_hidden or best.is_fp64:
        return facts | notes
    return facts | _stages(best) | notes | _left_open(best)


def _notes(call: GemmCall, given: Accuracy, best: BestFit, fault: Fault | None) -> dict[str, str]:
    notes, model = {}, best.model
    if given.accurate and given.unseen:
        notes["Unseen"] = f"a bug that moves a typical entry by less than about {given.unseen:.1g}"
    if not (given.accurate or fault):
        if (place := locate(given.faulty)).pattern != "throughout":
            notes |= {"Where": place.text, "Worst": describe_worst(call, given)}
        if model.method and (cause := cause_in_the_split(best.products, given)):
            notes["Cause"] = cause.text
    is_unrounded = model.candidate == EXACT and not model.conversion.word_format
    if is_unrounded and not best.misses and best.products.are_words("tf32"):
        notes["Operands"] = "values of so few bits that a rounding may not show"
    if call.result_format:
        notes["Result"] = f"rounded to {call.result_format.name}"
    if count := np.count_nonzero(~given.reference.finite):
        notes["Inf, NaN"] = f"{count} entries meet one in the operands, and show no rounding"
    if not (best.is_fp64 or holds("fp32", call.d)):
        notes["Note"] = "d has more bits than FP32, and was rounded to it for the search"
    return notes


def _stages(best: BestFit) -> dict[str, str]:
    """Describe the operands, the step, the order and the result, as far as they are settled."""
    model = best.model
    facts = {"Operands": _operands(best)}
    if best.is_settled and (step := model.step):
        facts |= describe_step(step)
        if isinstance(step, Engine) and step.flush:
            facts["Subnormals"] = "flushed to zero"
        words = model.method.word_format if model.method else model.conversion.word_format
        facts |= describe_names(step, best.names, words)
    if text := describe_order(best):
        facts["Order"] = f"{text} (a fit that is not exact)" if best.is_order_inexact else text
    if model.regions:
        facts["Except"] = "; ".join(map(_describe_region, model.regions))
    if best.libraries:
        facts["Library"] = f"at this k, that is the order of {listed(best.libraries)}"
    output = model.output_format
    facts["Result"] = "FP32" if output == "fp32" else f"rounded to {output.upper()}"
    if best.is_settled and best.misses:
        facts["Fit"] = f"these give {percent(best.share)} of the entries"
    return facts


def describe_order(best: BestFit) -> str | None:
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


def _left_open(best: BestFit) -> dict[str, str]:
    """Say what the data cannot tell, and what would tell it."""
    fields = dict(best.left_open)
    roundings = fields.pop("operands", ())
    about_underflow = [fields.pop(name, None) for name in ("flush", "exponent_floor")]
    clauses = []
    if not best.is_settled:
        clauses.append("the engine and the order along k")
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


def _match(best: BestFit) -> str:
    """Say what gives d, for a fit that misses no entry."""
    model, method = best.model, best.model.method
    if model.candidate == EXACT:
        of_what = "product of the rounded operands" if best.is_rounded else "product"
        rounded = f"correctly rounded to {model.output_format.upper()}"
        return f"d is the {of_what}, {rounded}, so it shows nothing of an engine."
    if not best.is_settled:
        return "d can be reproduced, but these data are too few to tell the engine or the order."
    subject = engine = " or ".join(best.names) or "the engine below"
    if best.is_fma_chain:
        # One plain run is what any simple kernel does, and no sign of a library.
        is_plain = model.candidate.order == ONE_RUN and not model.regions
        subject = "a chain of fused multiply-adds"
        if 0 < len(best.libraries) <= 2 and not is_plain:
            subject = f"the SGEMM of {listed(best.libraries, 'or')}"
    is_papers = method is not None and method.settings.get("scheme") == "fp16x3"
    if method:
        subject = f"{method.function.__name__} ({method.source})"
        if scheme := method.settings.get("scheme"):
            what = "the paper's method" if is_papers else f"the scheme {scheme}"
            subject = f"{what} ({method.settings['mode']})"
        if method.engine is not None:
            subject += f" on {engine}"
    sentence = f"d is what {subject} gives, bit for bit."
    return f"{sentence} That is not the paper's method." if method and not is_papers else sentence


def _describe_region(region: Region) -> str:
    """A library's orders have the same blocks along k, and differ only in their slices."""
    slices = region.order.slices
    entries = counted(region.size, "entry", "entries")
    return f"in {entries}, {slices.describe() if slices else 'one accumulator takes each part'}"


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
