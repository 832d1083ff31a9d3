from itertools import combinations

import matplotlib.style
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sgemmcube.study.experiment import Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report.drawing import render
from sgemmcube.study.report.styles import SERIES


def texts(figure):
    """Every piece of text that the figure shows, or the legend that holds it."""
    yield from (*figure.texts, *figure.legends)
    for axes in figure.axes:
        yield from (axes.title, *axes.texts)
        for axis in (axes.xaxis, axes.yaxis):
            lowest, highest = axis.get_view_interval()
            index = axis is axes.yaxis
            yield axis.label
            for label in axis.get_ticklabels():
                if lowest <= label.get_position()[index] <= highest:
                    yield label


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_no_text_overlaps_or_leaves_the_figure(figures, name):
    figure = figures[name]
    renderer = FigureCanvasAgg(figure).get_renderer()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        axis.get_tightbbox(renderer)  # which puts its label in place, as rendering would
    boxes = [(item, item.get_window_extent(renderer)) for item in texts(figure)]
    boxes = [(item, box) for item, box in boxes if box.width]
    for item, box in boxes:
        assert figure.bbox.count_contains(box.corners()) == 4, item
    for (first, one), (second, other) in combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)


def test_a_panel_shows_its_rows_in_the_method_s_colour(figures, tables):
    for axes, distribution in zip(figures["error-k"].axes, ("signed", "non-negative"), strict=True):
        lines = {line.get_color(): line for line in axes.lines}
        for method in ("SGEMM", "Kunpeng SGEMM", "termwise", "elementwise", "reordered"):
            rows = tables["error-k"].where(distribution=distribution, method=method)
            expected = rows.numbers("k"), rows.numbers("error")
            np.testing.assert_array_equal(lines[SERIES[method][0]].get_data(), expected)


def test_the_close_ups_separate_the_curves_that_the_claims_compare(figures):
    for axes in figures["exponent"].axes[2:]:
        lowest, highest = np.log(axes.get_ylim())
        at_the_right = {line.get_color(): np.log(line.get_ydata()[-1]) for line in axes.lines}
        termwise, elementwise = (at_the_right[SERIES[m][0]] for m in ("termwise", "elementwise"))
        assert lowest < termwise < elementwise < highest
        assert elementwise - termwise > 0.1 * (highest - lowest)


@pytest.mark.parametrize("name", ["buffering-cpu", "throughput-cpu"])
def test_each_timed_line_has_its_band(figures, name):
    assert all(len(axes.collections) == len(axes.lines) == 2 for axes in figures[name].axes)


def test_overflow_is_marked_and_not_left_out(figures, tables):
    rows = tables["rescale"].where(distribution="shifted", method="termwise", error=np.isinf)
    (marks,) = [line for line in figures["rescale"].axes[0].lines if line.get_marker() == "*"]
    np.testing.assert_array_equal(marks.get_xdata(), rows.numbers("offset_exponent"))


def test_methods_share_a_colour_only_if_they_are_the_same():
    by_colour = {}
    for name, (colour, marker) in SERIES.items():
        if marker:
            by_colour.setdefault(colour, set()).add(name)
    shared = [names for names in by_colour.values() if len(names) > 1]
    assert shared == [{"HGEMM, FP32 out", "fp16x1"}, {"termwise", "cube", "chain", "fp16x3"}]


def test_the_user_s_style_changes_nothing(whole_run, tables):
    with matplotlib.style.context("dark_background"):
        assert (
            render(Result.of(EXPERIMENTS["bound"], tables["bound"].rows))
            == (whole_run[0] / "bound.png").read_bytes()
        )
