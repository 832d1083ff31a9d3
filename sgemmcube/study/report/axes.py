"""Scales, ticks, and the names beside the points of a panel that is too full for a legend."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from sgemmcube.study.columns import Scale
from sgemmcube.study.experiment import Panel
from sgemmcube.study.table import Cell, Numbers, Table

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# As fractions of the panel's height or width
_LINE_HEIGHT, _INDENT, _RIGHT_MARGIN = 0.052, 0.02, 0.17


def scale_x(axes: Axes, scale: Scale, values: Sequence[Cell], across: int) -> None:
    """Scale the x axis of drawn data. It shares the figure's width among `across` panels."""
    most_ticks = {1: 13, 2: 7}.get(across, 5)
    if scale == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(most_ticks + 1, steps=[1, 2, 5, 10], integer=True))
        return
    axes.set_xscale("log")
    if scale == "log":
        _tick(axes.xaxis, LogLocator(), _power_of_ten if axes.get_xlim()[1] > 1e5 else _plain)
        return
    sizes = sorted(int(value) for value in values if value is not None)
    if len(sizes) > 13:  # keep the doublings of the smallest
        sizes = [size for size in sizes if math.log2(size / sizes[0]).is_integer()]
    crowded = {after for before, after in pairwise(sizes) if after < 1.15 * before}
    sizes = [size for size in sizes if size not in crowded]
    _tick(axes.xaxis, FixedLocator(sizes[:: math.ceil(len(sizes) / most_ticks)]), _plain)


def scale_y(axes: Axes, scale: Scale, headroom: float, limits: tuple[float, float] | None) -> None:
    """Scale the y axis of drawn data, and leave the share `headroom` of it free at the top."""
    axes.set_yscale("linear" if scale == "linear" else "log")
    lowest, highest = limits or axes.get_ylim()
    enlargement = 1 / (1 - headroom)
    if scale == "linear":
        axes.set_ylim(lowest, lowest + (highest - lowest) * enlargement)
        return
    decades = math.log10(highest / lowest) * enlargement
    axes.set_ylim(lowest, lowest * 10**decades)
    multiples = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 2.7 else (1,)
    locator = LogLocator(subs=multiples, numticks=12)
    _tick(axes.yaxis, locator, _power_of_ten if lowest < 1e-3 else _plain)


def _tick(axis: Axis, locator: Locator, text: Callable[[float], str]) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))
    axis.set_minor_locator(NullLocator())


def _plain(value: float) -> str:
    return f"{value:g}"


def _power_of_ten(value: float) -> str:
    significand, exponent = f"{value:.1e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if significand == "1.0" else f"{float(significand):g}·{power}"


def name_points(axes: Axes, panel: Panel, table: Table) -> None:
    """Write each point's name to its right, without overlaps. Scale the axes first."""
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + (right - left) * _RIGHT_MARGIN)
    for line in axes.lines:
        if line.get_marker() not in ("", "None"):
            line.set_zorder(4)  # so that no name's white background hides a point
    to_shares = axes.transScale + axes.transLimits
    rows = table.where(**panel.where)
    places = np.column_stack([rows.numbers(panel.x), rows.numbers(panel.y)])
    points = sorted(
        (*to_shares.transform(place), str(row[str(panel.point_names)]))
        for place, row in zip(places, rows.rows, strict=True)
        if np.isfinite(place).all()
    )
    for x, column in groupby(points, key=lambda point: point[0]):
        _, ys, names = zip(*column, strict=True)
        for y, height, name in zip(ys, _spaced_out(np.array(ys)), names, strict=True):
            axes.text(
                x + _INDENT, height, name, size=7.5, va="center", transform=axes.transAxes,
                bbox={"color": "white", "pad": 0.3},
            )  # fmt: skip
            leader = (x + 0.3 * _INDENT, x + 0.9 * _INDENT), (y, height)
            axes.plot(*leader, color="#999999", linewidth=0.6, transform=axes.transAxes)


def _spaced_out(heights: Numbers) -> Numbers:
    """Space sorted heights a line of text apart: the mean of pushing all up and all down."""
    lines = _LINE_HEIGHT * np.arange(len(heights))
    up = np.maximum.accumulate(heights - lines)
    down = np.minimum.accumulate((heights - lines)[::-1])[::-1]
    apart: Numbers = np.maximum((up + down) / 2, _LINE_HEIGHT / 2) + lines
    return apart
