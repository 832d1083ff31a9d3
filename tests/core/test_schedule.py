"""Partitioning a product into tasks."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgemmcube import Blocking
from sgemmcube._core.scheduling.routes import Shape
from sgemmcube._core.scheduling.schedule import (
    MAX_KEPT_WORDS,
    MAX_SLICE_MULTIPLY_ADDS,
    MAX_TASK_ENTRIES,
    make_schedule,
    shape_to_schedule,
    worthwhile_threads,
)
from sgemmcube._kernels.constants import MAX_WORDS_OF_ROWS, Route
from sgemmcube.ascend import ASCEND_910A, feasible_blockings

sizes = st.integers(1, 300) | st.integers(1, 10**6)


def schedule(m, k, n, threads=2, items=1, termwise=True):
    return make_schedule(Shape((items,), m, k, n), Blocking(), threads, termwise)


@given(
    sizes, sizes, sizes, st.sampled_from(list(feasible_blockings(ASCEND_910A))), st.integers(1, 64)
)
def test_buffers_stay_within_the_blocking(m, k, n, blocking, threads):
    plan = make_schedule(Shape((), m, k, n), blocking, threads, True)
    assert all(size > 0 and size % 16 == 0 for size in plan[:7])
    assert plan.height <= blocking.bm
    assert plan.width <= blocking.bn
    assert plan.slice_depth <= plan.block_depth <= blocking.bk
    assert plan.height * plan.group_depth + 2 * plan.slice_depth * plan.width <= 524_288
    assert 1 <= plan.threads <= threads


@given(sizes, sizes, sizes, st.sampled_from(Route), st.integers(1, 8), st.booleans())
def test_the_shape_to_schedule_has_the_same_schedule(m, k, n, route, threads, may_keep_b):
    shape = Shape((), min(m, 16) if route == Route.FEW_ROWS else m, k, n)
    how = Blocking(), threads, True, may_keep_b, route
    assert make_schedule(shape_to_schedule(shape, route), *how) == make_schedule(shape, *how)


def test_the_papers_case_keeps_a_whole_group_resident():
    plan = schedule(2816, 2816, 2816)
    assert (plan.height, plan.block_depth, plan.group_depth) == (176, 64, 44 * 64)
    assert plan.resident


@given(sizes, sizes, sizes, st.integers(1, 8))
def test_kept_words_are_bounded_and_lie_in_whole_blocks(m, k, n, threads):
    plan = make_schedule(Shape((), m, k, n), Blocking(), threads, True, may_keep_b=True)
    if plan.keeps_b:
        assert math.ceil(plan.task_width / plan.width) * plan.width * k <= MAX_KEPT_WORDS
        assert plan.tail_width == plan.task_width or plan.tail_width % plan.width == 0


def test_b_is_kept_only_where_allowed_and_reused():
    def keeps_b(m, allowed):
        return make_schedule(Shape((), m, 2816, 2816), Blocking(), 2, True, allowed).keeps_b

    assert [keeps_b(2816, True), keeps_b(2816, False), keeps_b(352, True)] == [True, False, False]


def test_few_block_rows_still_give_both_cores_work():
    columns, groups = schedule(16, 2000, 4096), schedule(16, 65536, 16)
    assert (columns.threads, columns.share_groups) == (2, False)
    assert columns.tail_width < columns.task_width
    assert (groups.threads, groups.share_groups) == (2, True)
    assert schedule(16, 16, 16, items=10_000).threads == 2


def test_one_running_sum_cannot_be_shared():
    assert schedule(16, 65536, 16, termwise=False).threads == 1


@pytest.mark.parametrize(("side", "threaded"), [(16, False), (100, False), (256, True)])
def test_only_large_products_are_worth_threads(side, threaded):
    assert (worthwhile_threads(Shape((), side, side, side)) > 1) == threaded


@given(st.integers(1, 16), sizes, sizes, st.integers(1, 64))
def test_a_slice_of_few_rows_fits_the_kernel(m, k, n, threads):
    plan = make_schedule(Shape((), m, k, n), Blocking(), threads, True, True, Route.FEW_ROWS)
    assert plan.slice_depth % 16 == 0
    assert 0 < m * plan.slice_depth <= MAX_WORDS_OF_ROWS
    assert plan.height >= m
    assert not plan.keeps_b


@given(sizes, sizes)
def test_a_task_of_one_step_is_short_enough_for_ctrl_c(m, n):
    plan = make_schedule(Shape((), m, 16, n), Blocking(), 1, True, True, Route.ONE_STEP)
    assert plan.height * (plan.task_width - 16) <= MAX_TASK_ENTRIES


@given(sizes, sizes, sizes, st.integers(1, 9), st.sampled_from([16, 64, 128, 4096]))
def test_any_other_slice_is_short_enough_for_ctrl_c(m, k, n, terms, bk):
    shape, blocking = Shape((), m, k, n), Blocking(1024, bk, 1024, device=None)
    routes = [Route.PACKED, Route.FEW_ROWS] if m <= 16 and terms == 3 else [Route.PACKED]
    for route in routes:
        plan = make_schedule(shape, blocking, 1, True, False, route, terms)
        work = min(m, plan.height) * plan.slice_depth * plan.width
        assert 0 < work * terms <= MAX_SLICE_MULTIPLY_ADDS
