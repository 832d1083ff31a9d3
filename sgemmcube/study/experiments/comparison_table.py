"""The paper's table of methods, with numbers in it."""

from collections.abc import Iterator
from dataclasses import replace

from sgemmcube.study.experiment import Experiment, Panel, Summary
from sgemmcube.study.experiments.comparison_claims import CLAIMS, HGEMM_ON_V100
from sgemmcube.study.inputs import PAPER_DISTRIBUTIONS, PAPER_K, Inputs, Matrix
from sgemmcube.study.lab import Lab
from sgemmcube.study.methods import SGEMM, TERMWISE, Method, sample
from sgemmcube.study.other_methods import RECORDS, OtherMethod
from sgemmcube.study.reach import reach
from sgemmcube.study.table import Row, Table

PHIS = range(5)

_OTHERS = (
    # The paper's table, in its order
    "markidis:products=2,rounding=nearest",
    "markidis",
    "egemm_tc",
    "ootomo_yokota",
    "ootomo_yokota:tf32",
    "ape",
    "ape:strict",
    "quantensor",
    "quantensor:passes=2",
    "quantensor:fp16,passes=2",
    "mixpert",
    # Libraries
    "cumpsgemm",
    "cutlass_3xtf32",
    "triton",
    "xla",
    # Error-free slices, and the paper's future work
    "ozaki_1",
    "ozaki_1:slices=5",
    "ozaki_2",
    "fp8_words",
    "fp8_words:engine=h100",
)
_METHODS = [
    replace(method, sampled=True)
    for method in (SGEMM, TERMWISE, HGEMM_ON_V100, *map(OtherMethod, _OTHERS))
]

_COST_OF_A_PRODUCT = {"tf32": 2.0, "fp16": 1.0, "bf16": 1.0, "int8": 0.5, "e4m3": 0.5}
_REACH = ("lowest_exponent", "highest_exponent", "except_exponents")
_OUR_OWN = {TERMWISE.name: ("this paper", 3), HGEMM_ON_V100.name: ("baseline", 1)}


def _compare(lab: Lab) -> Iterator[Row]:
    side, k = lab.size((128, 704), (512, PAPER_K))
    cases = [
        *(Inputs(name, side, PAPER_K, side) for name in PAPER_DISTRIBUTIONS),
        *(Inputs("lognormal", side, k, side, phi=phi) for phi in PHIS),
    ]
    lab.errors(cases, _METHODS)  # all at once, to keep every worker busy
    reaches = [reach(lab, method) for method in _METHODS]
    for case in cases:
        samples = [sample(a, b) for a, b in lab.draws(case)]
        rows = lab.errors([case], _METHODS)
        for method, row, its_reach in zip(_METHODS, rows, reaches, strict=True):
            # A method that chooses its words may choose differently for each seed.
            ways = (_way(method, a, b) for a, b in samples)
            dearest = max(ways, key=lambda way: float(way.get("cost") or 0))
            yield {**row, **dearest, **its_reach}


def _way(method: Method, a: Matrix, b: Matrix) -> Row:
    """Say how a method multiplies these operands."""
    if isinstance(method, OtherMethod):
        run = RECORDS[method.name].as_run_on(a, b)
        standing, products, words = run.standing.value, run.products, run.word_format
        engine = run.engine or "exact"
    elif method.name in _OUR_OWN:
        (standing, products), words, engine = _OUR_OWN[method.name], "fp16", str(method.engine)
    else:
        return {"standing": "baseline"}
    return {
        "standing": standing,
        "engine": engine,
        "word_format": words,
        "word_products": products,
        "cost": products * _COST_OF_A_PRODUCT[words],
    }


def _a_row_for_each_method(table: Table) -> Iterator[Row]:
    for name in table.distinct("method"):
        rows = table.where(method=name)
        ways = dict.fromkeys((row["word_products"], row["word_format"]) for row in rows.rows)
        first = rows.rows[0]
        yield {
            **{column: first[column] for column in ("method", "standing", "engine")},
            "words": " or ".join(f"{n} {str(f).upper()}" for n, f in ways if n) or None,
            **{_error_column(row): row["error"] for row in rows.rows},
            **{column: first[column] for column in _REACH},
        }


def _error_column(row: Row) -> str:
    inputs = row["distribution"] if row["phi"] is None else f"phi_{row['phi']}"
    return f"error_{inputs}".replace("-", "_")


_DRAWN = {m.name for m in _METHODS if not m.name.startswith(("markidis:", "quantensor:"))}
_AGAINST_COST = Panel(
    "cost", "error", colour="word_format", joined=False, names="method", where={"method": _DRAWN}
)

COMPARISON = Experiment(
    "methods",
    "The paper's table of methods: error against cost",
    "emulated",
    "Each method runs on its own engine, under its name for --method. The inputs are the paper's "
    "two, at k = 2816, and the lognormal (rand - 0.5)·exp(φ·randn), at k = 704 (2816 in a full "
    "run). All are judged on the first quarter of C's rows and columns. The cost is nominal: a "
    "TF32 product counts as two FP16 ones, an 8-bit product as half of one, and splitting as free.",
    _compare,
    [
        *_AGAINST_COST.for_each(distribution=PAPER_DISTRIBUTIONS),
        *replace(_AGAINST_COST, where={"method": _DRAWN, "distribution": "lognormal"}).for_each(
            phi=[2]
        ),
    ],
    across=1,
    caption="Lower and further left is better. Methods that leave long sums to a truncating engine "
    "lie far above SGEMM's line, whatever they cost. INT8 words can do best on uniform entries, "
    "but lose that lead once the entries span many binades.",
    summary=Summary(
        _a_row_for_each_method,
        "Relative errors, and the exponents e of A between which a method has at most twice its "
        "error at e = 0 (signed entries, B in [-1, 1], k = 128). “Our reading” rests on a "
        "description alone: do not quote those errors as the authors'.",
    ),
    claims=CLAIMS,
)
