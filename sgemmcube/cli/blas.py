"""Run any unchanged program with its BLAS on the emulated arithmetic.

The single-precision level-3 calls (sgemm, strsm, cherk and the rest) of the program and of its
children go through gemm, and with --fp64 the double-precision ones go through an Ozaki scheme.
When it ends, a report by call site is printed on stderr, and the exit status is the
program's. With --compare the program runs many times, and its answer is judged under each
arithmetic. Options go before the program's name. It needs Linux.
"""

import argparse

from sgemmcube._host.supervisor import end_by_signal
from sgemmcube._tally import Multiplier
from sgemmcube.cli import blas_compare, options
from sgemmcube.cli.method_flag import parse_fp64_method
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
        help="the LAPACK that computes the main factorisations, since OpenBLAS's, MKL's and "
        "SciPy's bypass the BLAS; or none, for the program's own (default: the reference LAPACK, "
        "if it is installed)",
    )
    parser.add_argument(
        "--fp64",
        type=parse_fp64_method,
        metavar="METHOD",
        help="emulate the double-precision calls too, as in ozaki_2:moduli=12 or ozaki_1:slices=8",
    )
    parser.add_argument(
        "--min-size",
        type=int,
        default=0,
        metavar="N",
        help="leave native, and count, the calls with a side under N",
    )
    options.add_method_flags(parser)
    blas_compare.add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from sgemmcube import _blas  # only here, so that the other commands start sooner

    _blas.client_library()  # on a system that lacks it, that is the first thing to say
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not (command and command[0]):
        raise ValueError("a PROGRAM is required; see 'sgemmcube blas --help'")
    blas_compare.refuse_stray_flags(arguments)
    output = ReportOutput.from_arguments(arguments, command)
    if not 0 <= arguments.min_size < 2**63:
        raise ValueError(f"--min-size must be from 0 to 2**63 - 1, not {arguments.min_size}")
    lapack = None if arguments.lapack is None else _blas.usable_lapack(arguments.lapack)
    routing = _blas.Routing(lapack, arguments.min_size, arguments.fp64 is not None)
    if arguments.compare:
        return blas_compare.run(arguments, command, routing, output)
    multiplier = Multiplier(options.chosen_method(arguments), arguments.measure, {}, arguments.fp64)

    report, failure = _blas.run_program(command, multiplier, routing, arguments.threads)
    status = report.exit_status or 0
    if not output.deliver(report):
        status = status or MISTAKE  # which must not hide why the program was stopped
    if failure:
        raise failure
    if status < 0:
        end_by_signal(-status)
    return status
