"""How each series looks. A method keeps its colour in every figure."""

from sgemmcube.study.table import Cell
from sgemmcube.study.trials.methods import GENERIC, KUNPENG

# Mostly Okabe and Ito's and Paul Tol's colours, which readers with colour blindness tell apart.
_BLACK, _GREY, _BLUE, _SKY = "#000000", "#888888", "#0072b2", "#56b4e9"
_ORANGE, _GREEN, _RED, _PINK = "#e69f00", "#009e73", "#d55e00", "#cc79a7"
_INDIGO, _WINE, _OLIVE, _TEAL = "#332288", "#882255", "#999933", "#44aa99"
_PURPLE, _BROWN, _ROSE, _SAND = "#aa33dd", "#8c510a", "#ee3377", "#c9b23c"
_FOREST, _SLATE, _LIME, _CRIMSON = "#117733", "#557799", "#77bb22", "#cc1122"
_RUST, _MINT, _NAVY, _CORAL, _GOLD = "#aa4400", "#33bb99", "#223366", "#ee6677", "#aa8800"
_CHARCOAL, _SILVER = "#555555", "#aaaaaa"

NEUTRAL = _GREY, ""

SERIES: dict[Cell, tuple[str, str]] = {
    # Methods. "cube", "chain" and "fp16x3" are all termwise, and "fp16x1" is an HGEMM.
    KUNPENG: (_BLACK, "x"),
    GENERIC: (_SILVER, "1"),
    "SGEMM": (_CHARCOAL, "+"),
    "HGEMM, FP16 out": (_RED, "v"),
    "HGEMM, FP32 out": (_PINK, "^"),
    "termwise": (_BLUE, "o"),
    "elementwise": (_ORANGE, "s"),
    "reordered": (_GREEN, "D"),
    "rescale": (_PURPLE, "+"),
    "termwise, no groups": (_SKY, "^"),
    "cube": (_BLUE, "o"),
    "cube-rz": (_ROSE, "s"),
    "sequential": (_TEAL, "D"),
    "v100": (_BROWN, "v"),
    "a100": (_LIME, "^"),
    "h100": (_INDIGO, "P"),
    "mi200": (_OLIVE, "X"),
    "mi300x": (_RUST, "<"),
    "chain": (_BLUE, "o"),
    "tree": (_MINT, "^"),
    "fused": (_NAVY, "v"),
    "fused toward zero": (_CORAL, "s"),
    "fused with flushing": (_GOLD, "D"),
    "fp16x3": (_BLUE, "o"),
    "fp16x1": (_PINK, "^"),
    "fp16x2": (_SAND, "v"),
    "fp16x4": (_SLATE, "s"),
    "fp16x3-rz": (_CRIMSON, "P"),
    "bf16x3": (_FOREST, "D"),
    "bf16x6": (_WINE, "X"),
    # Limits
    "paper's bound": NEUTRAL,
    "sharp bound": NEUTRAL,
    "its first-order form": (_BLACK, ""),
    "ceiling": NEUTRAL,
    "formula": NEUTRAL,
}
"""The colour and the marker of each series that has a fixed style."""

OTHERS = tuple(zip((_INDIGO, _ROSE, _TEAL, _BROWN, _LIME, _SLATE, _OLIVE), "osD^vPX", strict=True))
"""The colours and markers that all other series take in turn."""

DASHES: dict[Cell, str] = {
    GENERIC: ":",
    "SGEMM": "--",
    "reordered": ":",
    "termwise, no groups": "--",
    "rescale": "--",
    "sharp bound": "--",
    "its first-order form": ":",
}
"""Dashes for series that often cover another's line, so that the other shows through."""

SCALE_DASHES: dict[Cell, str] = {0: ":", 6: "--", 12: "-"}
"""The dashes of one method's lines, by s_b."""

LINES_ONLY = frozenset({"formula", "ceiling", "paper's bound", "sharp bound"})
"""Series that are drawn as lines with no markers, even in a panel of unjoined points."""

RC = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}
