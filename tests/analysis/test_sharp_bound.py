import pytest

from sgemmcube import Blocking
from sgemmcube.analysis import TAU, error_coefficient, gamma, sharp_error_coefficient

MODES = ("termwise", "elementwise", "reordered")


def unlimited(bk, n_fused):
    return Blocking(bk=bk, n_fused=n_fused, device=None)


@pytest.mark.parametrize(
    ("k", "blocking", "depths"),
    [
        (0, None, (0, 0, 0)),
        (0, unlimited(16, None), (0, 0, 0)),
        (1, None, (2, 2, 2)),
        (17, None, (18, 18, 18)),
        (65, None, (21, 23, 21)),
        (2816, None, (63, 149, 63)),
        (2817, None, (64, 152, 64)),
        (28160, None, (72, 1337, 459)),
        (28160, unlimited(64, None), (459, 1337, 459)),
        (2816, unlimited(2816, 1), (192, 192, 192)),
    ],
)
def test_the_coefficient_is_default_at_the_depth_of_each_mode(k, blocking, depths):
    found = [sharp_error_coefficient(k, mode, blocking=blocking) for mode in MODES]
    expected = [TAU + gamma(depth) * (1 + 2**-11) ** 2 * (1 + 2**-10) for depth in depths]
    assert found == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize("blocking", [None, unlimited(16, 1), unlimited(4096, None)])
def test_it_rises_with_k_and_stays_below_the_papers(blocking):
    sharp = [sharp_error_coefficient(k, blocking=blocking) for k in range(3000)]
    assert sharp == sorted(sharp)
    assert all(c < error_coefficient(k) for k, c in enumerate(sharp))


def test_it_outlasts_the_papers():
    assert sharp_error_coefficient(2**24) < 2**-11


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": -1}, ValueError, "negative"),
        ({"k": 2.0}, TypeError, "integer"),
        ({"k": 10**400}, ValueError, "no bound exists"),
        ({"k": 2**30, "mode": "elementwise"}, ValueError, "k = 1073741824"),
        ({"k": 1, "mode": "fused"}, ValueError, "unknown mode 'fused'"),
        ({"k": 1, "blocking": (16, 16, 16)}, TypeError, "must be a Blocking"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        sharp_error_coefficient(**arguments)
