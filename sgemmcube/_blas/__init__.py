"""A stand-in for the single-precision level-3 BLAS, under a program that runs unchanged.

client/         the C library that is preloaded into the program; it copies, and computes nothing
protocol        the client's requests, checked against the memory that it shares
server          the socket, and the thread that answers every request
routines        the arithmetic of the 15 routines, on one matrix product
substitution    the arithmetic of trsm
entrywise       their multiplications and divisions outside the products
layouts         copies between row-major and column-major matrices
sites           the file, line and routines of a call
environment     the variables that preload the client
supervisor      the program's process: its start, its signals and its end
descendants     the processes that it has started, which are stopped with it
report          what the report says when calls were missed
"""

from .environment import client_library, preloading_environment, reference_lapack, usable_lapack
from .report import make_report
from .server import Server
from .supervisor import end_by_signal, supervise

__all__ = [
    "Server",
    "client_library",
    "end_by_signal",
    "make_report",
    "preloading_environment",
    "reference_lapack",
    "supervise",
    "usable_lapack",
]
