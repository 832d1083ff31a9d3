"""The paper's analysis: underflow of the residual, and the bits that a split keeps."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis, reconstruct, split
from sgemmcube._arithmetic import FP16
from sgemmcube.study.claims import Check, Claim, Quantity, Sweep, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.table import Numbers, Table, TableRow, between
from sgemmcube.study.trials.runner import Runner

_EXPONENTS = range(-26, FP16.max_exponent + 1)
_SCALE_EXPONENTS = (0, 6, 10, 11, 12)
_EVENTS = {"residual below 2^-14": 2.0**-14, "residual below 2^-24": 2.0**-24}
_SUBNORMAL, _VANISHING = _EVENTS
_SAMPLE = "every 127th FP32 significand (every one with --full)"


def _binade(runner: Runner, exponent: int) -> NDArray[np.float32]:
    """The FP32 numbers of one exponent that have a finite high word."""
    # An odd stride meets all patterns of the residual's 13 bits about equally often.
    significands = np.arange(2**23, 2**24, runner.default_or_full(127, 1)).astype(np.float32)
    numbers = significands * np.float32(2.0 ** (exponent - 23))
    return numbers[numbers < FP16.overflow_threshold]


def _underflow(runner: Runner) -> Iterator[TableRow]:
    for exponent in range(-16, 11):
        x = _binade(runner, exponent)
        residuals = np.abs(x - split(x, 0, range_policy="ignore")[0])
        formulas = analysis.underflow_probabilities(exponent)
        for (event, limit), formula in zip(_EVENTS.items(), formulas, strict=True):
            row: TableRow = {"offset_exponent": exponent, "event": event}
            yield {**row, "source": "formula", "probability": formula}
            yield {**row, "source": "measured", "probability": float(np.mean(residuals < limit))}


def _formula_deviation(table: Table, event: str) -> Numbers:
    rows = table.where(event=event)
    formula, measured = (rows.numbers("probability", source=s) for s in ("formula", "measured"))
    return np.abs(formula - measured)


def _probability(event: str, lowest: float, highest: float) -> Quantity:
    return values(
        "probability", source="measured", event=event, offset_exponent=between(lowest, highest)
    )


UNDERFLOW = Experiment(
    "underflow",
    "Underflow of the unscaled residual",
    "emulated",
    "How often the exact residual x - high(x) is subnormal in FP16, and how often it lies below "
    f"even the subnormals: the paper's formulas, and a count over {_SAMPLE}.",
    _underflow,
    [Panel("offset_exponent", "probability", colour="event", line_style="source", joined=False)],
    caption="The counts lie on the formulas. Each probability doubles with every step down in "
    "exponent. The two curves are ten exponents apart, the range of FP16's subnormals.",
    figure="2a",
    claims=[
        Claim(
            "underflow-formulas",
            "4.1",
            "The paper's two formulas give the probabilities that a residual underflows.",
            [
                Check(
                    f"|formula - count|, {event}",
                    partial(_formula_deviation, event=event),
                    at_most=0.001,
                )
                for event in _EVENTS
            ],
        ),
        Claim(
            "underflow-onset",
            "4.1",
            "Over 10% of residuals are subnormal at exponent 0. They fall below the subnormals "
            "seldom above exponent -10, and nearly always below -12.",
            [
                Check("share subnormal at 0", _probability(_SUBNORMAL, 0, 0), at_least=0.1),
                Check("share lost above -10", _probability(_VANISHING, -9, np.inf), at_most=0.1),
                Check(
                    "share lost below -12", _probability(_VANISHING, -np.inf, -13), at_least=0.99
                ),
            ],
        ),
    ],
)


def _retained_bits(runner: Runner) -> Iterator[TableRow]:
    for exponent in _EXPONENTS:
        x = _binade(runner, exponent)
        for scale in _SCALE_EXPONENTS:
            row = {"offset_exponent": exponent, "scale_exponent": scale}
            # The formula's last binade runs past FP16's largest number.
            if exponent < FP16.max_exponent:
                yield {**row, "source": "formula", "bits": analysis.retained_bits(exponent, scale)}
            with np.errstate(all="ignore"):
                kept = reconstruct(*split(x, scale, range_policy="ignore"), scale)
                bits = np.log2(np.min(x / np.abs(x - kept)))
            yield {**row, "source": "measured", "bits": float(bits)}


def _bits(scale: int, lowest: float = -np.inf, highest: float = np.inf) -> Quantity:
    return values(
        "bits", source="measured", scale_exponent=scale, offset_exponent=between(lowest, highest)
    )


def _change_under_shift(table: Table) -> Numbers:
    """The bits kept at s_b = 12, minus those kept at s_b = 0 twelve exponents higher."""
    scaled, unscaled = _bits(12, _EXPONENTS[0], 2)(table), _bits(0, _EXPONENTS[12], 14)(table)
    return np.abs(np.subtract(scaled, unscaled))


def _exponents(lowest: float, highest: float) -> Sweep:
    return Sweep("offset_exponent", "exponent", lowest, highest)


RETAINED_BITS = Experiment(
    "retained-bits",
    "Bits that the split retains",
    "emulated",
    "-log2 of the worst relative error of high + low/s over each binade: the formula, and a "
    f"search of {_SAMPLE} whose high word is finite.",
    _retained_bits,
    Panel(
        "offset_exponent", "bits", colour="source", joined=False, guides={"22 bits": 22}
    ).for_each(scale_exponent=_SCALE_EXPONENTS),
    across=3,
    caption="Scaling slides the slope to the left, one exponent for each step of s_b. At s_b = 12 "
    "the top exponent overflows.",
    figure="2b",
    claims=[
        Claim(
            "22-bits",
            "3.3",
            "At s_b = 12 the two words keep 22 bits, for exponents from -14 to 14.",
            [Check("bits kept", _bits(12, -14, 14), at_least=22)],
        ),
        Claim(
            "rule-one",
            "4.2",
            "Below 2^-2, an unscaled residual does not keep 22 bits.",
            [Check("bits at s_b = 0", _bits(0), at_most=21.5, over=_exponents(-14, -3))],
        ),
        Claim(
            "scaling-shifts-curve",
            "4.2",
            "s_b = 12 shifts the curve of retained bits left by 12 exponents.",
            [Check("bits between the two curves", _change_under_shift, at_most=0.1)],
        ),
        Claim(
            "subnormal-high-word",
            "4.2",
            "Once the high word is subnormal, scaling the residual does not keep 22 bits.",
            [Check("bits at s_b = 12", _bits(12), at_most=21.5, over=_exponents(-np.inf, -15))],
        ),
        Claim(
            "scale-bounds",
            "4.2",
            "Only s_b = 11 keeps 22 bits at all of FP16's normal exponents: 10 loses a bit at "
            "exponent -14, and 12 overflows at 15.",
            [
                Check("bits at s_b = 10 and exponent -14", _bits(10, -14, -14), at_most=21.5),
                Check("bits at s_b = 11 from -14 to 15", _bits(11, -14, 15), at_least=22),
                Check("bits at s_b = 12 and exponent 15", _bits(12, 15, 15), at_most=0),
            ],
        ),
    ],
)
