"""Limits on the threads of NumPy's BLAS and of OpenMP, which several threads may hold at once."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def fork_safe_lock() -> threading.RLock:
    """Return a lock that a forked child finds free. It is never collected, so make few."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire,
            after_in_parent=lock.release,
            after_in_child=lock._at_fork_reinit,  # type: ignore[attr-defined]
        )
    return lock


_lock = fork_safe_lock()
_held_limits: list[int] = []
_original_limits: list[Any] = []


@cache
def _libraries(api: str) -> ThreadpoolController:
    """Finding the libraries takes milliseconds. NumPy's and the kernel's are loaded by now."""
    return ThreadpoolController().select(user_api=api)


@contextmanager
def _changing_limits() -> Iterator[None]:
    """Take the lock, and afterwards leave every thread free to change the limits.

    From 3.8 on, threadpoolctl ignores all threads but the first that sets OpenBLAS's limit, until
    that one leaves its outermost `with`. So here is one, which limits nothing.
    """
    with _lock, _libraries("no library").limit():
        yield


@contextmanager
def blas_threads(most: int | None) -> Iterator[None]:
    """Hold the BLAS to `most` threads, unless that is None.

    The limit belongs to the process. So the least of those that are held applies, and only the
    last holder to leave lifts it.
    """
    if most is None:
        yield
        return
    with _changing_limits():
        # A BLAS built on OpenMP keeps the limit per thread, so every holder sets it.
        limit = _libraries("blas").limit(limits=min([most, *_held_limits]))
        if not _held_limits:
            _original_limits.append(limit)
        _held_limits.append(most)
    try:
        yield
    finally:
        with _changing_limits():
            _held_limits.remove(most)
            if _held_limits:
                _libraries("blas").limit(limits=min(_held_limits))
            else:
                _original_limits.pop().restore_original_limits()


def one_blas_thread() -> AbstractContextManager[None]:
    """Hold the BLAS to one thread: OpenBLAS's bits vary with their number, and idle ones spin."""
    return blas_threads(1)


@contextmanager
def limited_threads(most: int | None) -> Iterator[None]:
    """Hold the BLAS, and the kernels that this thread calls, to `most` threads, unless None."""
    if most is None:
        yield
        return
    with blas_threads(most), _libraries("openmp").limit(limits=most):
        yield
