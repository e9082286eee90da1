"""Running tasks on an executor, so that a worker's death costs only the task that it was
running."""

import multiprocessing
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from hbest.base import core

Key = TypeVar("Key")
Result = TypeVar("Result")


def outcomes(
    pool: Executor, work: Callable[..., Result], tasks: Mapping[Key, tuple[Any, ...]]
) -> Generator[tuple[Key, Result | BaseException], None, None]:
    """Each task's result or error, as it finishes. Closing this drops the tasks that still wait.

    When one worker of a process pool dies, the pool fails every task. Those are run again, each in
    a process of its own, where a task that kills its worker can harm no other.
    """
    running: dict[Future[Result], Key] = {}
    lost = {}
    try:
        for key, arguments in tasks.items():
            try:
                running[pool.submit(work, *arguments)] = key
            except BrokenProcessPool:
                lost[key] = arguments
            except Exception as error:  # An executor that has been shut down.
                yield key, error
        for future in as_completed(running):
            key = running[future]
            failure = CancelledError() if future.cancelled() else future.exception()
            if isinstance(failure, BrokenProcessPool) and isinstance(pool, ProcessPoolExecutor):
                lost[key] = tasks[key]
            else:
                yield key, failure or future.result()
    finally:
        for future in running:
            future.cancel()
    if lost:
        # The pool's own way of starting workers is the one that the caller's script can bear.
        context = getattr(pool, "_mp_context", None) or multiprocessing.get_context()
        with ThreadPoolExecutor(
            1 if context.get_start_method() == "fork" else core.available_threads()
        ) as threads:
            yield from outcomes(
                threads, _alone, {key: (context, work, *rest) for key, rest in lost.items()}
            )


def _alone(context: Any, work: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, context) as process:
        return process.submit(work, *arguments).result()
