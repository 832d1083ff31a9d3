"""The paper's bound, with the depth of our order of additions in the place of k."""

from sgemmcube._arithmetic import FRACTAL, MODES, Mode, Splitting, pieces, require_choice
from sgemmcube._arithmetic.underflow import LossCriterion
from sgemmcube.analysis._bounds import SIZE_OF_TERMS, TAU, U32, gamma, require_length
from sgemmcube.ascend import Blocking


def sharp_error_coefficient(
    k: int, mode: Mode = "termwise", *, blocking: Blocking | None = None
) -> float:
    """Return the c in ``|AB - C| <= c * |A||B|``, for `gemm`'s own order of sums.

    It holds on the default scheme and engine, at any scale exponent, for FP32 operands inside the
    window. Where `error_coefficient` allows for k roundings, it counts those that one product
    meets.

    Parameters
    ----------
    k : int
        The length of the dot products: the columns of A, and the rows of B.
    mode : {"termwise", "elementwise", "reordered"}, default "termwise"
        The mode of `gemm`.
    blocking : Blocking, optional
        The blocking of `gemm`; by default ``Blocking()``.

    Returns
    -------
    float
        ``TAU + gamma(d) * (1 + u)**2 * (1 + 2 * u)``, with ``u = 2**-11``. The depth d is the most
        roundings that a product of two words meets on its way into C.

    Raises
    ------
    ValueError
        From d = 2**24, where no bound exists.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> bounds = analysis.sharp_error_coefficient(2816), analysis.error_coefficient(2816)
    >>> [round(c * 2**24) for c in bounds]
    [75, 2836]
    """
    blocking = Blocking() if blocking is None else blocking
    if not isinstance(blocking, Blocking):
        raise TypeError(f"blocking must be a Blocking, not {blocking!r}")
    depth = _depth(require_length(k), require_choice("mode", mode, MODES), blocking)
    if depth >= 1 / U32:
        raise ValueError(f"no bound exists at k = {k}: a product meets 2**24 roundings or more")
    return TAU + gamma(depth) * SIZE_OF_TERMS


def loss_criterion(
    splittings: tuple[Splitting, Splitting], k: int, blocking: Blocking | None = None
) -> LossCriterion:
    """Return the range check's criterion, for termwise's sums under this blocking."""
    return LossCriterion.of_sums(splittings, k, _depth(k, "termwise", blocking or Blocking()))


def _depth(k: int, mode: Mode, blocking: Blocking) -> int:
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
