"""The ends of FP32's own range: wider numbers that it cannot hold, and BF16 or TF32 words."""

import numpy as np
import pytest
from support import assert_same_bits, scattered

from sgemmcube import RangeError, RangeWarning, gemm, hgemm, methods, reference, round_to, split
from sgemmcube._arithmetic import FP16, SCHEMES, collected_range_warnings

CHECKING = [None, "check", "rescale"]
WIDE_SCHEMES = [name for name, scheme in SCHEMES.items() if scheme.word_format is not FP16]


@pytest.mark.parametrize("policy", CHECKING)
@pytest.mark.parametrize("tiny", [1e-50, 1.23e-42])
def test_a_number_that_fp32_would_lose_is_an_error_where_it_matters(policy, tiny):
    with pytest.raises(RangeError, match=rf"c\[1, 0\] rests on a\[1, 0\] = {tiny}, .* FP32"):
        gemm([[1], [tiny]], [[1e30]], range_policy=policy)
    with pytest.raises(RangeError, match=rf"c rests on b\[1\] = {tiny}"):
        gemm([0, 1e30], [1, tiny], range_policy=policy)


def test_the_other_methods_refuse_it_too():
    with pytest.raises(RangeError, match=r"a\[0, 0\] = 1e-50"):
        methods.ozaki_1([[1e-50]], [[1e30]])


def test_a_negligible_tail_is_no_error():
    points = np.linspace(0, 20, 60)
    gaussian = np.exp(-(np.subtract.outer(points, points) ** 2))
    assert ((gaussian > 0) & (gaussian < 1e-46)).any()
    narrow = gaussian.astype(np.float32)
    expected = gemm(narrow, narrow, range_policy="rescale")
    assert_same_bits(gemm(gaussian, gaussian, range_policy="rescale"), expected)
    assert gemm([1, 1e-50], [1, 1e30], range_policy="rescale") == 1
    assert gemm([1e-50], [1]) == 0  # as FP32 rounds the true product
    assert gemm([2.0**-149], [2.0**100], range_policy="rescale") == 2.0**-49
    assert gemm([1e-50], [1e4], range_policy="ignore") == 0


@pytest.mark.parametrize("policy", CHECKING)
def test_a_factor_that_fp32_would_lose_is_an_error_where_it_matters(policy):
    a, out = np.full((9, 1), 1e4), np.full((9, 9), 1e30, np.float32)
    with pytest.raises(RangeError, match="alpha = 1e-46 is too small for FP32"):
        gemm(a, a.T, range_policy=policy, alpha=1e-46, out=out)
    with pytest.raises(RangeError, match="beta = 1e-46 is too small for FP32"):
        gemm(0 * a, a.T, range_policy=policy, beta=1e-46, out=out)
    assert (gemm(a, a.T, range_policy=policy, alpha=1e-46, beta=1, out=out) == 1e30).all()
    assert (gemm(a, a.T, range_policy=policy, beta=1e-46, out=out) == 1e8).all()
    assert not gemm(a, a.T, range_policy="ignore", alpha=1e-46).any()


@pytest.mark.parametrize("scheme", WIDE_SCHEMES)
@pytest.mark.parametrize("engine", ["cube", "cube-rz", "h100"])
def test_a_sum_that_overflows_fp32_is_an_error(scheme, engine):
    options = {"scheme": scheme, "engine": engine}
    a, out = np.float32([[1], [np.inf], [1e30]]), np.full((3, 3), 7, np.float32)
    with pytest.raises(RangeError, match=r"the sum for c\[2, 2\] overflows FP32"):
        gemm(a, a.T, **options, out=out)
    assert (out == 7).all()
    with pytest.raises(RangeError, match="the sum for c overflows FP32"):
        gemm(a[2], a[2], **options)
    cancelling = np.float32([1, -1] * 8) * 2**126
    assert gemm(cancelling, np.ones(16, np.float32), **options) == 0


@pytest.mark.parametrize("scheme", WIDE_SCHEMES)
def test_small_entries_of_any_words_warn_where_they_matter(scheme):
    a = np.float32([1, 1.23e-42])
    with pytest.warns(RangeWarning, match=r"rests on a\[1\] = 1.23e-42"):
        gemm(a, np.float32([0, 1e30]), scheme=scheme)
    assert gemm(a, np.float32([1, 1]), scheme=scheme) == 1


def test_wide_words_raise_and_warn_as_the_reference_does(rng):
    def outcome(multiply, *operands, **options):
        with collected_range_warnings() as collected:
            try:
                multiply(*operands, **options)
            except RangeError:
                return "error"
        return len(collected)

    outcomes = []
    for _ in range(150):
        a = scattered(rng, (3, 4), *[(-149, -100), (-149, 0), (0, 70)][rng.integers(3)], 0.3)
        b = scattered(rng, (4, 2), 0, 70, 0.5)
        options = {"scheme": rng.choice(WIDE_SCHEMES), "engine": rng.choice(["cube", "cube-rz"])}
        outcomes.append(outcome(reference.gemm, a, b, **options))
        out = np.empty((3, 2), np.float32) if rng.random() < 0.5 else None
        assert outcome(gemm, a, b, **options, out=out) == outcomes[-1]
    assert min(map(outcomes.count, ("error", 0, 1))) >= 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "call",
    [
        lambda **options: gemm([1e-12], [1], **options),
        lambda **options: gemm([7e4], [1], scale_exponent=6, **options),
        lambda **options: gemm([1, 1e-20], [0, 1], scale_exponent=6, **options),
        lambda **options: gemm([1e300], [1], **options),
        lambda **options: gemm([1e-50], [1e30], **options),
        lambda **options: gemm([1e4], [1e4], alpha=1e-46, **options),
        lambda **options: gemm([1e30], [1e30], scheme="bf16x3", **options),
        lambda **options: hgemm([300], [300], **options),
        lambda **options: split([7e4], **options),
        lambda **options: round_to([7e4], "fp16", **options),
    ],
)
def test_every_range_message_names_the_way_to_the_published_bits(call):
    with pytest.raises((RangeError, RangeWarning), match='range_policy="ignore" for the published'):
        call()
    call(range_policy="ignore")
