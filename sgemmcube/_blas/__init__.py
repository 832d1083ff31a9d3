"""A stand-in for the level-3 BLAS, under a program that runs unchanged.

client/         the C library that is preloaded into the program; it copies, and computes nothing
protocol        the client's requests, checked against the memory that it shares
records         the client's counts of native calls, and its notes
server          the socket, and the thread that answers every request
routines        the arithmetic of the routines, on one matrix product
substitution    the arithmetic of trsm
triangular      that of trmm, where B holds an inf or a NaN
entrywise       their multiplications and divisions outside the products
layouts         copies between row-major and column-major matrices
sites           the line or function, and the routines, of a call
binaries        what addr2line and nm know of it
lapack          where the reference LAPACK is
environment     the variables that preload the client
supervisor      the program's process: its start, its signals and its end
descendants     the processes that it has started, which are stopped with it
reasons         why a call ran natively
report          what the report says when calls were missed
compare/        many runs of a program, and the verdict on its answer
"""

from .environment import Routing, client_library, preloading_environment
from .lapack import usable_lapack
from .report import make_report
from .server import Server
from .supervisor import end_by_signal, supervise

__all__ = [
    "Routing",
    "Server",
    "client_library",
    "end_by_signal",
    "make_report",
    "preloading_environment",
    "supervise",
    "usable_lapack",
]
