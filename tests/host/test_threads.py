from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from sgemmcube._host.threads import _libraries, blas_threads, limited_threads


def test_the_least_limit_that_is_held_applies_in_any_order_of_leaving():
    blas = _libraries("blas").lib_controllers[0]
    with threadpool_limits(3, "blas"):
        wide, narrow = blas_threads(2), blas_threads(1)
        for first, second, between in [(wide, narrow, 1), (blas_threads(1), blas_threads(2), 2)]:
            first.__enter__()
            second.__enter__()
            assert blas.num_threads == 1
            first.__exit__(None, None, None)
            assert blas.num_threads == between
            second.__exit__(None, None, None)
            assert blas.num_threads == 3


@pytest.mark.parametrize("limit", [blas_threads, limited_threads])
def test_one_threads_limit_leaves_another_free_to_set_and_lift_its_own(limit):
    blas = _libraries("blas").lib_controllers[0]
    before = blas.num_threads
    if before == 1 or getattr(blas, "threading_layer", None) != "pthreads":
        pytest.skip("it needs a BLAS with one pool of several threads")
    with ThreadPoolExecutor(1) as other:
        with limit(1):
            pass
        theirs = limit(1)
        other.submit(theirs.__enter__).result()
        assert blas.num_threads == 1
        with limit(1):
            other.submit(theirs.__exit__, None, None, None).result()
            assert blas.num_threads == 1
        assert blas.num_threads == before
        with threadpool_limits(1, "blas"):  # the user's own
            assert blas.num_threads == 1
