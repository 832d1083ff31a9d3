"""An executor on a Dask cluster."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host_port
from distributed.comm.core import CommClosedError

from sgemmcube import __version__


@contextmanager
def dask_executor(address: str, tell: Callable[[str], None]) -> Iterator[Executor]:
    """Connect to the scheduler at `address`, and leave its cluster running afterwards."""
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError("the scheduler's address is empty")
    connect: Any = distributed.Client  # Client has no type annotations
    try:
        # Check the form first: a client given a malformed address logs a traceback as it closes.
        get_address_host_port(address)
        client = connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error

    def is_connected(_: logging.LogRecord) -> bool:
        return bool(client.status == "running")

    with ExitStack() as stack:
        # A client that has lost its scheduler logs tracebacks: of its attempt to reconnect, and of
        # any message that it was sending.
        for name, keep in (("client", is_connected), ("batched", _is_not_about_closed_connection)):
            log = logging.getLogger(f"distributed.{name}")
            log.addFilter(keep)
            stack.callback(log.removeFilter, keep)
        stack.enter_context(client)

        if not client.run(_version_checked_caller(__version__)):
            tell(f"the scheduler at {address} has no workers yet; trials will wait for one")
        try:
            yield _SameVersionExecutor(client)
        except (CancelledError, distributed.KilledWorker) as error:
            raise ConnectionError(
                f"the cluster at {address} lost a trial: its scheduler stopped, or workers died"
            ) from error


def _is_not_about_closed_connection(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], CommClosedError))


class _SameVersionExecutor(Executor):
    """Checks the worker's version in every task, since a worker may join or restart at any time."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._executor: Executor = client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        self._run = _version_checked_caller(__version__)

    def submit(self, fn: Callable[..., Any], /, *args: object, **kwargs: object) -> Future[Any]:
        if self._client.status != "running":
            raise CancelledError
        return self._executor.submit(self._run, pickle.dumps((fn, args, kwargs)))


def _version_checked_caller(version: str) -> Callable[..., object]:
    """Return a function that refuses a worker with another version, or else runs a pickled call.

    Dask sends a nested function by value, and the call stays bytes until the check has passed.
    So even a worker that could not unpickle the call reports its version.
    """

    def run(call: bytes | None = None, dask_worker: distributed.Worker | None = None) -> object:
        try:
            import sgemmcube

            found = f"sgemmcube {sgemmcube.__version__}"
        except (ImportError, AttributeError):
            found = "no sgemmcube"
        if found != f"sgemmcube {version}":
            worker = dask_worker or distributed.get_worker()
            raise ValueError(f"worker {worker.address} has {found}; install {version} there")
        if call is None:
            return None
        function, args, kwargs = pickle.loads(call)
        return function(*args, **kwargs)

    return run
