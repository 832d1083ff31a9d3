"""The flags of the commands that run a whole program, and the delivery of their report."""

import argparse
import dataclasses
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

from sgemmcube._arithmetic import Message
from sgemmcube._files.atomic import atomic_write
from sgemmcube._tally import Report


def add_report_flags(parser: argparse.ArgumentParser) -> None:
    """Declare `--measure`, and the flags that `ReportOutput.from_arguments` reads."""
    parser.add_argument(
        "--measure",
        action="store_true",
        help="find each product's error against FP64, and SGEMM's",
    )
    parser.add_argument("--report", metavar="FILE", help="write the report as JSON too")


@dataclasses.dataclass(frozen=True)
class ReportOutput:
    """Where the report goes: to stderr, and to a JSON file if one was named."""

    file: Path | None

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        """Read the flags. Call it before the program starts, so that a bad path fails early."""
        return cls(_writable_path(arguments.report) if arguments.report else None)

    def deliver(self, report: Report) -> None:
        """Print the report, with its cures spelled as flags, and write the file."""
        rows = (
            dataclasses.replace(x, cure=x.cure and Message.of(x.cure).with_flags())
            for x in report.rows
        )
        with suppress(OSError, ValueError):  # the program may have closed it
            sys.stdout.flush()
        print(dataclasses.replace(report, rows=tuple(rows)), file=sys.stderr)
        if self.file:
            with atomic_write(self.file) as file:
                file.write(f"{report.to_json()}\n".encode())


def _writable_path(name: str) -> Path:
    """The path is absolute, since the program may change the working directory."""
    path = Path(name).absolute()
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{name}: the report cannot be written there")
    return path
