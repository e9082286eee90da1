"""Sharing work between cores when most of it runs without the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from hbest.base import core, forks

Item = TypeVar("Item")
Result = TypeVar("Result")
# A worker is started for so many items.
_LEAST = 8


def threaded(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """``map``, on so many ``threads``."""
    if threads < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def mapped(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> Iterator[Result]:
    """``map``, in processes where those are allowed, and else on at most so many ``threads``, or
    with None on all. ``work`` must change nothing that its caller will read."""
    workers = min(threads or core.available_threads(), len(items) // _LEAST)
    if workers > 1 and forks.available() > 1:
        return forks.spread(work, items, _LEAST)
    return threaded(work, items, workers)
