"""Find out which engine a device has, from one matrix product.

"probe write" makes a folder to take to the device, and "probe read" says what its answer shows.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from sgemmcube._arithmetic import WORD_FORMATS
from sgemmcube._files.probe_kit import read_kit, write_kit
from sgemmcube.cli.output import print_json, printable
from sgemmcube.probe import Finding, identify
from sgemmcube.probe._search.evidence import Guess
from sgemmcube.probe._identify.paper_errors import DEPTH, SIDE, paper_errors

_ROW = "{:<14}{:>10}{:>24}{:>24}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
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
        "--seed", type=int, default=0, metavar="N", help="seed of the operands (default: 0)"
    )
    read = actions.add_parser("read", help="identify the engine", allow_abbrev=False)
    read.add_argument("--json", action="store_true", help="print JSON alone")
    for action, function in ((write, _write), (read, _read)):
        action.add_argument("folder", metavar="DIR", type=Path, help="the probe's folder")
        action.set_defaults(action=function)


def run(arguments: argparse.Namespace) -> None:
    arguments.action(arguments)


def _write(arguments: argparse.Namespace) -> None:
    write_kit(arguments.folder, arguments.word_format, arguments.seed)
    print(f"Take {printable(arguments.folder)} to the device, and follow its INSTRUCTIONS.txt.")


def _read(arguments: argparse.Namespace) -> None:
    kit = read_kit(arguments.folder)
    found = identify(kit.a, kit.b, kit.d, word_format=kit.word_format)
    if "unrelated" in found.mishaps:
        raise ValueError(
            f"{kit.answer} is not the product of this folder's operands: it is stale, or in "
            "another layout; run the probe again"
        )
    # The engine nearest to a narrow output would show that rounding, and not the device's step.
    is_hidden = "narrow output" in found.mishaps
    errors = None if is_hidden else paper_errors(Guess(found.engine, found.drain))
    if arguments.json:
        print_json({"format": 1, **asdict(found), "text": str(found), "paper": errors})
    else:
        print(found)
        if errors:
            _print_paper_errors(found, errors)


def _print_paper_errors(found: Finding, errors: dict[str, dict[str, float]]) -> None:
    engine = "this engine" if found.exact else "the nearest engine"
    proviso = "" if found.word_format == "fp16" else ", if FP16 words take the same step"
    print(
        f"\nThe paper's method on {engine}{proviso}: Frobenius error at {SIDE} x {DEPTH} x {SIDE}"
    )
    print(_ROW.format("entries", "SGEMM here", "termwise, per block", "termwise, per group"))
    for entries, row in errors.items():
        print(_ROW.format(entries, *(f"{error:.1e}" for error in row.values())))
