"""Sharing Python's own work between cores, for the command line alone.

A forked worker inherits everything, so only results are pickled. A library must not fork behind its
caller's back, so work stays on the calling thread unless :func:`allowed` says otherwise.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from hbest.base.errors import ResourceError

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORKERS = ContextVar("workers", default=1)
_WORK: ContextVar[Callable[[int], Any]] = ContextVar("work")
_CHORES: ContextVar[list[Callable[[], object]]] = ContextVar("chores")


@contextmanager
def allowed(workers: int, *chores: Callable[[], object]) -> Iterator[None]:
    """Lets :func:`spread` use this many processes. The first time that it does, the parent gets on
    with the ``chores`` while it would otherwise wait."""
    tokens = _WORKERS.set(workers), _CHORES.set(list(chores))
    try:
        yield
    finally:
        _WORKERS.reset(tokens[0])
        _CHORES.reset(tokens[1])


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
) -> Generator[Result, None, None]:
    """``map``, with a process for every ``least`` items if that is allowed. ``work`` must change
    nothing that its caller will read."""
    workers = min(available(), len(items) // least)
    if workers < 2:
        yield from map(work, items)
        return
    token = _WORK.set(lambda at: work(items[at]))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start)
    try:
        size = min(1 + len(items) // (8 * workers), 32)
        results = pool.map(_run, range(len(items)), chunksize=size)
        while chores := _CHORES.get():
            chores.pop(0)()
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)
        _WORK.reset(token)


@contextmanager
def aside(work: Callable[[], object]) -> Iterator[None]:
    """Does ``work`` in another process during the block if that is allowed, and otherwise before
    it. Its error is raised here. It must change nothing that its caller will read."""
    if available() < 2:
        work()
        yield
        return
    context = multiprocessing.get_context("fork")
    errors, report = context.Pipe(duplex=False)

    def run() -> None:
        _start()
        try:
            work()
        except Exception as error:
            report.send(error)
        else:
            report.send(None)

    process = context.Process(target=run)
    with errors:
        with report:
            process.start()
        try:
            yield
        finally:
            # It is left to finish even after an error, so that it leaves no half-written file.
            try:
                failure = errors.recv()
            except EOFError:
                failure = ResourceError("a worker was killed; free some memory, or try --threads 1")
            process.join()
    if failure:
        raise failure
