"""Names beside the points of a panel that has too many series for a legend."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from sgemmcube.study.experiment import Panel
from sgemmcube.study.tables.table import Numbers, Table

# As fractions of the panel's height or width
_LINE_HEIGHT, _INDENT, _RIGHT_MARGIN = 0.052, 0.02, 0.17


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
