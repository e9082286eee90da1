"""Sharing work between cores when most of it runs without the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from hbest.base import core, forks

Item = TypeVar("Item")
Result = TypeVar("Result")
# A worker is started for so many items.
_LEAST = 8


def mapped(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> Iterator[Result]:
    """``map``, in processes where those are allowed, and else on at most so many ``threads``, or
    with None on all. ``work`` must change nothing that its caller will read."""
    workers = min(threads or core.available_threads(), len(items) // _LEAST)
    if workers < 2:
        yield from map(work, items)
    elif forks.available() > 1:
        yield from forks.spread(work, items, _LEAST)
    else:
        pool = ThreadPoolExecutor(workers)
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)
