"""What the report of a BLAS program says of the calls that were missed, and how to catch them."""

import mmap
import os
import re
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sgemmcube._tally import Multiplier, NativeRow, RunReport
from sgemmcube._text import listed, printable

from .environment import Routing
from .lapack import KEEP_OWN, PACKAGES, reference_lapack
from .protocol import Event
from .reasons import NATIVE_REASONS, small_solve
from .records import Record
from .routines import ROUTINES
from .server import Server

_MOST_NAMES = 6

_BLAS_LIBRARY = re.compile(rb"lib[\w-]*(blas|lapack|mkl|blis)[\w.-]*\.so")
_LEVEL_3 = re.compile(
    r"(scipy_)?((cblas_|bli_|mkl_(cblas_|jit_create_)?)[a-z]{0,2}|[sdcz]|sb|sc|dz)"
    r"(gemm(t|tr|3m)?|symm|hemm|(sy|he)r2?k|trmm|trsm)(64)?(_\w*)?",
    re.IGNORECASE,
)
_CAUGHT = frozenset(  # the names in client/blas.c
    spelling
    for name in ROUTINES
    for spelling in (
        *(f"{x}{suffix}" for x in (name, name.upper(), f"cblas_{name}") for suffix in ("", "_64")),
        *(f"{x}{name}{suffix}" for x in ("", "scipy_") for suffix in ("_", "_64_")),
        *(f"cblas_{name}64_", f"scipy_cblas_{name}", f"scipy_cblas_{name}64_"),
    )
)


@dataclass(frozen=True, repr=False, kw_only=True)
class BlasReport(RunReport):
    """The report on a program, by call site."""

    _program: str
    _advice_on_bypass: str

    def on_bypass(self) -> list[str]:
        """Name the LAPACK routines whose products were missed, if any were, and say what to do."""
        reason = NATIVE_REASONS[Event.BYPASSED]
        names = sorted({row.operator for row in self.native if row.reason == reason})
        return [f"{listed(names)} ran natively.", self._advice_on_bypass] if names else []

    def _explain_no_products(self) -> str:
        if self._caveats:  # which give the cause
            return "No level-3 call was caught."
        return f"No level-3 call was caught. {_likely_cause(self._program)}"

    def _advise_on_native(self, row: NativeRow) -> str:
        if row.reason == NATIVE_REASONS[Event.FP64]:
            return "To emulate double precision too, pass --fp64 ozaki_2."
        return self._advice_on_bypass if row.reason == NATIVE_REASONS[Event.BYPASSED] else ""


def make_report(
    multiplier: Multiplier, server: Server, program: str, routing: Routing, status: int
) -> BlasReport:
    """Return the report on a run of `program`, which ended with that exit status."""
    report = multiplier.report(
        server.counters,
        BlasReport,
        exit_status=status,
        _caveats=tuple(_caveats(server.notes)),
        _program=program,
        _advice_on_bypass=_advise_on_bypass(routing.lapack, server.notes),
    )
    # A factorisation makes hundreds of small solves between its products, which are no news.
    emulated = {row.layer for row in report.rows}
    native = (
        x for x in report.native if x.reason != small_solve(x.operator) or x.layer not in emulated
    )
    return replace(report, native=tuple(native))


def _caveats(notes: Sequence[Record]) -> Iterator[str]:
    if used := sorted({x.caller.path for x in notes if x.event is Event.USED_LAPACK}):
        yield (
            f"LAPACK's main routines came from {printable(listed(used))}, so that their products "
            f"were caught. To keep the program's own, pass --lapack {KEEP_OWN}."
        )
    imported = {x.name for x in notes if x.event is Event.IMPORTED} - _CAUGHT
    foreign = {x.name for x in notes if x.event is Event.FOREIGN}
    if missed := sorted(filter(_LEVEL_3.fullmatch, imported | foreign)):
        if len(missed) > _MOST_NAMES:
            missed[_MOST_NAMES - 1 :] = [f"{len(missed) - _MOST_NAMES + 1} more"]
        yield (
            f"The program also imports {printable(listed(missed))}. Such calls are not caught, so "
            "they run natively and are not counted."
        )


def _advise_on_bypass(lapack: str | None, notes: Sequence[Record]) -> str:
    opening = "The program's LAPACK does not call the BLAS by name, as the reference LAPACK does."
    if lapack == KEEP_OWN:
        return f"{opening} To use that, leave out --lapack {KEEP_OWN}."
    missing = next((x for x in notes if x.event is Event.NO_LAPACK), None)
    if missing is None:
        return (
            "A LAPACK routine made no level-3 call. Either it got less workspace than it asks "
            "for, or the library in use is not the reference LAPACK."
        )
    bits = 64 if missing.name == "64" else 32
    if missing.caller.path:
        return f"{opening} That could not be loaded: {printable(missing.caller.path)}."
    if reference_lapack(bits):
        return (
            f"{opening} That cannot serve here, since the program's LAPACK takes {bits}-bit "
            "integers, and its BLAS does not."
        )
    return f"{opening} Install that with {bits}-bit integers ({PACKAGES[bits]}), and it is used."


def _likely_cause(program: str) -> str:
    path = shutil.which(program) or program
    if os.path.basename(path).startswith("python"):
        return (
            "NumPy's products with a vector are level 2, and einsum calls the BLAS only with "
            "optimize=True. For PyTorch, use sgemmcube run."
        )
    with suppress(OSError, ValueError):
        if cause := _cause_in_binary(path):
            return cause
    return (
        "The program may call only levels 1 and 2, or multiply by loops of its own, as "
        "gfortran's matmul does without -fexternal-blas."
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
        if not _BLAS_LIBRARY.search(binary) and re.search(rb"[sdcz]gemm", binary):
            return (
                "The program seems to hold its own BLAS: link it with a shared one, as by -lblas."
            )
    return None
