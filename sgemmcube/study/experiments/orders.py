"""What the paper left open about the order of the sums: reordering, groups, and block depth."""

from collections.abc import Iterator
from dataclasses import replace

from sgemmcube.study.claims import BEATS, Check, Claim, Quantity, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.accuracy import deep, on_both, over_k, termwise_against
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import (
    EACH_MODE,
    ELEMENTWISE,
    READINGS,
    SGEMM,
    TERMWISE,
    Method,
    as_read,
)
from sgemmcube.study.table import Numbers, Row, Table, between

_SEVERAL_GROUPS = between(2 * PAPER_K)


def _reordering(lab: Lab) -> Iterator[Row]:
    table = Table(lab.errors(deep(lab), EACH_MODE))
    for inputs in deep(lab):
        errors = table.numbers("error", distribution=inputs.distribution, k=inputs.k).tolist()
        termwise, elementwise, reordered = errors
        yield {
            "distribution": inputs.distribution,
            "k": inputs.k,
            **{f"{mode.name}_error": error for mode, error in zip(EACH_MODE, errors, strict=True)},
            "gap_closed": (elementwise - reordered) / (elementwise - termwise),
        }


REORDERING = Experiment(
    "reordering",
    "How much of the gap the reordered mode closes",
    "emulated",
    "The paper proposes adding a block's two corrections together first, and does not measure it. "
    "0 is elementwise's error and 1 is termwise's, at m = n = 128.",
    _reordering,
    [
        Panel(
            "k",
            "gap_closed",
            colour="distribution",
            guides={"elementwise": 0, "termwise": 1},
        )
    ],
    claims=[
        Claim(
            "reordering-helps",
            "Reordering recovers part of elementwise's gap to termwise, but not all of it.",
            [
                Check(
                    f"share closed, {name}, {depths}",
                    values("gap_closed", distribution=name, k=k),
                    0.1,
                    0.9,
                )
                for depths, k in {"k = 2816": PAPER_K, "deeper": _SEVERAL_GROUPS}.items()
                for name in PAPER_DISTRIBUTIONS
            ],
        )
    ],
)

_UNGROUPED = "termwise, no groups"


def _groups(lab: Lab) -> list[Row]:
    methods: list[Method] = [SGEMM]
    for reading in READINGS:
        # With no groups, the second reading never leaves its accumulator at all.
        ungrouped = replace(
            TERMWISE, bk=TERMWISE.bk if reading == "per block" else None, n_fused=None
        )
        ungrouped = ungrouped.labelled(method=_UNGROUPED, reading=reading)
        methods += [as_read(TERMWISE, reading), ungrouped, as_read(ELEMENTWISE, reading)]
    return lab.errors(deep(lab, 11264), methods)


def _share_from_groups(distribution: str) -> Quantity:
    def quantity(table: Table) -> Numbers:
        rows = table.where(distribution=distribution, reading="per block", k=_SEVERAL_GROUPS)
        termwise, ungrouped, elementwise = (
            rows.numbers("error", method=name) for name in ("termwise", _UNGROUPED, "elementwise")
        )
        return (ungrouped - termwise) / (elementwise - termwise)

    return quantity


GROUPS = Experiment(
    "groups",
    "Where termwise's lead comes from",
    "emulated",
    "Termwise keeps the corrections apart, but it also sums k in groups of 2816, which elementwise "
    "does not. Algorithm 1 can be read as starting the accumulator from zero per block of 64, as "
    "the library does, or per group. m = n = 128.",
    _groups,
    Panel("k", "error").for_each(distribution=PAPER_DISTRIBUTIONS, reading=READINGS),
    claims=[
        Claim(
            "lead-from-corrections",
            "Termwise owes its lead over elementwise to summing the corrections apart, and little "
            "to its groups along k (k > 2816).",
            [
                *on_both(
                    "no groups / elementwise",
                    _UNGROUPED,
                    "elementwise",
                    at_most=BEATS,
                    reading="per block",
                    k=_SEVERAL_GROUPS,
                ),
                *(
                    Check(f"groups' share, {name}", _share_from_groups(name), at_most=0.25)
                    for name in PAPER_DISTRIBUTIONS
                ),
            ],
        ),
        Claim(
            "lead-per-group",
            "Termwise keeps its lead if Algorithm 1 holds the accumulator through a group "
            "(k from 2816).",
            termwise_against(
                {"elementwise": BEATS, "SGEMM": BEATS}, reading="per group", k=between(PAPER_K)
            ),
        ),
    ],
)


def _block_depth(lab: Lab) -> list[Row]:
    methods = [
        replace(mode, n_fused=PAPER_K // bk).varied(bk=bk)
        for bk in (16, 32, 64, 128, 256, 704, PAPER_K)
        for mode in EACH_MODE
    ]
    return lab.errors(over_k([PAPER_K], lab.size(128, 1024)), [SGEMM, *methods])


BLOCK_DEPTH = Experiment(
    "block-depth",
    "The effect of the block depth bk",
    "emulated",
    "One group of k = 2816, cut into blocks of bk. The paper's is 64; SGEMM has none. Short blocks "
    "make the sum of the blocks long, and deep ones the sum inside each.",
    _block_depth,
    Panel("bk", "error").for_each(distribution=PAPER_DISTRIBUTIONS),
)
