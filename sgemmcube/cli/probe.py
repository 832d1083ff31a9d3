"""Find out which engine a device has, or why a result has the bits that it has.

"probe explain" takes any operands and result. For a sharper answer, "probe write" makes a folder to
take to the device, and "probe read" says what its answer shows.
"""

import argparse
from dataclasses import asdict
from operator import itemgetter
from pathlib import Path

from sgemmcube._arithmetic import WORD_FORMATS
from sgemmcube._core.baselines import holds
from sgemmcube._core.gemm_call import FORMAT_OF_DTYPE
from sgemmcube._text import Column, error_text, printable, table, to_json
from sgemmcube.cli import operands
from sgemmcube.cli.output import tell
from sgemmcube.probe import Finding, explain, identify
from sgemmcube.probe._identify.paper_errors import DEPTH, SIDE, paper_errors
from sgemmcube.probe._kit import Kit, read_kit, write_kit
from sgemmcube.probe._search.candidate import OUTPUT_FORMATS, OutputFormat

_JUDGED_BY = (*FORMAT_OF_DTYPE, "float64")
"""The dtypes that set another standard than float32."""
_PAPER_TITLES = ("entries", "SGEMM here", "termwise, per block", "termwise, per group")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    explaining = actions.add_parser(
        "explain", help="say how accurate a result is, and why", allow_abbrev=False
    )
    operands.add_operands(explaining)
    explaining.add_argument("d", metavar="D", help="the device's result of alpha * A B + beta * C")
    explaining.add_argument(
        "--c", metavar="C", help="what was added: a matrix, or a row or column such as a bias"
    )
    for factor, of in ("alpha", "A B"), ("beta", "C"):
        explaining.add_argument(
            f"--{factor}", type=float, metavar="X", help=f"the factor of {of} (default: 1)"
        )
    explaining.set_defaults(action=_explain)

    write = actions.add_parser(
        "write", help="write the operands, instructions and a script", allow_abbrev=False
    )
    write.add_argument(
        "--word-format",
        choices=WORD_FORMATS,
        default="fp16",
        help="the format of the operands (default: %(default)s)",
    )
    write.add_argument(
        "--output-format",
        choices=OUTPUT_FORMATS,
        default="fp32",
        help="the format in which the device returns the product (default: %(default)s)",
    )
    write.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seed of the operands (default: 0)"
    )
    read = actions.add_parser("read", help="identify the engine", allow_abbrev=False)
    for action in (explaining, read):
        action.add_argument("--json", action="store_true", help="print JSON alone")
    for action, function in ((write, _write), (read, _read)):
        action.add_argument("folder", metavar="DIR", type=Path, help="the probe's folder")
        action.set_defaults(action=function)


def run(arguments: argparse.Namespace) -> None:
    arguments.action(arguments)


def _explain(arguments: argparse.Namespace) -> None:
    if arguments.beta and arguments.c is None:
        raise ValueError("--beta scales C, but no --c was given")
    a, b, shape = operands.read_operands(arguments, keep=_JUDGED_BY)
    d = operands.read_like_product(arguments, arguments.d, shape, keep=_JUDGED_BY)
    c = (
        None
        if arguments.c is None
        else operands.read_addend(arguments, arguments.c, shape, _JUDGED_BY)
    )
    alpha, beta = (1.0 if x is None else x for x in (arguments.alpha, arguments.beta))
    found = explain(a, b, d, c=c, alpha=alpha, beta=beta)
    print(found.to_json() if arguments.json else found)


def _write(arguments: argparse.Namespace) -> None:
    word, output = arguments.word_format, arguments.output_format
    write_kit(arguments.folder, word, arguments.seed, output)
    if output not in ("fp32", word) and word not in ("e4m3", "e5m2"):
        tell(
            f"a plain a @ b returns {output.upper()} only from {output.upper()} operands, and "
            f"these are {word.upper()}; for that, add --word-format {output}"
        )
    print(f"Take {printable(arguments.folder)} to the device, and follow its INSTRUCTIONS.txt.")


def _read(arguments: argparse.Namespace) -> None:
    kit = read_kit(arguments.folder)
    output_format = _output_format(kit)
    found = identify(kit.a, kit.b, kit.d, word_format=kit.word_format, output_format=output_format)
    if "unrelated" in found.mishaps:
        raise ValueError(
            f"{kit.answer} is not the product of this folder's operands: it is stale, or in "
            "another layout; run the probe again"
        )
    if output_format != kit.output_format:
        asked, found_in = kit.output_format.upper(), output_format.upper()
        tell(f"{kit.answer} does not hold {asked} values, and is read as {found_in}")
    # The engine nearest to a 16-bit result would show that rounding, and not the device's step.
    is_narrow = "narrow output" in found.mishaps or output_format != "fp32"
    is_hidden = is_narrow and not found.exact
    errors = None if is_hidden else paper_errors(found)
    if arguments.json:
        print(to_json({"format": 1, **asdict(found), "text": str(found), "paper": errors}))
    else:
        print(found)
        if errors:
            _print_paper_errors(found, errors)


def _output_format(kit: Kit) -> OutputFormat:
    """The operands for a 16-bit result serve for any other too, but not the other way round."""
    if kit.output_format == "fp32":
        return "fp32"
    return next(name for name in (kit.output_format, *OUTPUT_FORMATS[::-1]) if holds(name, kit.d))


def _print_paper_errors(found: Finding, errors: dict[str, dict[str, float]]) -> None:
    engine = "this engine" if found.exact else "the nearest engine"
    proviso = "" if found.word_format == "fp16" else ", if FP16 words take the same step"
    print(
        f"\nThe paper's method on {engine}{proviso}: Frobenius error at {SIDE} x {DEPTH} x {SIDE}"
    )
    rows = [(entries, *map(error_text, row.values())) for entries, row in errors.items()]
    columns = [Column(x, ">" if i else "<", itemgetter(i)) for i, x in enumerate(_PAPER_TITLES)]
    print(*table(rows, columns), sep="\n")
