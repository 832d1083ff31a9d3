"""The same standard input for every run."""

import os
import select
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_CHUNK = 2**16


class ReplayedInput:
    """Our stdin. A pipe is read only as a run takes it, since its writer may never close it."""

    def __init__(self) -> None:
        if (empty := os.open(os.devnull, os.O_RDONLY)) != 0:  # else it stands for a closed stdin
            os.close(empty)
        mode = os.fstat(0).st_mode
        self._start = os.lseek(0, 0, os.SEEK_CUR) if stat.S_ISREG(mode) else None
        self._has_ended = not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))  # a terminal gives none
        self._received, self._sent = bytearray(), 0
        self._pipe: int | None = None

    @contextmanager
    def for_a_run(self) -> Iterator[int]:
        """Yield the descriptor that the run is to read. Call `feed` for as long as that lasts."""
        if self._start is not None:
            os.lseek(0, self._start, os.SEEK_SET)
            yield 0
            return
        reading, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        self._sent = 0
        with ExitStack() as stack:
            stack.callback(os.close, reading)
            stack.callback(self.close_pipe)
            yield reading

    def feed(self, wake: int, seconds: float) -> None:
        """Pass on some input. Wait at most so long for that, or until `wake` is readable."""
        has_more = self._sent < len(self._received)
        if self._has_ended and not has_more:
            self.close_pipe()
        poll = select.poll()
        poll.register(wake, select.POLLIN)
        if self._pipe is not None:
            poll.register(*((self._pipe, select.POLLOUT) if has_more else (0, select.POLLIN)))
        for descriptor, _ in poll.poll(1000 * seconds):
            with suppress(BlockingIOError):
                if descriptor == self._pipe:
                    chunk = bytes(self._received[self._sent : self._sent + _CHUNK])
                    self._sent += os.write(descriptor, chunk)
                elif descriptor != wake:
                    chunk = os.read(0, _CHUNK)
                    self._received += chunk
                    self._has_ended = not chunk

    def close_pipe(self) -> None:
        """End the present run's input. A forked process must do so for its copy."""
        if self._pipe is not None:
            os.close(self._pipe)
            self._pipe = None
