"""Drawing the figure of any experiment from its table and its panels.

Margins are fixed and ticks are plain text: matplotlib's automatic layout and its typesetting of
powers would take longer than most experiments.
"""

import io
import math
from collections import Counter
from itertools import cycle
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgemmcube.study.columns import COLUMNS, label_of, name_of
from sgemmcube.study.experiment import KINDS, Panel, Result
from sgemmcube.study.report.axes import name_points, scale_x, scale_y
from sgemmcube.study.report.styles import (
    DASHES,
    LINES_ONLY,
    NEUTRAL,
    OTHERS,
    RC,
    SCALE_DASHES,
    SERIES,
)
from sgemmcube.study.table import Cell, Numbers, Table, TableRow

Legend = dict[str, dict[str, Any]]
"""The style of each entry, by its text."""

_DPI = 110
# In inches
_WIDTH, _PANEL_HEIGHT = 10.0, 2.7
_LEFT, _RIGHT, _TOP, _BOTTOM, _LEGEND_LINE = 1.0, 0.25, 1.0, 0.7, 0.24
_GAP_ACROSS, _GAP_SHARED, _GAP_DOWN = 0.9, 0.3, 0.85
_CHARACTER = 0.085

_OVERFLOWS = "overflows"
_OVERFLOW_STRIP = 0.14
"""The share of a panel's height, at its top, that is kept for the marks of overflow."""


def render(result: Result) -> bytes:
    """Return the figure as a PNG file, whatever style the user's matplotlibrc asks for."""
    file = io.BytesIO()
    with matplotlib.style.context(["default", RC]):
        draw(result).savefig(file, format="png", pil_kwargs={"compress_level": 3})
    return file.getvalue()


def draw(result: Result) -> Figure:
    """Draw each panel, with one legend below them all."""
    experiment, table = result.experiment, result.table
    panels = [panel for panel in experiment.panels if table.where(**panel.where).rows]
    across = min(experiment.across, len(panels))
    down = math.ceil(len(panels) / across)
    shared = len({panel.y for panel in panels}) == 1 and not panels[0].heat_map
    y_axis_owners: dict[tuple[float, float] | None, Axes] = {}
    figure = Figure(dpi=_DPI)
    legend: Legend = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, index + 1, sharey=y_axis_owners.get(panel.y_limits))
        if shared:
            y_axis_owners.setdefault(panel.y_limits, axes)
        (_draw_heat_map if panel.heat_map else _draw_series)(axes, panel, table, legend)
        axes.set_title(
            panel.title + (f": {COLUMNS[panel.heat_map].label}" if panel.heat_map else ""), y=1
        )
        axes.set_xlabel(panel.x_label or COLUMNS[panel.x].label)
        if shared and index % across:
            axes.tick_params(labelleft=False)
        else:
            axes.set_ylabel(COLUMNS[panel.y].label)
    for panel, axes in zip(panels, figure.axes, strict=True):
        if not panel.heat_map:
            scale_x(axes, COLUMNS[panel.x].scale, table.distinct(panel.x), across)
            if not shared or axes in y_axis_owners.values():
                headroom = _OVERFLOW_STRIP if _OVERFLOWS in legend and not panel.y_limits else 0
                scale_y(axes, panel.y_scale or COLUMNS[panel.y].scale, headroom, panel.y_limits)
        if panel.point_names:
            name_points(axes, panel, table)

    _lay_out(figure, down, across, _GAP_SHARED if shared else _GAP_ACROSS, legend)
    inches = figure.dpi_scale_trans
    for text, drop, style in (
        (experiment.title, 0.3, {"size": 13, "weight": "bold"}),
        (KINDS[experiment.kind], 0.54, {"color": "#555555"}),
    ):
        figure.text(_LEFT, figure.get_figheight() - drop, text, style, transform=inches)
    return figure


def _lay_out(figure: Figure, down: int, across: int, gap: float, legend: Legend) -> None:
    lines = 0
    if legend:
        entry_width = 0.65 + _CHARACTER * max(map(len, legend))
        lines = math.ceil(len(legend) / (_WIDTH // entry_width))
        texts = sorted(legend, key=lambda text: text == _OVERFLOWS)
        handles = [Line2D([], [], label=text, **legend[text]) for text in texts]
        figure.legend(handles=handles, loc="lower center", ncols=math.ceil(len(legend) / lines))
    bottom = _BOTTOM + _LEGEND_LINE * lines
    panel_height = _PANEL_HEIGHT if down > 1 else 1.25 * _PANEL_HEIGHT
    height = _TOP + down * panel_height + (down - 1) * _GAP_DOWN + bottom
    figure.set_size_inches(_WIDTH, height)
    figure.subplots_adjust(
        left=_LEFT / _WIDTH,
        right=1 - _RIGHT / _WIDTH,
        bottom=bottom / height,
        top=1 - _TOP / height,
        wspace=gap * across / (_WIDTH - _LEFT - _RIGHT - (across - 1) * gap),
        hspace=_GAP_DOWN / panel_height,
    )


def _draw_series(axes: Axes, panel: Panel, table: Table, legend: Legend) -> None:
    def name(row: TableRow) -> Cell:
        return row[panel.colour] or row["method"]

    names = dict.fromkeys(map(name, table.rows))
    styles = dict(zip((n for n in names if n not in SERIES), cycle(OTHERS))) | SERIES
    series: dict[tuple[Cell, Cell], list[TableRow]] = {}
    for row in table.where(**panel.where).rows:
        variant = row[panel.line_style] if panel.line_style else None
        series.setdefault((name(row), variant), []).append(row)

    overflows = []
    for (label, variant), rows in series.items():
        colour, marker = styles[label]
        x, y = (Table(rows).numbers(column) for column in (panel.x, panel.y))
        horizontal = bool(np.isnan(x).all())
        curve = horizontal or not LINES_ONLY.isdisjoint((label, variant))
        dashes = SCALE_DASHES.get(variant) or DASHES.get(label, "-")
        style: dict[str, Any] = {
            "color": colour,
            "marker": "" if curve else marker,
            "linestyle": dashes if curve or panel.joined else "",
            # Hollow, so that series which coincide all stay in sight.
            "markerfacecolor": "none",
            "zorder": 3 if label in DASHES else 2.5 if label == "termwise" else 2,
        }
        if not curve and not panel.joined:
            style["markersize"] = 4 if len(rows) > 20 else 7
        if horizontal:
            axes.axhline(y[0], **style)
        else:
            axes.plot(x, y, markevery=1 + len(x) // 45 if panel.joined else 1, **style)
        if panel.band:
            lower, upper = map(Table(rows).numbers, panel.band)
            axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        suffix = ""
        if panel.line_style and variant is not None:
            suffix = f", {name_of(panel.line_style, variant)}"
        legend[label_of(label) + suffix] = style
        if np.isinf(y).any():
            overflows.append((x[np.isinf(y)], colour))

    if panel.band:
        axes.update_datalim([(axes.dataLim.x0, 0)])  # from zero, so that a band is not exaggerated
    for text, value in panel.guides.items():
        legend[text] = {"color": SERIES.get(text, NEUTRAL)[0], "linestyle": ":"}
        axes.axhline(value, **legend[text])
    _mark_overflows(axes, overflows, legend)


def _mark_overflows(axes: Axes, overflows: list[tuple[Numbers, str]], legend: Legend) -> None:
    """A series has no point where it overflowed. Say so, in a strip along the top of the panel."""
    style: dict[str, Any] = {"marker": "*", "markersize": 7, "linestyle": "", "mew": 0}
    taken: Counter[float] = Counter()
    for places, colour in overflows:
        heights = [0.97 - 0.04 * taken[x] for x in places]
        axes.plot(places, heights, color=colour, transform=axes.get_xaxis_transform(), **style)
        taken.update(places)
        legend[_OVERFLOWS] = {**style, "color": NEUTRAL[0]}


def _draw_heat_map(axes: Axes, panel: Panel, table: Table, _: Legend) -> None:
    assert panel.heat_map
    top = table.numbers(panel.heat_map).max()  # of all panels, so that their shades compare
    table = table.where(**panel.where)
    xs, ys = (np.unique(table.numbers(column)) for column in (panel.x, panel.y))
    cells = np.full((len(ys), len(xs)), np.nan)
    for x, y, value in zip(*map(table.numbers, (panel.x, panel.y, panel.heat_map)), strict=True):
        column, row = int(np.searchsorted(xs, x)), int(np.searchsorted(ys, y))
        cells[row, column] = value
        colour = "white" if value > 0.6 * top else "black"
        axes.text(column, row, f"{value:.1f}", ha="center", va="center", size=9, color=colour)
    axes.imshow(cells, "Blues", vmin=0, vmax=top, origin="lower", aspect="auto")
    axes.set_xticks(range(len(xs)), [f"{x:.0f}" for x in xs])
    axes.set_yticks(range(len(ys)), [f"{y:.0f}" for y in ys])
    axes.grid(visible=False)
