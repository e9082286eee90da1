"""Sharing Python's own work between cores, for the command line alone.

A forked worker inherits everything, so only results are pickled. A library must not fork behind its
caller's back, so work stays on the calling thread unless :func:`allowed` says otherwise.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORKERS = ContextVar("workers", default=1)
_WORK: ContextVar[Callable[[int], Any]] = ContextVar("work")


@contextmanager
def allowed(workers: int) -> Iterator[None]:
    """Lets :func:`spread` use this many processes."""
    token = _WORKERS.set(workers)
    try:
        yield
    finally:
        _WORKERS.reset(token)


def available() -> int:
    """The processes that :func:`spread` may use. Forking beside other threads is not safe."""
    return _WORKERS.get() if sys.platform == "linux" and threading.active_count() == 1 else 1


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    _WORKERS.set(1)


def _run(at: int) -> Any:
    return _WORK.get()(at)


def spread(
    work: Callable[[Item], Result], items: Sequence[Item], least: int = 1
) -> Iterator[Result]:
    """``map``, with a process for every ``least`` items if that is allowed. ``work`` must change
    nothing that its caller will read."""
    workers = min(available(), len(items) // least)
    if workers < 2:
        yield from map(work, items)
        return
    token = _WORK.set(lambda at: work(items[at]))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start)
    try:
        yield from pool.map(
            _run, range(len(items)), chunksize=min(1 + len(items) // (8 * workers), 32)
        )
    finally:
        pool.shutdown(cancel_futures=True)
        _WORK.reset(token)
