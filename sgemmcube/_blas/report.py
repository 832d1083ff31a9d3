"""What the report of a BLAS program says of the calls that were missed, and how to catch them."""

import mmap
import os
import re
import shutil
import stat
from contextlib import suppress
from dataclasses import dataclass, replace

from sgemmcube._tally import Counters, Multiplier, NativeRow, RunReport

from .environment import reference_lapack
from .protocol import Event
from .substitution import LARGEST_PLAIN_ORDER

NATIVE_REASONS = {
    Event.INVALID: "an invalid argument",
    Event.BYPASSED: "bypassed the BLAS",
    Event.UNBLOCKED: "too small for level 3",
}
SMALL_SOLVE = f"order {LARGEST_PLAIN_ORDER} or less: plain FP32"

_BLAS_LIBRARY = re.compile(rb"lib[\w-]*(blas|lapack|mkl|blis)[\w.-]*\.so")


@dataclass(frozen=True, repr=False, kw_only=True)
class BlasReport(RunReport):
    """The report on a program, by call site."""

    _program: str
    _lapack: str | None

    def _explain_no_products(self) -> str:
        return f"No single-precision level-3 call was caught. {_likely_cause(self._program)}"

    def _advise_on_native(self, row: NativeRow) -> str:
        if row.reason != NATIVE_REASONS[Event.BYPASSED]:
            return ""
        if self._lapack:
            return (
                "A LAPACK routine made no level-3 call even with --lapack. Either it got less "
                "workspace than it asks for, or that library is not the reference LAPACK, with "
                "integers as wide as the program's."
            )
        library = reference_lapack() or "LIBRARY"
        return (
            "The program's LAPACK does not call the BLAS by name. "
            f"Use the reference LAPACK, which does: pass --lapack {library}"
        )


def make_report(
    multiplier: Multiplier, counters: Counters, program: str, lapack: str | None, status: int
) -> BlasReport:
    """Return the report on a run of `program`, which ended with that exit status."""
    report = multiplier.report(
        counters, BlasReport, exit_status=status, _program=program, _lapack=lapack
    )
    # A factorisation makes hundreds of small solves between its products, which are no news.
    emulated = {row.layer for row in report.rows}
    native = (x for x in report.native if x.reason != SMALL_SOLVE or x.layer not in emulated)
    return replace(report, native=tuple(native))


def _likely_cause(program: str) -> str:
    path = shutil.which(program) or program
    if os.path.basename(path).startswith("python"):
        return (
            "NumPy multiplies in float64 unless both arrays are float32, and numpy.linalg always "
            "does. For PyTorch, use sgemmcube run."
        )
    with suppress(OSError, ValueError):
        if cause := _cause_in_binary(path):
            return cause
    return (
        "The program may compute in double precision, call only levels 1 and 2, or multiply by "
        "loops of its own, as gfortran's matmul does without -fexternal-blas."
    )


def _cause_in_binary(path: str) -> str | None:
    """Guess from the names in the file, which needs no tool and suffices for a hint."""
    if os.stat(path).st_mode & (stat.S_ISUID | stat.S_ISGID):
        return "The program is set-user-ID or set-group-ID, so the loader preloads nothing into it."
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as binary:
        if binary[:4] != b"\x7fELF":
            return None
        if b"/ld-" not in binary[:4096]:  # the path of the dynamic loader
            return "The program is linked statically: link it with a shared BLAS, as by -lblas."
        if not _BLAS_LIBRARY.search(binary) and binary.find(b"sgemm") >= 0:
            return (
                "The program seems to hold its own BLAS: link it with a shared one, as by -lblas."
            )
    return None
