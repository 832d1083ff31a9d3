import math

import pytest

from sgemmcube.ascend import ASCEND_910A, Blocking, feasible_blockings, stationary_bm, traffic_proxy


def test_the_terms_count_the_papers_schedule():
    # One block row for each core, and two groups: B is read once, and C read and written twice.
    m, k, n = 32 * 176, 2 * 44 * 64, 1000
    proxy = traffic_proxy(m, k, n)
    assert (proxy.a_reads, proxy.b_reads) == (m * k, k * n)
    assert proxy.c_reads_and_writes == pytest.approx(4 * m * n)
    assert proxy.intensity == pytest.approx(2 * m * k * n / (4 * proxy.total))


def test_the_ceiling_is_the_lower_of_peak_and_memory():
    assert traffic_proxy(5632, 5632, 5632).ceiling_tflops == ASCEND_910A.peak_tflops
    thin = traffic_proxy(5632, 5632, 16)
    assert thin.ceiling_tflops == pytest.approx(1.2 * thin.intensity)


def test_the_stationary_point_is_where_the_proxy_is_least():
    # With bm * n_fused fixed, f is too.
    blockings = [Blocking(bm, 16, 16, n_fused=30240 // bm) for bm in (48, 80, 96, 112, 144)]
    best = min(blockings, key=lambda blocking: traffic_proxy(4096, 4096, 4096, blocking).total)
    proxy = traffic_proxy(4096, 4096, 4096, best)
    # The term of B falls as 1/bm and that of C rises as bm, so the sum is least where they meet.
    meeting = best.bm * math.sqrt(proxy.b_reads / proxy.c_reads_and_writes)
    assert stationary_bm(best) == pytest.approx(meeting)
    assert abs(best.bm - meeting) < 16


def test_the_stationary_point_always_rounds_up_to_96():
    assert {16 * math.ceil(stationary_bm(each) / 16) for each in feasible_blockings()} == {96}
