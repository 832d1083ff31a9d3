"""Choosing a product's route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgemmcube import gemm
from sgemmcube._core import shortcut
from sgemmcube._core.scheduling import dispatch
from sgemmcube._core.scheduling.routes import Shape, choose_route
from sgemmcube._kernels.constants import MAX_TINY_ENTRIES, MAX_TINY_SIDE, Route

CASES = [
    (Shape((), 17, 17, 17), Route.PACKED, False),
    (Shape((), 17, 17, 16), Route.PACKED, False),
    (Shape((), 16, 17, 900), Route.FEW_ROWS, False),
    (Shape((), 900, 17, 15), Route.FEW_ROWS, True),
    (Shape((), 5, 900, 2), Route.FEW_ROWS, True),
    (Shape((), 900, 16, 900), Route.ONE_STEP, False),
    (Shape((), 900, 16, 2), Route.ONE_STEP, True),
    (Shape((8,), 4, 4, 4), Route.TINY_STACK, False),
    (Shape((7,), 4, 4, 4), Route.ONE_STEP, False),
    (Shape((2, 400), 4, 64, 4), Route.TINY_STACK, False),
    (Shape((3, 3), 4, 4, 4), Route.ONE_STEP, False),
    (Shape((400,), 4, 65, 4), Route.FEW_ROWS, False),
    (Shape((400,), 4, 16, 5), Route.ONE_STEP, False),
    (Shape((400,), 8, 2, 9), Route.ONE_STEP, False),
    (Shape((), 1, 256, 1), Route.DOTS, False),
    (Shape((), 1, 255, 1), Route.FEW_ROWS, False),
    (Shape((4,), 1, 65, 1), Route.DOTS, False),
    (Shape((4,), 1, 64, 1), Route.TINY_STACK, False),
]
sizes = st.integers(1, 20) | st.integers(1, 10**6)
shapes = st.builds(Shape, st.lists(sizes, max_size=3).map(tuple), sizes, sizes, sizes)


@pytest.mark.parametrize(("shape", "route", "transposed"), CASES)
def test_the_route_follows_the_shape(shape, route, transposed):
    assert choose_route(shape, 64, may_go_unpacked=True) == (route, transposed)
    assert choose_route(shape, 64, may_go_unpacked=False)[0] == Route.PACKED


@pytest.mark.parametrize(
    ("shape", "route", "transposed"),
    [
        (Shape((), 500, 64, 300), Route.PACKED, True),
        (Shape((), 500, 4, 4), Route.ONE_STEP, True),
        (Shape((), 4, 4, 500), Route.ONE_STEP, False),
        (Shape((), 8, 64, 500), Route.FEW_ROWS, False),
    ],
)
def test_vectors_run_along_the_columns_of_a_column_major_c(shape, route, transposed):
    assert choose_route(shape, 64, True, by_columns=True) == (route, transposed)


def test_the_cases_cover_every_route():
    assert {route for _, route, _ in CASES} == set(Route)


def test_blocks_too_deep_for_ctrl_c_keep_dots_off_their_route():
    routes = [choose_route(Shape((), 1, 2**20, 1), bk, True)[0] for bk in (2**16, 2**17)]
    assert routes == [Route.DOTS, Route.FEW_ROWS]


@given(shapes, st.sampled_from([16, 64, 4096]))
def test_a_route_gets_only_shapes_that_its_buffers_hold(shape, bk):
    route, transposed = choose_route(shape, bk, may_go_unpacked=True)
    _, m, k, n = shape
    is_tiny = max(m, n) <= MAX_TINY_SIDE and m * n <= MAX_TINY_ENTRIES and k <= bk
    assert {
        Route.PACKED: True,
        Route.FEW_ROWS: (n if transposed else m) <= 16,
        Route.ONE_STEP: k <= 16,
        Route.TINY_STACK: is_tiny and not transposed,
        Route.DOTS: m == n == 1 and not transposed,
    }[route]


@pytest.mark.parametrize(("shape", "route", "_"), CASES)
def test_the_way_of_calling_does_not_change_the_route(monkeypatch, shape, route, _):
    taken, program = [], dispatch.Program

    def recording(plan, schedule, double_buffered):
        taken.append(schedule.route)
        return program(plan, schedule, double_buffered)

    monkeypatch.setattr(dispatch, "Program", recording)
    stack, m, k, n = shape
    a, b = np.ones((*stack, m, k), "f4"), np.ones((k, n), "f4")
    calls = [{}, {"alpha": 1}, {"alpha": 2.0}, {"out": np.empty((*stack, m, n), "f4")}]
    for options in calls:
        dispatch.make_program.cache_clear()
        shortcut._prepare.cache_clear()
        gemm(a, b, **options)
    assert taken == [route] * len(calls)


@given(shapes, st.sampled_from([16, 64, 4096]))
def test_shifted_operands_take_only_the_routes_that_apply_shifts(shape, bk):
    route, _ = choose_route(shape, bk, may_go_unpacked=True, shifted=True)
    assert route in (Route.PACKED, Route.FEW_ROWS, Route.ONE_STEP)
