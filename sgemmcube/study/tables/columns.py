"""Every column of every table: what it means, and how an axis shows it.

The names are part of format 1 of results.json. Add to them; never change what one means.
"""

from dataclasses import dataclass
from typing import Literal

from sgemmcube.study.tables.table import Cell

Scale = Literal["linear", "log", "sizes"]
"""An axis of sizes is logarithmic, with its ticks at the sizes themselves."""


@dataclass(frozen=True)
class Column:
    """`label` names an axis, and `title` is the pattern that names one value."""

    meaning: str
    label: str = ""
    scale: Scale = "linear"
    title: str = "{}"


_FROBENIUS = "||AB - C|| / ||AB|| in the Frobenius norm, against FP64"
_WORST_ENTRY = "largest |AB - C| / (|A||B|) over the entries"
_WORST_RELATIVE = "largest |AB - C| / |AB| over the entries"
_ACCURATE_EXPONENT = (
    "exponent of A up to which the method has at most twice its error at exponent 0"
)

COLUMNS = {
    # The input
    "distribution": Column("how the entries are drawn"),
    "offset_exponent": Column("the paper's offset exponent e", "offset exponent e", title="e = {}"),
    "cancelled_bits": Column("about how many leading bits of each sum cancel"),
    "phi": Column("the φ of lognormal entries, (rand - 0.5)·exp(φ·randn)", title="φ = {}"),
    "kappa": Column("largest |A||B| / |AB| over the entries and seeds", "κ = |A||B| / |AB|", "log"),
    "m": Column("rows of A", "m", "sizes"),
    "k": Column("columns of A, and rows of B", "k", "sizes"),
    "n": Column("columns of B", "n", "sizes"),
    "growing": Column("which of m, k and n grow", title="growing {}"),
    "size": Column(
        "the value of the sizes that grow; if none is named, of m, k and n", "size", "sizes"
    ),
    # The method
    "method": Column("the way of multiplying; unless a column says otherwise, at the defaults"),
    "scale_exponent": Column("the paper's s_b: low words are scaled by 2^s_b", title="s_b = {}"),
    "engine": Column("the matrix engine"),
    "step": Column("how a Cube adds the 16 products of a step"),
    "cube": Column("the Cube variant: its step, and its reading of Algorithm 1"),
    "scheme": Column("the words, and the products of words that are kept"),
    "products": Column("how many 16-bit products the scheme computes", "16-bit products"),
    "standing": Column("how closely the method's function is known to match its authors' code"),
    "word_format": Column("the format of the words; if the method chooses, its costliest choice"),
    "word_products": Column("how many products of those words the method computes"),
    "cost": Column(
        "word_products, with TF32 counted twice and 8-bit words by half", "cost in FP16 products"
    ),
    "words": Column("the count and format of the products, for each choice made", "products"),
    "lowest_exponent": Column(f"the least {_ACCURATE_EXPONENT}", "from e"),
    "highest_exponent": Column(f"the greatest {_ACCURATE_EXPONENT}", "to e"),
    "except_exponents": Column(
        "exponents inside that range at which the error was more than twice as large", "except"
    ),
    "reading": Column(
        "the reading of Algorithm 1: how often the accumulator starts from zero",
        title="accumulator {}",
    ),
    "drained": Column("how often along k the accumulator is emptied", title="drained {}"),
    "pipeline": Column("how many L1 buffers the blocks of B use", title="{} buffering"),
    "bm": Column("rows of a block of A", "bm", "sizes"),
    "bk": Column("depth of a block", "bk", "sizes", title="bk = {}"),
    "bn": Column("columns of a block of B", "bn", "sizes"),
    # Errors
    "error": Column(f"{_FROBENIUS}: mean over the seeds", "relative error", "log"),
    "error_min": Column(f"{_FROBENIUS}: minimum over the seeds"),
    "error_max": Column(f"{_FROBENIUS}: maximum over the seeds"),
    "error_signed": Column("the mean relative error on the paper's signed entries", "[-1, 1]"),
    "error_non_negative": Column("the mean relative error on non-negative entries", "[0, 1]"),
    **{
        f"error_phi_{phi}": Column(f"the mean relative error at φ = {phi}", f"φ = {phi}")
        for phi in range(5)
    },
    "componentwise_error": Column(f"{_WORST_ENTRY}: mean over the seeds"),
    "componentwise_error_min": Column(f"{_WORST_ENTRY}: minimum over the seeds"),
    "componentwise_error_max": Column(
        f"{_WORST_ENTRY}: maximum over the seeds, or the bound on it", "componentwise error", "log"
    ),
    "entrywise_error": Column(f"{_WORST_RELATIVE}: mean over the seeds"),
    "entrywise_error_min": Column(f"{_WORST_RELATIVE}: minimum over the seeds"),
    "entrywise_error_max": Column(
        f"{_WORST_RELATIVE}: maximum over the seeds, or the bound on it", "entrywise error", "log"
    ),
    "termwise_error": Column("termwise's mean relative error"),
    "elementwise_error": Column("elementwise's mean relative error"),
    "reordered_error": Column("reordered's mean relative error"),
    "gap_closed": Column(
        "(elementwise - reordered) / (elementwise - termwise), of the errors",
        "share of the gap closed",
    ),
    # The split and the bound
    "source": Column("whether the number comes from a formula or was measured"),
    "event": Column("what happens to the exact, unscaled residual"),
    "probability": Column("chance of the event, for a uniform significand", "probability"),
    "bits": Column("-log2 of the split's worst relative error in the binade", "bits retained"),
    "bound": Column("which bound the coefficient belongs to"),
    "coefficient": Column("the bound, as a multiple of |A||B|", "coefficient of |A||B|", "log"),
    # The device
    "block_elements": Column("bm x bk", "bm·bk", "sizes"),
    "block_shape": Column("which range bn / bm lies in"),
    "n_fused": Column(
        "blocks of A that L1 holds: the minimum among the blockings", "N_fused", "log"
    ),
    "fusion_efficiency": Column(
        "the paper's f, the share of L1 in use: the minimum among the blockings", "f"
    ),
    "stationary_bm": Column("the bm that minimises the paper's traffic proxy, at that f"),
    "share_of_best": Column("speed over that of the fastest blocking", "speed / the best"),
    "rank": Column("place among all feasible blockings, fastest first", "rank", "log"),
    "series": Column("which line or set of points the row belongs to"),
    "level": Column("the level of the device's memory"),
    "proxy_intensity": Column("the paper's OI_proxy, in FLOP per byte", "proxy FLOP per byte"),
    "intensity": Column("FP32-equivalent FLOP per byte at the level", "FLOP per byte", "log"),
    "tflops": Column("modelled FP32-equivalent TFLOP/s", "modelled TFLOP/s"),
    "gflops": Column("measured 2mkn / time, in GFLOP/s", "measured GFLOP/s"),
    "gflops_lower_quartile": Column("the lower quartile of the rounds whose median is gflops"),
    "gflops_upper_quartile": Column("the upper quartile of the rounds whose median is gflops"),
}


def name_of(column: str, value: Cell) -> str:
    """Name one value of a column, as in a panel's title."""
    return COLUMNS[column].title.format(value)
