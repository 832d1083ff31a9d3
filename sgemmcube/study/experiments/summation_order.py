"""Further experiments on the order of the sums: reordering, groups, and block depth."""

from collections.abc import Iterator

import numpy as np

from sgemmcube.study.claims import BEATS, Check, Claim, Quantity
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.common import (
    LARGE_K,
    inputs_at_each_k,
    k_sweep,
    on_both_distributions,
    termwise_against,
)
from sgemmcube.study.table import Condition, Numbers, Table, TableRow, between
from sgemmcube.study.trials.cube_variants import on_other_cubes
from sgemmcube.study.trials.inputs import PAPER_BLOCKING, PAPER_DISTRIBUTIONS, PAPER_K
from sgemmcube.study.trials.methods import (
    EACH_MODE,
    ELEMENTWISE,
    KUNPENG,
    READINGS,
    SGEMMS,
    TERMWISE,
    under_reading,
)
from sgemmcube.study.trials.runner import Runner

_SEVERAL_GROUPS = between(2 * PAPER_K)


def _reordering(runner: Runner) -> Iterator[TableRow]:
    rows = runner.errors(k_sweep(runner), [*EACH_MODE, *on_other_cubes(*EACH_MODE)])
    for first in range(0, len(rows), len(EACH_MODE)):
        modes = rows[first : first + len(EACH_MODE)]
        termwise, elementwise, reordered = Table(modes).numbers("error").tolist()
        gap = elementwise - termwise
        yield {
            **{name: modes[0][name] for name in ("distribution", "k", "cube") if name in modes[0]},
            **{f"{row['method']}_error": row["error"] for row in modes},
            # Within one block, the two modes are the same sum.
            "gap_closed": (elementwise - reordered) / gap if gap else None,
        }


def _share_closed(**where: Condition) -> Quantity:
    """NaN where termwise does not beat elementwise: there is then no gap to close."""

    def quantity(table: Table) -> Numbers:
        numbers = table.where(**where).numbers
        leads = numbers("termwise_error") <= BEATS * numbers("elementwise_error")
        return np.where(leads, numbers("gap_closed"), np.nan)

    return quantity


REORDERING = Experiment(
    "reordering",
    "The reordered mode between the other two",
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
    caption="Within one group, reordering closes the whole gap, or more. Beyond it, termwise also "
    "gains from its groups, which reordering cannot imitate.",
    claims=[
        Claim(
            "reordering-helps",
            "4.5",
            "Reordering recovers part of elementwise's gap to termwise, but not all of it.",
            [
                Check(
                    f"share closed, {name}, {depths}",
                    _share_closed(distribution=name, k=k),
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


def _groups(runner: Runner) -> list[TableRow]:
    ungrouped = TERMWISE.with_blocks(PAPER_BLOCKING.bk, n_fused=None).labelled(method=_UNGROUPED)
    orders = TERMWISE, ungrouped, ELEMENTWISE
    methods = [under_reading(order, reading) for reading in READINGS for order in orders]
    return runner.errors(k_sweep(runner, 11264), [*SGEMMS, *methods, *on_other_cubes(*orders)])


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
    "Where termwise's advantage comes from",
    "emulated",
    "Termwise keeps the corrections apart, but it also sums k in groups of 2816, which elementwise "
    "does not. Algorithm 1 can be read as starting the accumulator from zero per block of 64, as "
    "the library does, or per group. m = n = 128.",
    _groups,
    Panel("k", "error").for_each(distribution=PAPER_DISTRIBUTIONS, reading=READINGS),
    caption="At the left, termwise without groups lies between the two modes: its separate "
    "corrections and its groups both help. At the right, the accumulator's own error hides any "
    "difference between the modes.",
    claims=[
        Claim(
            "lead-from-corrections",
            "4.5",
            "Termwise owes its advantage over elementwise to summing the corrections separately, "
            "and little to its groups along k (k > 2816).",
            [
                *on_both_distributions(
                    "no groups / elementwise",
                    _UNGROUPED,
                    "elementwise",
                    at_most=BEATS,
                    where={"reading": "per block", "k": _SEVERAL_GROUPS},
                ),
                *(
                    Check(f"groups' share, {name}", _share_from_groups(name), -0.25, 0.25)
                    for name in PAPER_DISTRIBUTIONS
                ),
            ],
        ),
        Claim(
            "lead-per-group",
            "5.4",
            "Termwise keeps its advantage if the accumulator is drained only once per group "
            "(k from 2816).",
            termwise_against(
                {"elementwise": BEATS, KUNPENG: BEATS}, reading="per group", k=LARGE_K
            ),
            source="project",
        ),
    ],
)


def _block_depth(runner: Runner) -> list[TableRow]:
    methods = [
        mode.with_blocks(bk, n_fused=PAPER_K // bk).labelled(bk=bk)
        for bk in (16, 32, 64, 128, 256, 704, PAPER_K)
        for mode in EACH_MODE
    ]
    side = runner.default_or_full(128, 1024)
    return runner.errors(inputs_at_each_k([PAPER_K], side), [*SGEMMS, *methods])


BLOCK_DEPTH = Experiment(
    "block-depth",
    "The effect of the block depth bk",
    "emulated",
    "One group of k = 2816, partitioned into blocks of bk. The paper's is 64.",
    _block_depth,
    Panel("bk", "error").for_each(distribution=PAPER_DISTRIBUTIONS),
    caption="A small bk lengthens the sum over the blocks, and a large bk the sum inside each "
    "block. The modes differ only where there are many blocks.",
)
