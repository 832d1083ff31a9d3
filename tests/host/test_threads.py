from threadpoolctl import threadpool_limits

from sgemmcube._host.threads import _libraries, blas_threads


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
