"""The flags of the commands that run a whole program, and the delivery of their report."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sgemmcube._files.atomic import atomic_write
from sgemmcube._files.overwriting import refuse_to_lose, stored_document
from sgemmcube._tally import RunReport
from sgemmcube._tally.text import report_text
from sgemmcube._text import print_on_stderr
from sgemmcube.cli.output import flush_streams, tell


def add_report_flags(parser: argparse.ArgumentParser) -> None:
    """Declare `--measure`, and the flags that `ReportOutput.from_arguments` reads."""
    parser.add_argument(
        "--measure",
        action=argparse.BooleanOptionalAction,
        help="find the error of every product, or of none (default: of those for which no error "
        "bound is proved)",
    )
    parser.add_argument("--report", metavar="FILE", help="write the report as JSON too")
    parser.add_argument(
        "--full-report", action="store_true", help="print every row, and not only the worst"
    )


@dataclass(frozen=True)
class ReportOutput:
    """Where the report goes: to stderr, and to a JSON file if one was named."""

    file: Path | None
    full: bool = False

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace, command: Sequence[str] = ()) -> Self:
        """Read the flags. Call it before `command` starts, so that a bad path fails early."""
        file = _writable_path(arguments.report, command) if arguments.report else None
        return cls(file, arguments.full_report)

    def deliver(self, report: RunReport) -> bool:
        """Write the file, and print the report, with its advice spelled as flags.

        If the file cannot be written, say so below the report, and return False.
        """
        failure = self.write(report._json(as_flags=True))
        flush_streams()
        print_on_stderr(report_text(report, full=self.full, as_flags=True))
        if failure:
            tell(failure)
        return failure is None

    def write(self, document: str) -> str | None:
        """Write the file, if one was named. Return the error's text if that fails."""
        try:
            if self.file:
                refuse_to_lose(self.file, is_ours=_is_report)  # the program may have written it
                with atomic_write(self.file) as file:
                    file.write(f"{document}\n".encode())
        except OSError as error:
            return f"error: the report could not be written: {error}"
        return None


def _writable_path(name: str, command: Sequence[str]) -> Path:
    """The path is absolute, since the program may change the working directory."""
    path = Path(name).absolute()
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{name}: the report cannot be written there")
    refuse_to_lose(name, inputs=command, is_ours=_is_report)
    return path


def _is_report(path: Path) -> bool:
    keys = stored_document(path).keys()
    return {"format", "rows"} <= keys and not keys.isdisjoint({"arithmetic", "survives"})
