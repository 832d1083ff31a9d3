"""Every column of every table: what it means, and how an axis shows it.

The names are part of format 1 of results.json. Add to them; never change what one means.
"""

from dataclasses import dataclass
from typing import Literal

from sgemmcube.study.table import Cell

Scale = Literal["linear", "log", "sizes"]
"""An axis of sizes is logarithmic, with its ticks at the sizes themselves."""


@dataclass(frozen=True)
class Field:
    """One column. `label` names an axis, and `title` is the pattern that names one value."""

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
    "distribution": Field("how the entries are drawn"),
    "offset_exponent": Field("the paper's offset exponent e", "offset exponent e", title="e = {}"),
    "cancelled_bits": Field("about how many leading bits of each sum cancel"),
    "phi": Field("the φ of lognormal entries, (rand - 0.5)·exp(φ·randn)", title="φ = {}"),
    "kappa": Field("largest |A||B| / |AB| over the entries and seeds", "κ = |A||B| / |AB|", "log"),
    "m": Field("rows of A", "m", "sizes"),
    "k": Field("columns of A, and rows of B", "k", "sizes"),
    "n": Field("columns of B", "n", "sizes"),
    "growing": Field("which of m, k and n grow", title="growing {}"),
    "size": Field(
        "the value of the sizes that grow; if none is named, of m, k and n", "size", "sizes"
    ),
    # The method
    "method": Field(
        "the way of multiplying; unless a column says otherwise, at the defaults. "
        "Plain SGEMM is the BLAS of the machine that ran the trial"
    ),
    "scale_exponent": Field("the paper's s_b: low words are scaled by 2^s_b", title="s_b = {}"),
    "engine": Field("the matrix engine"),
    "step": Field("how a Cube adds the 16 products of a step"),
    "cube": Field("the Cube variant: its step, and its reading of Algorithm 1"),
    "scheme": Field("the words, and the products of words that are kept"),
    "products": Field("how many 16-bit products the scheme computes", "16-bit products"),
    "standing": Field("how closely the method's function is known to match its authors' code"),
    "word_format": Field("the format of the words; if the method chooses, its costliest choice"),
    "word_products": Field("how many products of those words the method computes"),
    "cost": Field(
        "word_products, with TF32 counted twice and 8-bit words by half", "cost in FP16 products"
    ),
    "words": Field("the count and format of the products, for each choice made", "products"),
    "lowest_exponent": Field(f"the least {_ACCURATE_EXPONENT}", "from e"),
    "highest_exponent": Field(f"the greatest {_ACCURATE_EXPONENT}", "to e"),
    "except_exponents": Field(
        "exponents inside that range at which the error was more than twice as large", "except"
    ),
    "reading": Field(
        "the reading of Algorithm 1: how often the accumulator starts from zero",
        title="accumulator {}",
    ),
    "drained": Field("how often along k the accumulator is emptied", title="drained {}"),
    "pipeline": Field("how many L1 buffers the blocks of B use", title="{} buffering"),
    "bm": Field("rows of a block of A", "bm", "sizes"),
    "bk": Field("depth of a block", "bk", "sizes", title="bk = {}"),
    "bn": Field("columns of a block of B", "bn", "sizes"),
    # Errors
    "error": Field(f"{_FROBENIUS}: mean over the seeds", "relative error", "log"),
    "error_min": Field(f"{_FROBENIUS}: minimum over the seeds"),
    "error_max": Field(f"{_FROBENIUS}: maximum over the seeds"),
    "error_signed": Field("the mean relative error on the paper's signed entries", "[-1, 1]"),
    "error_non_negative": Field("the mean relative error on non-negative entries", "[0, 1]"),
    **{
        f"error_phi_{phi}": Field(f"the mean relative error at φ = {phi}", f"φ = {phi}")
        for phi in range(5)
    },
    "componentwise_error": Field(f"{_WORST_ENTRY}: mean over the seeds"),
    "componentwise_error_min": Field(f"{_WORST_ENTRY}: minimum over the seeds"),
    "componentwise_error_max": Field(
        f"{_WORST_ENTRY}: maximum over the seeds, or the bound on it", "componentwise error", "log"
    ),
    "entrywise_error": Field(f"{_WORST_RELATIVE}: mean over the seeds"),
    "entrywise_error_min": Field(f"{_WORST_RELATIVE}: minimum over the seeds"),
    "entrywise_error_max": Field(
        f"{_WORST_RELATIVE}: maximum over the seeds, or the bound on it", "entrywise error", "log"
    ),
    "termwise_error": Field("termwise's mean relative error"),
    "elementwise_error": Field("elementwise's mean relative error"),
    "reordered_error": Field("reordered's mean relative error"),
    "gap_closed": Field(
        "(elementwise - reordered) / (elementwise - termwise), of the errors",
        "share of the gap closed",
    ),
    # The split and the bound
    "source": Field("whether the number comes from a formula or was measured"),
    "event": Field("what happens to the exact, unscaled residual"),
    "probability": Field("chance of the event, for a uniform significand", "probability"),
    "bits": Field("-log2 of the split's worst relative error in the binade", "bits retained"),
    "bound": Field("which bound the coefficient belongs to"),
    "coefficient": Field("the bound, as a multiple of |A||B|", "coefficient of |A||B|", "log"),
    # The device
    "block_elements": Field("bm x bk", "bm·bk", "sizes"),
    "block_shape": Field("which range bn / bm lies in"),
    "n_fused": Field(
        "blocks of A that L1 holds: the minimum among the blockings", "N_fused", "log"
    ),
    "fusion_efficiency": Field(
        "the paper's f, the share of L1 in use: the minimum among the blockings", "f"
    ),
    "stationary_bm": Field("the bm that minimises the paper's traffic proxy, at that f"),
    "share_of_best": Field("speed over that of the fastest blocking", "speed / the best"),
    "rank": Field("place among all feasible blockings, fastest first", "rank", "log"),
    "series": Field("which line or set of points the row belongs to"),
    "level": Field("the level of the device's memory"),
    "proxy_intensity": Field("the paper's OI_proxy, in FLOP per byte", "proxy FLOP per byte"),
    "intensity": Field("FP32-equivalent FLOP per byte at the level", "FLOP per byte", "log"),
    "tflops": Field("modelled FP32-equivalent TFLOP/s", "modelled TFLOP/s"),
    "gflops": Field("measured 2mkn / time, in GFLOP/s", "measured GFLOP/s"),
    "gflops_lower_quartile": Field("the lower quartile of the rounds whose median is gflops"),
    "gflops_upper_quartile": Field("the upper quartile of the rounds whose median is gflops"),
}


def label_of(series: Cell) -> str:
    """Name a series for a reader, who must be able to tell the three SGEMMs apart."""
    return "this machine's SGEMM" if series == "SGEMM" else str(series)


def name_of(column: str, value: Cell) -> str:
    """Name one value of a column, as in a panel's title."""
    return COLUMNS[column].title.format(value)
