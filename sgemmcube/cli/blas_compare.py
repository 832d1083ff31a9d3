"""`blas --compare`: its flags, the names of its arithmetics, and its output."""

import argparse
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sgemmcube import gemm
from sgemmcube._arithmetic import SCHEMES
from sgemmcube.cli import method_flag, options
from sgemmcube.cli.output import MISTAKE, tell
from sgemmcube.cli.report_flags import ReportOutput
from sgemmcube.methods._catalog import FP64_METHODS, METHODS, Method

if TYPE_CHECKING:
    from sgemmcube._blas import Routing

_ROWS_OF_GEMM: dict[str, dict[str, str]] = {
    "published": {"range_policy": "check"},
    "rescale": {"range_policy": "rescale"},
    **{name: {"scheme": name} for name in SCHEMES},
}
_DEFAULTS = ("published", "rescale", "fp16x1", "ozaki_2_fp64")
_OPTIONS_OF_A_ROW = ("mode", "range_policy", "scale_exponent", "scheme", "engine")
_NOT_AS_GOOD = 1


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare --compare, and the flags that go with it."""
    group = parser.add_argument_group("judging the program's answer")
    group.add_argument(
        "--compare",
        action="store_true",
        help="run the program many times, natively and under each arithmetic, and say which are "
        "as good; the exit status is 0 if one is, and otherwise 1",
    )
    group.add_argument(
        "--try",
        action="append",
        dest="arithmetics",
        metavar="ARITHMETIC",
        help="published, rescale, or a name of --scheme or --method, with options as in "
        "fp16x1:range_policy=rescale; or for FP64 ozaki_1_fp64 or ozaki_2_fp64, of which the "
        "fewest slices or moduli are found unless they are given. It may be repeated (default: "
        f"{', '.join(_DEFAULTS)})",
    )
    group.add_argument(
        "--answer",
        action="append",
        metavar="FILE",
        help="judge this file, which the program writes, in place of its output; it is put back as "
        "it was. It may be repeated, and - is the output",
    )
    group.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="stop any run after so long (default: stop one that seems to hang)",
    )
    group.add_argument("--json", action="store_true", help="print the comparison as JSON")


def refuse_stray_flags(arguments: argparse.Namespace) -> None:
    """Raise ValueError for a flag that would have no effect."""
    if not arguments.compare:
        given = {
            "--try": arguments.arithmetics,
            "--answer": arguments.answer,
            "--timeout": arguments.timeout is not None,
            "--json": arguments.json,
        }
        if stray := [flag for flag, is_given in given.items() if is_given]:
            raise ValueError(f"{stray[0]} goes with --compare")
        return
    for flag in arguments.given:
        if flag in ("--scheme", "--range-policy", "--method"):
            raise ValueError(f"{flag} cannot go with --compare; name each arithmetic with --try")
    if arguments.measure is not None or arguments.full_report:
        raise ValueError("--measure and --full-report are for one run, and not for --compare")


def run(
    arguments: argparse.Namespace, command: Sequence[str], routing: "Routing", output: ReportOutput
) -> int:
    """Compare, and return the exit status."""
    from sgemmcube._blas import compare

    if not shutil.which(command[0]):  # before the runs are announced
        raise ValueError(
            f"{command[0]}: no such program, or it is not executable; a script may need its "
            "interpreter first"
        )
    timeout = math.inf if arguments.timeout is None else arguments.timeout
    if not timeout > 0:
        raise ValueError(f"--timeout must be a positive number of seconds, not {timeout:g}")
    chosen = [*(arguments.arithmetics or ()), *([arguments.fp64.name] if arguments.fp64 else ())]
    names = dict.fromkeys(chosen or _DEFAULTS)
    arithmetics = [compare.TriedArithmetic.of(_method(name, arguments)) for name in names]
    answers = dict.fromkeys(arguments.answer or [compare.STDOUT])
    files = [compare.AnswerFile(name) for name in answers if name != compare.STDOUT]
    if output.file and output.file.resolve() in [file.path for file in files]:
        raise ValueError("--report and --answer name the same file")

    routing = routing._replace(fp64=any(x.precision == "float64" for x in arithmetics))
    runner = compare.ProgramRunner(
        command, routing, arguments.threads, files, compare.STDOUT in answers, timeout
    )
    comparison = compare.compare(runner, arithmetics, not chosen, tell)

    failure = output.write(comparison.to_json())
    print(comparison.to_json() if arguments.json else comparison.text())
    if failure:
        tell(failure)
        return MISTAKE
    return 0 if comparison.survives else _NOT_AS_GOOD


def _method(text: str, arguments: argparse.Namespace) -> Method:
    """Read a value of --try. Flags such as --engine and --mode apply to the rows of `gemm`."""
    name = text.partition(":")[0]
    try:
        if name in _ROWS_OF_GEMM:
            own = method_flag.with_options(Method(gemm), text).options
            if unfit := [x for x in own if x not in _OPTIONS_OF_A_ROW]:
                raise ValueError(f"{name} takes {', '.join(_OPTIONS_OF_A_ROW)}, and not {unfit[0]}")
            shared = {"mode": arguments.mode, **options.gemm_options(arguments)}
            method = Method(gemm, {**shared, **_ROWS_OF_GEMM[name], **own}, label=text)
        elif name in FP64_METHODS:
            method = method_flag.parse_fp64_method(text)
        elif name in METHODS:
            method = replace(method_flag.parse_method(text), label=text)
        else:
            known = [*_ROWS_OF_GEMM, *(x for x in (*METHODS, *FP64_METHODS) if ":" not in x)]
            raise ValueError(f"unknown arithmetic; choose from {', '.join(known)}")
        method.check()
    except (TypeError, ValueError, argparse.ArgumentTypeError) as error:
        raise ValueError(f"--try {text}: {error}") from None
    return method
