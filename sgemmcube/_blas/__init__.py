"""A stand-in for the level-3 BLAS, under a program that runs unchanged.

client/         the C library that is preloaded into the program; it copies, and computes nothing
protocol        the client's requests, checked against the memory that it shares
records         the client's counts of native calls, and its notes
server          the socket, and the thread that answers every request
routines        the arithmetic of the routines, on one matrix product
substitution    the arithmetic of trsm
triangular      that of trmm, where B holds an inf or a NaN
sites           the line or function, and the routines, of a call
binaries        what addr2line and nm know of it
lapack          where the reference LAPACK is
environment     the variables that preload the client
reasons         why a call ran natively
report          what the report says when calls were missed
compare/        many runs of a program, and the verdict on its answer
"""

from collections.abc import Sequence

from sgemmcube._host.supervisor import supervise
from sgemmcube._tally import Multiplier

from .environment import Routing, client_library, own_environment, preloading_environment
from .lapack import usable_lapack
from .report import BlasReport, make_report
from .server import Server

__all__ = [
    "BlasReport",
    "Routing",
    "client_library",
    "run_program",
    "usable_lapack",
]


def run_program(
    command: Sequence[str],
    multiplier: Multiplier,
    routing: Routing,
    threads: int | None,
    natively: bool = False,
) -> tuple[BlasReport, Exception | None]:
    """Run a program to its end. Return the report, and the error that stopped it, if one did."""
    with (
        Server(multiplier, threads) as server,
        preloading_environment(client_library(), server, routing) as environment,
    ):
        status = supervise(command, own_environment() if natively else environment, server)
    return make_report(multiplier, server, command[0], routing, status), server.failure
