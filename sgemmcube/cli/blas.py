"""Run any unchanged program with its single-precision BLAS on the emulated arithmetic.

The level-3 calls (sgemm, strsm, cherk and the rest) of the program and of its children go through
gemm. When it ends, a report by call site is printed on stderr, and the exit status is the
program's. Options go before the program's name. It needs Linux.
"""

import argparse

from sgemmcube._tally import Multiplier
from sgemmcube.cli import options
from sgemmcube.cli.output import MISTAKE
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] PROGRAM [ARGS...]"
    parser.add_argument(
        "command",
        nargs=argparse.REMAINDER,
        metavar="PROGRAM [ARGS...]",
        help="a program that calls a shared BLAS, and its own arguments",
    )
    add_report_flags(parser)
    parser.add_argument(
        "--lapack",
        metavar="LIBRARY",
        help="the path of the reference LAPACK, to compute the main single-precision "
        "factorisations in place of a LAPACK that bypasses the BLAS, as OpenBLAS's and SciPy's do",
    )
    options.add_method_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from sgemmcube import _blas  # only here, so that the other commands start sooner

    library = _blas.client_library()
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not (command and command[0]):
        raise ValueError("a PROGRAM is required; see 'sgemmcube blas --help'")
    output = ReportOutput.from_arguments(arguments, command)
    lapack = None if arguments.lapack is None else _blas.usable_lapack(arguments.lapack)
    multiplier = Multiplier(options.chosen_method(arguments), arguments.measure, {})

    with (
        _blas.Server(multiplier, arguments.threads) as server,
        _blas.preloading_environment(library, server.address, lapack) as environment,
    ):
        status = _blas.supervise(command, environment, server)
    if not output.deliver(
        _blas.make_report(multiplier, server.counters, command[0], lapack, status)
    ):
        status = status or MISTAKE  # which must not hide why the program was stopped
    if server.failure:
        raise server.failure
    if status < 0:
        _blas.end_by_signal(-status)
    return status
