"""The paper's table of methods, filled with measured errors, costs and exponent ranges."""

from collections.abc import Iterator
from dataclasses import replace

from sgemmcube.methods._catalog import METHODS
from sgemmcube.study.experiment import Experiment, Panel, Summary
from sgemmcube.study.experiments.exponent_range import exponent_range
from sgemmcube.study.experiments.other_methods_claims import CLAIMS, HGEMM_ON_V100
from sgemmcube.study.table import Table, TableRow
from sgemmcube.study.trials.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs, Matrix
from sgemmcube.study.trials.methods import SGEMMS, TERMWISE, TrialMethod, sample
from sgemmcube.study.trials.runner import Runner

PHIS = range(5)

_OTHERS = (
    # The paper's table, in its order
    METHODS["markidis"].with_options(products=2, rounding="nearest"),
    METHODS["markidis"],
    METHODS["egemm_tc"],
    METHODS["ootomo_yokota"],
    METHODS["ootomo_yokota:tf32"],
    METHODS["ape"],
    METHODS["ape"].with_options(word_format="strict"),
    METHODS["quantensor"],
    METHODS["quantensor"].with_options(passes=2),
    METHODS["quantensor:fp16,passes=2"],
    METHODS["mixpert"],
    # Libraries
    METHODS["cumpsgemm"],
    METHODS["cutlass_3xtf32"],
    METHODS["cutlass_bf16x9"],
    METHODS["triton"],
    METHODS["xla"],
    # Error-free slices, and the paper's future work
    METHODS["ozaki_1"],
    METHODS["ozaki_1:slices=5"],
    METHODS["ozaki_2"],
    METHODS["fp8_words"],
    METHODS["fp8_words:engine=h100"],
)
_METHODS = [
    replace(method, sampled=True)
    for method in (*SGEMMS, TERMWISE, HGEMM_ON_V100, *map(TrialMethod, _OTHERS))
]

_SGEMM_NAMES = {sgemm.name for sgemm in SGEMMS}
_RANGE_COLUMNS = ("lowest_exponent", "highest_exponent", "except_exponents")


def _compare(runner: Runner) -> Iterator[TableRow]:
    side, k = runner.default_or_full((128, 704), (512, PAPER_K))
    cases = [
        *(Inputs(name, side, PAPER_K, side) for name in PAPER_DISTRIBUTIONS),
        *(Inputs("lognormal", side, k, side, phi=phi) for phi in PHIS),
    ]
    runner.errors(cases, _METHODS)  # all at once, to keep every worker busy
    ranges = [exponent_range(runner, method) for method in _METHODS]
    for case in cases:
        samples = [sample(a, b) for a, b in runner.draws(case)]
        rows = runner.errors([case], _METHODS)
        for method, row, exponents in zip(_METHODS, rows, ranges, strict=True):
            # A method that chooses its words may choose differently for each seed.
            choices = (_words_and_cost(method, a, b) for a, b in samples)
            costliest = max(choices, key=lambda choice: float(choice.get("cost") or 0))
            yield {**row, **costliest, **exponents}


def _words_and_cost(method: TrialMethod, a: Matrix, b: Matrix) -> TableRow:
    """Return the cells that say which words and engine a method uses on these operands."""
    run = method.method.as_run_on(a, b)
    if method.name in _SGEMM_NAMES:
        return {"standing": "baseline"}
    own_standing = "this paper" if method.name == TERMWISE.name else "baseline"
    standing = run.standing.value if run.standing else own_standing
    cost = run.cost
    assert cost
    return {
        "standing": standing,
        "engine": str(run.engine or "exact"),
        "word_format": cost.word_format,
        "word_products": cost.products,
        "cost": cost.in_fp16_products,
    }


def _a_row_for_each_method(table: Table) -> Iterator[TableRow]:
    for name in table.distinct("method"):
        rows = table.where(method=name)
        choices = dict.fromkeys((row["word_products"], row["word_format"]) for row in rows.rows)
        first = rows.rows[0]
        yield {
            **{column: first[column] for column in ("method", "standing", "engine")},
            "words": " or ".join(f"{n} {str(f).upper()}" for n, f in choices if n) or None,
            **{_error_column(row): row["error"] for row in rows.rows},
            **{column: first[column] for column in _RANGE_COLUMNS},
        }


def _error_column(row: TableRow) -> str:
    inputs = row["distribution"] if row["phi"] is None else f"phi_{row['phi']}"
    return f"error_{inputs}".replace("-", "_")


_DRAWN = {m.name for m in _METHODS if not m.name.startswith(("markidis:", "quantensor:"))}
_AGAINST_COST = Panel(
    "cost",
    "error",
    colour="word_format",
    joined=False,
    point_names="method",
    where={"method": _DRAWN},
)

COMPARISON = Experiment(
    "methods",
    "The paper's table of methods: error against cost",
    "emulated",
    "Each method runs on its own engine, under the name that --method takes. The inputs are "
    "the paper's two, at k = 2816, and the lognormal (rand - 0.5)·exp(φ·randn), at k = 704 "
    "(2816 in a full run). All are judged on the first quarter of C's rows and columns. The cost "
    "is nominal: a TF32 product counts as two FP16 ones, an 8-bit product as half of one, and "
    "splitting as free.",
    _compare,
    [
        *_AGAINST_COST.for_each(distribution=PAPER_DISTRIBUTIONS),
        *replace(_AGAINST_COST, where={"method": _DRAWN, "distribution": "lognormal"}).for_each(
            phi=[2]
        ),
    ],
    across=1,
    caption="Lower and further left is better. Methods that leave long sums to a truncating engine "
    "lie far above the SGEMMs' lines, whatever they cost. INT8 words can do best on uniform "
    "entries, but lose that advantage once the entries differ by many binades.",
    summary=Summary(
        _a_row_for_each_method,
        "Relative errors, and the exponents e of A between which a method has at most twice its "
        "error at e = 0 (signed entries, B in [-1, 1], k = 128). A method marked “our reading” was "
        "implemented from its description alone: do not quote those errors as the authors'.",
    ),
    claims=CLAIMS,
)
