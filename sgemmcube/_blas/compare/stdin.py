"""The same standard input for every run."""

import os
import select
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CHUNK = 2**16


class ReplayedInput:
    """Our stdin. A pipe is read only as a run takes it, since its writer may never close it."""

    def __init__(self) -> None:
        if (empty := os.open(os.devnull, os.O_RDONLY)) != 0:  # else it stands for a closed stdin
            os.close(empty)
        mode = os.fstat(0).st_mode
        self._start = os.lseek(0, 0, os.SEEK_CUR) if stat.S_ISREG(mode) else None
        self._has_ended = not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))  # a terminal gives none
        self._received = bytearray()
        self._pipe: int | None = None

    @contextmanager
    def for_a_run(self) -> Iterator[int]:
        """Yield the descriptor that the run is to read. Then call `feed_until`."""
        if self._start is not None:
            os.lseek(0, self._start, os.SEEK_SET)
            yield 0
            return
        reading, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        try:
            yield reading
        finally:
            self.close_pipe()
            os.close(reading)

    def feed_until(self, end: int) -> None:
        """Pass on the input as the run takes it, until all is sent or `end` is readable."""
        sent = 0
        while self._pipe is not None:
            has_more = sent < len(self._received)
            if self._has_ended and not has_more:
                self.close_pipe()
                return
            poll = select.poll()
            poll.register(end, select.POLLIN)
            poll.register(*((self._pipe, select.POLLOUT) if has_more else (0, select.POLLIN)))
            if end in dict(poll.poll()):
                return
            with suppress(BlockingIOError):
                if has_more:
                    sent += os.write(self._pipe, self._received[sent : sent + _CHUNK])
                else:
                    chunk = os.read(0, _CHUNK)
                    self._received += chunk
                    self._has_ended = not chunk

    def close_pipe(self) -> None:
        """End the present run's input. A forked process must do so for its copy."""
        if self._pipe is not None:
            os.close(self._pipe)
            self._pipe = None
