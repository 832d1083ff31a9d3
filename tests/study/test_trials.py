import math
import multiprocessing
import pickle
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube import analysis
from sgemmcube._host.machine import blas_info
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.methods._catalog import METHODS
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.measures import error_function
from sgemmcube.study.trials.methods import (
    ALL_OF_K,
    ELEMENTWISE,
    HGEMMS,
    LOCAL_SGEMM,
    SGEMMS,
    TERMWISE,
    TrialMethod,
    under_reading,
)
from sgemmcube.study.trials.runner import Runner
from sgemmcube.study.trials.trial import Trial, run_trial

CASES = [Inputs("signed", k=1024), Inputs("non-negative", k=704)]


class Serial(Executor):
    def __init__(self):
        self.trials = []

    def submit(self, function, trial):
        self.trials.append(trial)
        future = Future()
        future.set_result(function(trial))
        return future


def errors(executor, seed=0):
    return Runner(executor, seed).errors(CASES, [LOCAL_SGEMM, TERMWISE])


@pytest.mark.parametrize(
    "pool",
    [
        lambda: ThreadPoolExecutor(4),
        pytest.param(
            lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["threads", "processes"],
)
def test_every_executor_gives_the_errors_of_a_serial_run(pool):
    with threadpool_limits(1):
        serial = errors(Serial())
    with pool() as executor:
        assert errors(executor) == serial


def test_a_row_sums_up_five_different_draws():
    row = errors(Serial(), seed=7)[1]
    expected = []
    for repetition in range(5):
        a, b = CASES[0].draw(7, repetition)
        exact = a.astype(np.float64) @ b.astype(np.float64)
        expected.append(np.linalg.norm(sgemmcube.gemm(a, b) - exact) / np.linalg.norm(exact))
    assert len(set(expected)) == 5
    summary = [row["error"], row["error_min"], row["error_max"]]
    np.testing.assert_allclose(summary, [np.mean(expected), min(expected), max(expected)], 1e-6)


def test_another_seed_draws_other_matrices():
    assert not np.array_equal(CASES[0].draw(0, 1)[0], CASES[0].draw(1, 0)[0])


def test_an_error_is_measured_once_whatever_its_labels():
    executor = Serial()
    runner = Runner(executor)
    first = runner.errors(CASES[:1], [TERMWISE])
    again = runner.errors(CASES[:1], [TERMWISE.varied(scale_exponent=12), LOCAL_SGEMM])
    assert [trial.methods for trial in executor.trials] == [(TERMWISE,)] * 5 + [(LOCAL_SGEMM,)] * 5
    assert again[0] == {**first[0], "scale_exponent": 12}


def test_a_trial_can_be_pickled_for_a_worker():
    methods = (*SGEMMS, *HGEMMS, under_reading(TERMWISE, "per group"), TrialMethod(METHODS["xla"]))
    trial = Trial(Inputs("signed", 8, 64, 8), methods, "error", 0, 0)
    copy = pickle.loads(pickle.dumps(trial))
    assert (copy, hash(copy)) == (trial, hash(trial))
    assert run_trial(copy) == run_trial(trial)


def test_a_failed_trial_cancels_those_that_wait():
    futures = []

    class Failing(Executor):
        def submit(self, function, trial):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(MemoryError())
            return futures[-1]

    with pytest.raises(MemoryError):
        errors(Failing())
    assert [future.cancelled() for future in futures] == [False] + [True] * 9


def test_overflow_is_a_result():
    trial = Trial(Inputs("signed", k=64, offset_exponent=20), (*HGEMMS, TERMWISE), "error", 0, 0)
    assert run_trial(trial)[0] == [math.inf] * 3


def test_the_blas_keeps_one_thread_until_the_last_trial_leaves():
    if blas_info()["threads"] is None:
        pytest.skip("this BLAS has no thread limit")
    entered, may_leave = threading.Event(), threading.Event()

    def first_in_and_first_out():
        with one_blas_thread():
            entered.set()
            may_leave.wait()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        other = pool.submit(first_in_and_first_out)
        entered.wait()
        with one_blas_thread():
            may_leave.set()
            other.result()
            assert blas_info()["threads"] == 1
        assert blas_info()["threads"] == 2


@pytest.mark.parametrize(
    ("method", "mode", "blocking"),
    [
        (TERMWISE, "termwise", None),
        (under_reading(ELEMENTWISE, "per block"), "elementwise", None),
        (under_reading(TERMWISE, "per group"), "termwise", {"bk": 2816, "n_fused": 1}),
        (TERMWISE.with_blocks(ALL_OF_K, n_fused=1), "termwise", {"bk": 6016, "n_fused": 1}),
    ],
)
def test_a_method_is_the_call_that_it_names(method, mode, blocking):
    a, b = Inputs("signed", 8, 6001, 8).draw(0, 0)
    blocking = blocking and sgemmcube.Blocking(**blocking, device=None)
    expected = sgemmcube.gemm(a, b, mode, blocking=blocking)
    np.testing.assert_array_equal(method.multiply(a, b), expected)


@pytest.mark.parametrize(("name", "lowest"), [("signed", -(2.0**-5)), ("non-negative", 0)])
def test_the_paper_s_distributions_fill_their_range_and_every_bit(name, lowest):
    for x in Inputs(name, offset_exponent=-5).draw(0, 0):
        assert x.dtype == np.float32
        np.testing.assert_allclose([x.min(), x.max()], [lowest, 2.0**-5], atol=1e-5)
        assert np.mean(x.view(np.uint32) & 1) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("rows", [128, 32])
def test_the_measures_are_the_library_s_on_the_whole_or_a_corner(rows):
    a, b = Inputs("cancelling", k=64).draw(0, 0)
    left, right = a[:rows], b[:, :rows]
    c, exact = sgemmcube.gemm(left, right), analysis.exact_product(left, right)
    expected = {
        "error": analysis.relative_error(c, exact),
        "componentwise_error": analysis.componentwise_error(c, left, right),
        "entrywise_error": analysis.entrywise_error(c, exact),
    }
    assert {name: error_function(name, a, b)(c) for name in expected} == pytest.approx(
        expected, 1e-3
    )


@pytest.mark.parametrize("measure", ["error", "componentwise_error", "entrywise_error"])
def test_no_bit_of_an_error_depends_on_the_order_in_which_the_blas_sums(measure):
    a, b = Inputs("signed", 64, 1000, 64).draw(0, 0)
    c = sgemmcube.gemm(a, b)
    assert error_function(measure, a, b)(c) == error_function(measure, a[:, ::-1], b[::-1])(c)


def test_cancelling_sums_cancel():
    a, b = (x.astype(np.float64) for x in Inputs("cancelling", k=256).draw(0, 0))
    assert 0 < np.max(np.abs(a @ b) / (np.abs(a) @ np.abs(b))) < 2.0**-18


@pytest.mark.parametrize(("k", "lost_additions"), [(16, 15), (64, 18), (1024, 33)])
def test_adversarial_input_loses_half_an_ulp_in_every_addition(k, lost_additions):
    a, b = Inputs("adversarial", k=k).draw(0, 0)
    assert analysis.advise(a, b).safe
    # Dropping low·low costs four more, and rounding each low word two.
    error = analysis.componentwise_error(sgemmcube.gemm(a, b), a, b)
    assert error * 2**24 == pytest.approx(lost_additions + 8, rel=0.01)
