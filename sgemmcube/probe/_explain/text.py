"""The text of an explanation: its opening line, and the facts below that."""

import math

from sgemmcube import Engine
from sgemmcube._text import error_text, ratio_text
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.probe._explain import description
from sgemmcube.probe._explain.best_fit import BestFit
from sgemmcube.probe._explain.verdict import Diagnosis, Fault
from sgemmcube.probe._search.candidate import IN_FP64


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


def on_bits(best: BestFit, diagnosis: Diagnosis, overflows: int) -> str:
    """Say what explains d. `overflows` counts the entries whose operands overflow their words."""
    if diagnosis.fault:
        return _on_fault(best, diagnosis.fault)
    line = _without_fault(best, diagnosis.rounding)
    if overflows:
        word_format = str(best.model.conversion.word_format).upper()
        line += (
            f" Operands overflow {word_format}, which makes {overflows} of the {best.entries} "
            "entries inf or NaN."
        )
    return line


def facts_of(best: BestFit, fault: Fault | None, notes: dict[str, str]) -> dict[str, str]:
    """Return the labelled lines: the fault, the best fit, the notes, and what is left open."""
    facts = dict(fault.facts) if fault else {}
    # Where most entries are wrong, the rounding of the operands cannot be seen.
    if fault and (best.misses or not best.is_settled) and fault.pattern == "throughout":
        return facts | notes
    return facts | description.stages(best) | notes | description.left_open(best)


def _without_fault(best: BestFit, rounding: str | None) -> str:
    if best.misses and rounding:
        return f"No bug is needed for that: {rounding}."
    if best.misses:
        return "Nothing that was tried gives the bits of d."
    if best.is_settled:
        return f"Exact: {description.match(best)}"
    if best.model.candidate.multiplier == IN_FP64:
        of_what = "product of the rounded operands" if best.is_rounded else "product"
        return f"Exact: d is the correctly rounded {of_what}, so it shows nothing of an engine."
    return "Exact: but these data are too few to tell the engine or the order."


def _on_fault(best: BestFit, fault: Fault) -> str:
    step = best.model.step
    if not best.misses and best.is_settled and isinstance(step, Engine):
        bits = min(step.result_bits, step.fraction_bits or step.result_bits)
        return (
            f"Fault: d is exactly what a step gives that keeps only {bits} fraction bits of its "
            "sums, where FP32 has 23."
        )
    if fault.cause == "unrelated":
        return "Fault: d is not the product of these operands, even roughly."
    return f"Fault: rounding cannot account for {fault.count} of the {best.entries} entries of d."
