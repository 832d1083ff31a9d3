import math

import pytest

from sgemmcube.study.claims import Check, Claim, ratio, values
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.table import Table, between

CLAIMS = {claim.id: (name, claim) for name, each in EXPERIMENTS.items() for claim in each.claims}


def times(factor, column="error", **where):
    """An edit that scales a column in the rows that match."""
    return becomes(lambda row: row[column] * factor, column, **where)


def becomes(new, column="error", **where):
    def edit(row):
        if any(row[name] != value for name, value in where.items()):
            return row
        return {**row, column: new(row)}

    return edit


TERMWISE_IS_WORSE = times(1e4, method="termwise")
TERMWISE_IS_BETTER = times(1e-4, method="termwise")

# For each claim, a world in which it is false.
REFUTATIONS = {
    "underflow-formulas": times(0.9, "probability", source="formula"),
    "underflow-onset": becomes(lambda row: 0.5 * (row["offset_exponent"] < 0), "probability"),
    "22-bits": times(0.95, "bits", offset_exponent=-14),
    "scale-bounds": becomes(lambda row: 21.9, "bits"),
    "low-low-negligible": times(1.3, "coefficient", bound="dropped low·low term"),
    "factor-of-two": becomes(
        lambda row: row["k"] * 2.0**-24 * (1 if row["k"] < 15 else 3),
        "coefficient",
        bound="paper's bound",
    ),
    "hgemm-error": times(10, method="HGEMM, FP16 out"),
    "beats-hgemm": times(1e3, method="termwise", offset_exponent=0),
    "matches-sgemm": times(0.1, method="SGEMM", offset_exponent=14),
    "scaling-gain": becomes(lambda row: 5e-7, scale_exponent=0),
    "six-is-too-small": becomes(lambda row: 1e-8, scale_exponent=6),
    "small-exponents-elementwise": times(0.1, method="elementwise", offset_exponent=-12),
    "small-exponents-sgemm": times(0.1, method="SGEMM", offset_exponent=-12),
    "independent-of-mn": times(1.2, m=256),
    "deep-elementwise": times(10, method="termwise", k=45056),
    "deep-sgemm": times(10, method="termwise", k=45056),
    "large-products": times(10, method="termwise", k=512),
    "l1-stays-full": times(0.9, "fusion_efficiency", block_elements=256),
    "double-buffering": times(1.5, "tflops", pipeline="single"),
    "best-blocking": becomes(lambda row: 50, "tflops", series="bm = bn"),
    "size-scaling": times(0.5, "tflops", size=45056),
    "reordering-helps": becomes(lambda row: 1.0, "gap_closed"),
    "lead-from-corrections": times(2, method="termwise, no groups"),
    "lead-per-group": TERMWISE_IS_WORSE,
    "componentwise-bound": times(100, "componentwise_error_max", method="termwise", k=16),
    "limited-range": becomes(lambda row: 2e-7),
    "range-by-scaling": becomes(lambda row: math.inf, method="rescale"),
    "truncation-bias": becomes(
        lambda row: 1e-7 if (row["engine"], row["drained"]) == ("a100", "never") else 1e-5,
        method="termwise",
    ),
    "low-low-buys-little": times(0.5, scheme="fp16x4"),
    "split-to-nearest": becomes(lambda row: 1e-8, scheme="fp16x3-rz"),
    "truncating-per-block": times(1e4, method="termwise", reading="per block"),
    "truncating-per-group": times(1e4, method="termwise", reading="per group"),
}

# For each claim that does not hold outright on every BLAS, a world in which it would.
RESCUES = {
    "matches-sgemm": times(10, method="SGEMM"),
    "six-is-too-small": times(10, scale_exponent=6),
    "small-exponents-sgemm": TERMWISE_IS_BETTER,
    "deep-sgemm": TERMWISE_IS_BETTER,
    "large-products": TERMWISE_IS_BETTER,
    "double-buffering": times(1.13, "tflops", pipeline="single"),
    "size-scaling": times(1.5, "tflops"),
    "lead-from-corrections": times(0.6, method="termwise, no groups"),
    "lead-per-group": TERMWISE_IS_BETTER,
    "reordering-helps": becomes(lambda row: 0.5, "gap_closed"),
    "truncation-bias": becomes(
        lambda row: 1e-4 if (row["engine"], row["drained"]) == ("a100", "never") else 1e-7
    ),
    "truncating-per-block": TERMWISE_IS_BETTER,
    "truncating-per-group": TERMWISE_IS_BETTER,
}


def judge(tables, claim_id, edit):
    experiment, claim = CLAIMS[claim_id]
    return claim.judge(Table(map(edit, tables[experiment].rows)))


def test_ids_are_unique():
    assert len(CLAIMS) == sum(len(each.claims) for each in EXPERIMENTS.values()) >= 12


@pytest.mark.parametrize("claim_id", CLAIMS)
def test_every_rule_can_fail(tables, claim_id):
    finding = judge(tables, claim_id, REFUTATIONS[claim_id])
    assert finding.verdict == "fails", finding.evidence


@pytest.mark.parametrize("claim_id", CLAIMS)
def test_every_rule_can_hold(tables, claim_id):
    finding = judge(tables, claim_id, RESCUES.get(claim_id, dict))
    assert finding.verdict == "holds", finding.evidence


def test_throughput_is_judged_where_cores_idle_too(tables):
    def only_full_waves_are_fast(row):
        return {**row, "tflops": 50 if row["size"] > 11264 and row["size"] % 5632 else 70}

    assert judge(tables, "size-scaling", only_full_waves_are_fast).verdict == "fails"


def test_eleven_is_not_the_only_scale_exponent_if_ten_serves(tables):
    ten_serves = becomes(lambda row: 22, "bits", scale_exponent=10)
    assert judge(tables, "scale-bounds", ten_serves).verdict == "partly"


def test_the_two_readings_are_judged_apart(tables):
    def spoil_one(row):
        return times(1e8, method="termwise", reading="per group")(TERMWISE_IS_BETTER(row))

    assert judge(tables, "truncating-per-block", spoil_one).verdict == "holds"
    assert judge(tables, "truncating-per-group", spoil_one).verdict == "fails"


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        (1.0, 2.0, "holds"),
        (1.0, 2.1, "partly"),
        (0.9, 2.0, "partly"),
        (0.9, math.inf, "fails"),
        (math.nan, math.nan, "fails"),
    ],
)
def test_the_verdict_counts_the_checks_met(first, second, verdict):
    checks = [Check("a", values("a"), at_least=1), Check("b", values("b"), at_most=2)]
    table = Table([{"a": 1.5, "b": 1.5}, {"a": first, "b": second}])
    assert Claim("id", "So it is.", checks).judge(table).verdict == verdict


def test_the_evidence_gives_the_numbers_and_the_rule():
    table = Table(
        {"k": k, "method": method, "error": error}
        for k, errors in {1: (9, 1), 2: (1, 4), 3: (3, 4)}.items()
        for method, error in zip(("ours", "theirs"), errors, strict=True)
    )
    checks = [
        Check("deep", ratio("ours", "theirs", k=between(2)), at_most=0.9),
        Check("shallow", ratio("ours", "theirs", k=1), 1, 2),
    ]
    assert Claim("id", "So it is.", checks).judge(table).evidence.splitlines() == [
        "[met] deep: 0.25 to 0.75 (needs at most 0.9)",
        "[missed] shallow: 9 (needs 1 to 2)",
    ]


def test_a_check_of_no_rows_is_an_error_and_no_verdict():
    with pytest.raises(LookupError):
        Check("none", values("a", k=2), at_most=1).apply(Table([{"k": 1, "a": 0.0}]))
