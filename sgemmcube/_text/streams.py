"""Printing: messages and progress on stderr, and colour on stdout."""

import itertools
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from .phrases import printable


def print_on_stderr(text: str) -> None:
    """Print if that is possible. A closed or full stderr must not change the exit status."""
    if sys.stderr is None or sys.stderr.closed:
        return
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        # Python flushes stderr once more as it exits, and a failure then gives status 120.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())


def print_styled(text: str, styles: Mapping[str, str]) -> None:
    """Print `text`. On a terminal, what matches a pattern of `styles` takes that style of rich."""
    from rich.console import Console
    from rich.text import Text

    styled = Text(text)
    for pattern, style in styles.items():
        styled.highlight_regex(pattern, style)
    console = Console()
    # rich would end the process itself if the pipe were broken.
    with console.capture() as capture:
        console.print(styled, soft_wrap=True)
    print(capture.get(), end="")


@contextmanager
def progress(
    total: int, log: Callable[[str], None] = lambda line: None
) -> Iterator[Callable[[str], None]]:
    """Yield a function that announces the next of `total` steps by name.

    A terminal shows the present step on one line of stderr, which is cleared at the end. If stderr
    is no terminal, each step's line goes to `log`.
    """
    numbers = itertools.count(1)

    def line(name: str) -> str:
        number = next(numbers)
        return f"[{number}/{max(number, total)}] {printable(name)}"

    if sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield lambda name: log(line(name))
        return

    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    # The steps may run a user's code, so the display starts no thread and replaces no stream.
    with Live(
        console=Console(file=sys.stderr, force_terminal=True, force_jupyter=False),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as live:
        yield lambda name: live.update(
            Text(line(name), no_wrap=True, overflow="ellipsis"), refresh=True
        )
