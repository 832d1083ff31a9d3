"""Why a call ran natively, in the words of the report."""

from functools import cache

from sgemmcube._kernels.passes.level3 import LARGEST_PLAIN_ORDER

from .protocol import Event

NATIVE_REASONS: dict[Event | None, str] = {
    Event.INVALID: "an invalid argument",
    Event.BYPASSED: "bypassed the BLAS",
    Event.UNBLOCKED: "too small for level 3",
    Event.FP64: "double precision",
    Event.SMALL: "under --min-size",
}
TABLE_FULL = "double precision, or --min-size"


@cache
def small_solve(routine: str) -> str:
    """The reason for a trsm that needs no product."""
    return f"order {LARGEST_PLAIN_ORDER} or less: plain FP{64 if routine[0] in 'dz' else 32}"
