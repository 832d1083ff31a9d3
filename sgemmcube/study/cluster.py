"""An executor on a Dask cluster."""

import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host_port

from sgemmcube import __version__


@contextmanager
def dask_executor(address: str, tell: Callable[[str], None]) -> Iterator[Executor]:
    """Connect to the scheduler at `address`, and leave its cluster running afterwards."""
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError("the scheduler's address is empty")
    connect: Any = distributed.Client  # which has no annotations
    try:
        # A client that fails on the form of its address cannot even close in silence.
        get_address_host_port(address)
        client = connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error

    with client:
        versions = client.run(pkgutil.resolve_name, "sgemmcube:__version__", on_error="return")
        for worker, version in versions.items():
            if version != __version__:
                found = f"sgemmcube {version}" if isinstance(version, str) else "no sgemmcube"
                raise ValueError(f"worker {worker} has {found}; install {__version__} there")
        if not versions:
            tell(f"the scheduler at {address} has no workers yet; trials will wait for one")
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, distributed.KilledWorker) as error:
            raise ConnectionError(
                f"the cluster at {address} lost a trial: its scheduler stopped, or workers died"
            ) from error
