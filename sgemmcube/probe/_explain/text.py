"""The text of an explanation: its opening line, and the facts below that."""

from sgemmcube import Engine
from sgemmcube.probe._explain import description
from sgemmcube.probe._explain.best_fit import BestFit
from sgemmcube.probe._explain.verdict import Fault, Verdict
from sgemmcube.probe._search.candidate import IN_FP64

_FP8 = ("e4m3", "e5m2")
_CAUSES_LIKE_LOST_BITS = (None, "narrow accumulator", "result rounding")


def opening_line(best: BestFit, verdict: Verdict, overflows: int) -> str:
    """State the verdict. `overflows` counts the entries whose operands overflow their words."""
    if verdict.fault:
        return _on_fault(best, verdict.fault)
    line = _without_fault(best, verdict)
    if overflows:
        word_format = str(best.model.conversion.word_format).upper()
        line += (
            f" But operands overflow {word_format}, which makes {overflows} of the {best.entries} "
            "entries inf or NaN."
        )
    return line


def facts_of(best: BestFit, verdict: Verdict, notes: dict[str, str]) -> dict[str, str]:
    """Return the labelled lines: the fault, the best fit, the notes, and what is left open."""
    fault = verdict.fault
    facts = dict(fault.facts) if fault else {}
    # Where most entries are wrong, the rounding of the operands cannot be seen.
    if fault and best.misses and fault.pattern == "throughout":
        return facts | notes
    return facts | description.stages(best) | verdict.facts | notes | description.left_open(best)


def _without_fault(best: BestFit, verdict: Verdict) -> str:
    if verdict.is_suspect:
        return (
            "Suspect: some order of FP32 sums could give d, but its errors are far larger than "
            "ordinary orders make."
        )
    if best.misses:
        return (
            "Sound: rounding alone can account for d, though nothing that was tried gives its bits."
        )
    if best.is_settled:
        return f"Exact: {description.match(best)}"
    if best.model.candidate.multiplier == IN_FP64:
        return "Exact: d is the correctly rounded product, so it shows nothing of an engine."
    return "Exact, and sound: but these data are too few to tell the engine or the order."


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
    share = f"{fault.count} of the {best.entries} entries of d"
    is_diffuse = fault.pattern in ("throughout", "scattered")
    is_fp8 = best.model.conversion.word_format in _FP8
    if is_fp8 and is_diffuse and fault.cause in _CAUSES_LIKE_LOST_BITS:
        return (
            f"Not FP32 sums: their rounding cannot account for {share}, but some FP8 engines keep "
            "only 13 bits by design."
        )
    return f"Fault: rounding cannot account for {share}."
