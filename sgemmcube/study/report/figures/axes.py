"""Scales and ticks."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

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

from sgemmcube.study.tables.columns import Scale
from sgemmcube.study.tables.table import Cell

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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
