import math

import pytest

from sgemmcube.study.claims import Check, Claim, Sweep, ratio, values
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.table import Table, between
from sgemmcube.study.trials.methods import GENERIC, KUNPENG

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


def with_exponent_range(lowest, highest, gaps):
    """An edit that gives every method one range."""
    cells = {"lowest_exponent": lowest, "highest_exponent": highest, "except_exponents": gaps}
    return lambda row: {**row, **cells}


ALL_ERR_ALIKE = becomes(lambda row: 2e-7)
TERMWISE_IS_WORSE = times(1e4, method="termwise")
TERMWISE_IS_BETTER = times(1e-4, method="termwise")

# For each claim, an edit of the results that makes it false.
REFUTATIONS = {
    "underflow-formulas": times(0.9, "probability", source="formula"),
    "underflow-onset": becomes(lambda row: 0.5 * (row["offset_exponent"] < 0), "probability"),
    "22-bits": times(0.95, "bits", offset_exponent=-14),
    "scale-bounds": becomes(lambda row: 21.9, "bits"),
    "rule-one": becomes(lambda row: 22, "bits"),
    "scaling-shifts-curve": times(0.9, "bits", scale_exponent=12),
    "subnormal-high-word": becomes(lambda row: 22, "bits"),
    "low-low-negligible": becomes(
        lambda row: row["k"] ** 2 * 2.0**-24 / 4.5, "coefficient", bound="dropped low·low term"
    ),
    "first-order-form": times(0.9, "coefficient", bound="its first-order form"),
    "factor-of-two": becomes(
        lambda row: row["k"] * 2.0**-24 * (1 if row["k"] < 15 else 3),
        "coefficient",
        bound="paper's bound",
    ),
    "hgemm-error": times(10, method="HGEMM, FP16 out"),
    "hgemm-is-worst": becomes(lambda row: 2, method="elementwise", scale_exponent=0),
    "signed-errs-more": times(10, distribution="non-negative"),
    "unscaled-trails-sgemm": becomes(lambda row: 1e-8, scale_exponent=0),
    "unscaled-modes-alike": times(10, method="termwise", scale_exponent=0),
    "lead-special-to-small-exponents": becomes(lambda row: 2e-7),
    "varies-with-k": becomes(lambda row: 2e-7),
    "n-fused": becomes(lambda row: row["block_elements"], "n_fused"),
    "proxy-optimum": times(2, "stationary_bm"),
    "small-blocks-are-slow": becomes(lambda row: 50, "tflops", series="bm = bn"),
    "stable-in-k": times(0.5, "tflops", size=45056),
    "speed-per-block": times(0.5, "tflops"),
    "speed-per-group": times(0.5, "tflops"),
    "sharp-bound": times(100, "componentwise_error_max", method="termwise", k=16),
    "adversarial-sgemm": times(10, "componentwise_error_max", method="termwise", k=16),
    "cancellation-bound": times(1e3, "entrywise_error_max", method="termwise", cancelled_bits=2),
    "cancellation-sgemm": times(1e3, "entrywise_error_max", method="termwise", cancelled_bits=2),
    "beats-hgemm": times(1e3, method="termwise", offset_exponent=0),
    "matches-sgemm": times(0.1, method=KUNPENG, offset_exponent=14),
    "scaling-gain": becomes(lambda row: 2e-7),
    "six-is-too-small": becomes(lambda row: 1e-8, scale_exponent=6),
    "small-exponents-elementwise": times(0.1, method="elementwise"),
    "small-exponents-sgemm": times(0.1, method=KUNPENG),
    "independent-of-mn": times(1.2, m=256),
    "deep-elementwise": times(10, method="termwise", k=45056),
    "deep-sgemm": times(10, method="termwise", k=45056),
    "large-products": TERMWISE_IS_WORSE,
    "l1-stays-full": times(0.9, "fusion_efficiency", block_elements=256),
    "double-buffering": times(1.5, "tflops", pipeline="single"),
    "best-blocking": becomes(lambda row: 1 if row["size"] == 5632 else 0.9, "share_of_best"),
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
    "ozaki-slices": ALL_ERR_ALIKE,
    "ozaki-dynamic-range": ALL_ERR_ALIKE,
    "markidis-refines": ALL_ERR_ALIKE,
    "markidis-trails-sgemm": ALL_ERR_ALIKE,
    "egemm-beats-markidis": ALL_ERR_ALIKE,
    "egemm-trails-sgemm": ALL_ERR_ALIKE,
    "ootomo-matches-sgemm": times(0.01, method=GENERIC),
    "ootomo-tf32-range": with_exponent_range(-14, 15, "3"),
    "ape-chooses": with_exponent_range(-14, 15, "3"),
    "quantensor-tunable": ALL_ERR_ALIKE,
    "mixpert-beats-sgemm": ALL_ERR_ALIKE,
    "eight-bits-narrow-range": ALL_ERR_ALIKE,
    "extends-to-eight-bits": times(0.01, method=KUNPENG),
}

# For each claim that does not hold in full, an edit that makes it hold.
CONFIRMATIONS = {
    "matches-sgemm": times(10, method=KUNPENG),
    "rule-one": times(0.9, "bits"),
    "subnormal-high-word": times(0.9, "bits"),
    "hgemm-error": becomes(lambda row: 1e-4),
    "unscaled-trails-sgemm": times(10, scale_exponent=0),
    "scaling-gain": becomes(lambda row: 3e-6 if row["scale_exponent"] == 0 else 1e-7),
    "six-is-too-small": times(10, scale_exponent=6),
    "small-exponents-elementwise": TERMWISE_IS_BETTER,
    "lead-special-to-small-exponents": times(0.5, method="termwise", offset_exponent=-8),
    "best-blocking": becomes(lambda row: 0.99, "share_of_best"),
    "speed-per-block": times(1.5, "tflops"),
    "adversarial-sgemm": times(0.1, "componentwise_error_max", method="termwise"),
    "cancellation-sgemm": times(10, "entrywise_error_max", method=KUNPENG),
    "small-exponents-sgemm": TERMWISE_IS_BETTER,
    "deep-sgemm": TERMWISE_IS_BETTER,
    "large-products": TERMWISE_IS_BETTER,
    "double-buffering": times(1.13, "tflops", pipeline="single"),
    "size-scaling": becomes(lambda row: 65, "tflops"),
    "lead-from-corrections": times(0.6, method="termwise, no groups"),
    "lead-per-group": TERMWISE_IS_BETTER,
    "reordering-helps": becomes(lambda row: 0.5, "gap_closed"),
    "truncation-bias": becomes(
        lambda row: 1e-4 if (row["engine"], row["drained"]) == ("a100", "never") else 1e-7
    ),
    "truncating-per-block": TERMWISE_IS_BETTER,
    "truncating-per-group": TERMWISE_IS_BETTER,
    "markidis-refines": times(10, method="HGEMM, FP32 out"),
    "egemm-beats-markidis": times(0.1, method="egemm_tc"),
    "ootomo-matches-sgemm": times(10, method=GENERIC),
    "ootomo-tf32-range": with_exponent_range(-126, 124, None),
    "ape-chooses": with_exponent_range(-113, 124, None),
    "quantensor-tunable": times(100, method="quantensor:passes=2"),
    "mixpert-beats-sgemm": times(1e-5, method="mixpert"),
    "eight-bits-narrow-range": times(0.1, method="fp8_words", phi=0),
    "extends-to-eight-bits": times(1e4, method=KUNPENG),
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
    finding = judge(tables, claim_id, CONFIRMATIONS.get(claim_id, dict))
    assert finding.verdict == "holds", finding.evidence


def test_the_verdicts_of_a_short_run_follow_its_numbers(short_run):
    report = short_run[1]
    assert [each.verdict for each in report.claims] == ["holds"] * 5
    for claim in (each.claim for each in report.claims):
        assert judge(report.tables, claim.id, REFUTATIONS[claim.id]).verdict == "fails"


def test_throughput_is_judged_where_cores_idle_too(tables):
    def only_full_waves_are_fast(row):
        return {**row, "tflops": 50 if row["size"] > 11264 and row["size"] % 5632 else 70}

    assert judge(tables, "size-scaling", only_full_waves_are_fast).verdict == "fails"


@pytest.mark.parametrize("claim_id", ["size-scaling", "stable-in-k", "best-blocking"])
def test_the_fitted_level_decides_no_modelled_claim(tables, claim_id):
    as_it_is = judge(tables, claim_id, dict)
    assert judge(tables, claim_id, times(2, "tflops")) == as_it_is


@pytest.mark.parametrize("exponent", range(-14, -1, 2))
@pytest.mark.parametrize(
    ("claim_id", "rows"),
    [
        ("unscaled-trails-sgemm", {"scale_exponent": 0}),
        ("scaling-gain", {"scale_exponent": 0}),
        ("six-is-too-small", {"scale_exponent": 6}),
        ("small-exponents-elementwise", {"method": "elementwise"}),
        ("small-exponents-sgemm", {"method": KUNPENG}),
    ],
)
def test_every_low_exponent_counts(tables, claim_id, rows, exponent):
    one_point = times(1e-9, offset_exponent=exponent, **rows)
    outcome = judge(tables, claim_id, lambda row: one_point(CONFIRMATIONS[claim_id](row)))
    assert outcome.verdict == "partly"
    assert f"misses at {exponent})" in outcome.evidence


def test_a_gain_of_three_orders_is_not_one_or_two(tables):
    three_orders = becomes(lambda row: 1e-4 if row["scale_exponent"] == 0 else 1e-7)
    assert judge(tables, "scaling-gain", three_orders).verdict == "fails"


@pytest.mark.parametrize("claim_id", ["beats-hgemm", "matches-sgemm"])
def test_the_window_leaves_out_entries_that_lie_below_it(tables, claim_id):
    below = times(1e9, method="termwise", offset_exponent=-14)
    assert judge(tables, claim_id, below) == judge(tables, claim_id, dict)


def test_without_a_gap_reordering_closes_none(tables):
    def no_gap(row):
        return {**row, "termwise_error": 0.99 * row["elementwise_error"], "gap_closed": 0.5}

    assert judge(tables, "reordering-helps", no_gap).verdict == "fails"


def test_eleven_is_not_the_only_scale_exponent_if_ten_serves(tables):
    ten_serves = becomes(lambda row: 22, "bits", scale_exponent=10)
    assert judge(tables, "scale-bounds", ten_serves).verdict == "partly"


def test_the_two_readings_are_judged_apart(tables):
    def worsen_one(row):
        return times(1e8, method="termwise", reading="per group")(TERMWISE_IS_BETTER(row))

    assert judge(tables, "truncating-per-block", worsen_one).verdict == "holds"
    assert judge(tables, "truncating-per-group", worsen_one).verdict == "fails"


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
    assert Claim("id", "1", "So it is.", checks).judge(table).verdict == verdict


def test_the_evidence_gives_the_numbers_and_the_rule():
    table = Table(
        {"k": k, "method": method, "error": error}
        for k, errors in {1: (9, 1), 2: (1, 4), 3: (3, 4)}.items()
        for method, error in zip(("ours", "theirs"), errors, strict=True)
    )
    checks = [
        Check("deep", ratio("ours", "theirs", k=between(2)), at_most=0.9),
        Check("shallow", ratio("ours", "theirs", k=1), 1, 2),
        Check("each", ratio("ours", "theirs"), at_most=0.5, over=Sweep("k", "k", 2)),
    ]
    assert Claim("id", "1", "So it is.", checks).judge(table).evidence.splitlines() == [
        "[met] deep: 0.25 to 0.75 (needs at most 0.9)",
        "[missed] shallow: 9 (needs 1 to 2)",
        "[missed] each: 0.25 to 0.75 (needs at most 0.5 for k from 2 to 3; misses at 3)",
    ]


@pytest.mark.parametrize(("where", "over"), [({"k": 2}, None), ({}, Sweep("k", "k", 2))])
def test_a_check_of_no_rows_is_an_error_and_no_verdict(where, over):
    with pytest.raises(LookupError):
        Check("none", values("a", **where), at_most=1, over=over).apply(Table([{"k": 1, "a": 0.0}]))
