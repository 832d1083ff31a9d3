"""The paper's bound, with the depth of our order of additions in the place of k."""

from sgemmcube._arithmetic import FRACTAL, MODES, pieces, require_choice
from sgemmcube.analysis._bounds import SIZE_OF_TERMS, TAU, U32, gamma, require_length
from sgemmcube.ascend import Blocking


def sharp_error_coefficient(
    k: int, mode: str = "termwise", *, blocking: Blocking | None = None
) -> float:
    """Return the c in |AB - C| <= c·|A||B|, for `gemm` in this mode and with this blocking.

    It holds on the default scheme and engine, at any scale exponent, for FP32 operands inside the
    window. Where `error_coefficient` counts k roundings, it counts those that one product meets.
    """
    blocking = Blocking() if blocking is None else blocking
    if not isinstance(blocking, Blocking):
        raise TypeError(f"blocking must be a Blocking, not {blocking!r}")
    depth = _depth(require_length(k), require_choice("mode", mode, MODES), blocking)
    if depth >= 1 / U32:
        raise ValueError(f"no bound exists at k = {k}: a product meets 2**24 roundings or more")
    return TAU + gamma(depth) * SIZE_OF_TERMS


def excess_allowance(k: int, blocking: Blocking | None = None) -> float:
    """Return the excess, over |A||B|, that costs termwise less than 2**-20·|A||B|.

    It costs τ of itself, or 3/4 of that limit, and its larger words 2**-9 of the sums' errors.
    """
    return min(1, 1024 / max(_depth(k, "termwise", blocking or Blocking()), 1))


def _depth(k: int, mode: str, blocking: Blocking) -> int:
    """The most roundings that a product of two words meets on its way into C."""
    blocks = pieces(k, blocking.bk)
    group = blocking.n_fused or max(blocks, 1)
    # The number of terms in each of the nested sums, from the innermost.
    in_block = min(k, FRACTAL), pieces(min(k, blocking.bk), FRACTAL)
    across_blocks = {
        "termwise": (min(blocks, group), pieces(blocks, group), 3),
        "elementwise": (3 * blocks,),
        "reordered": (3, blocks),
    }[mode]
    # A sum starts from zero, so its first addition is exact.
    return sum(terms - 1 for terms in (*in_block, *across_blocks)) if k else 0
