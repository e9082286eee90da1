"""Watching a running fit: its progress bar or callback, its timeout, and cancellation."""

import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, Protocol

from hbest.base.checks import positive
from hbest.base.errors import Cancelled, InputError, TimedOut

# A fit that ends sooner than this, in seconds, shows no bar unless one was asked for.
_QUIET_TIME = 0.3


class Event(Protocol):
    """Anything like :class:`threading.Event`."""

    def is_set(self) -> bool:
        """Whether the fit should stop."""


class Monitor:
    """Called on the fitting thread about every 50 ms. Raising stops the fit."""

    def __init__(
        self,
        progress: bool | Callable[[int, int], object] | None,
        timeout: float | None,
        cancel: Event | None,
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"progress must be True, False, None or a function, not {progress!r}")
        if cancel is not None and not callable(getattr(cancel, "is_set", None)):
            raise InputError(f"cancel must be a threading.Event, not {cancel!r}")
        self._started = time.monotonic()
        self._timeout = None if timeout is None else positive(timeout, "timeout")
        self._cancel = cancel
        self._callback = progress if callable(progress) else None
        self._delay = 0.0 if progress is True else _QUIET_TIME
        self._wants_bar = progress is True or (progress is None and _someone_is_watching())
        self._bar: Any = None

    def check(self) -> None:
        """Raise if the fit should stop."""
        if self._cancel is not None and self._cancel.is_set():
            raise Cancelled("the fit was cancelled before it finished")
        if self._timeout is not None and time.monotonic() - self._started > self._timeout:
            raise TimedOut(
                f"the fit did not finish within {self._timeout:g} s; raise timeout or ask for "
                "fewer draws"
            )

    def __call__(self, done: int, total: int) -> None:
        self.check()
        if self._callback is not None:
            self._callback(done, total)
        elif self._wants_bar and time.monotonic() - self._started >= self._delay:
            if self._bar is None:
                self._bar = _bar(total)
            self._bar.total = total
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        """Finish the bar, if one is showing."""
        if self._bar is not None:
            self._bar.close()


def _bar(total: int) -> Any:
    with warnings.catch_warnings():
        # In a notebook without ipywidgets, tqdm complains and then uses its text bar.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(total=total, unit="sweep", desc="Sampling")


def _someone_is_watching() -> bool:
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    on_main_thread = threading.current_thread() is threading.main_thread()
    return on_main_thread and (in_terminal or "ipykernel" in sys.modules)
