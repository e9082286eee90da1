"""What a column of times means: its unit, its order, its rate and its gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.units import SECONDS

#: A rate may differ from a clock's by this share, as two crystals do.
DRIFT = 0.005
_ANY_UNIT = (1.0, *(size for size in SECONDS.values() if size != 1))


@dataclass(frozen=True)
class Clock:
    """The time of each row, in the file's order.

    Attributes
    ----------
    units
        The seconds that one unit might be, likeliest first. None for a count of samples.
    binding
        Whether a rate must agree with it. A slow index may be analysed per day or per year.
    """

    times: Array
    units: tuple[float, ...] | None = _ANY_UNIT
    binding: bool = True

    @classmethod
    def of(cls, times: Array, unit: str | None) -> "Clock":
        """Numbers in a stated unit, or in any."""
        return cls(times, (SECONDS[unit],)) if unit in SECONDS else cls(times)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Clock":
        return replace(self, times=self.times[rows])

    @property
    def is_bare(self) -> bool:
        """Whether it is plain numbers, which may as well count samples."""
        return self.units in (None, _ANY_UNIT)

    def unit_nearest(self, step: float, seconds: float) -> float:
        """The unit in which ``step`` is nearest to ``seconds``."""
        return min(self.units or (1.0,), key=lambda unit: abs(np.log(step * unit / seconds)))


class Grid(NamedTuple):
    """Evenly spaced times: each row's slot, and their step with how far off that may be."""

    slots: NDArray[np.intp]
    step: float
    error: float


class Uneven(InputError):
    """The times follow no one rate."""


def typical_step(times: Array) -> float:
    """The usual rise from one row to the next, however coarsely times are rounded."""
    steps = np.diff(times)
    rises = np.abs(steps[steps != 0])
    return float(np.median(rises) * len(rises) / len(steps)) if rises.size else np.nan


def in_order(clock: Clock, what: str, notes: list[str]) -> tuple[NDArray[np.intp] | None, Array]:
    """The order of the rows if it is not their own, and their times in that order.

    Rows keep their order where the clock merely steps back now and then. They are sorted only
    where the order is plainly not that of time.
    """
    times = clock.times
    if np.isnan(times).any():
        raise InputError(f"{what} has a value without a time; fill it in or drop the row")
    steps = np.diff(times)
    if not (back := np.flatnonzero(steps < 0)).size:
        return None, times
    order = np.argsort(times, kind="stable")
    sorted_steps, step = np.diff(times[order]), typical_step(times)
    is_seamless = 0 < sorted_steps.max() < 1.5 * sorted_steps.min()
    if is_seamless or (len(back) > max(0.02 * len(steps), 1) and sorted_steps.min() > 0):
        notes.append(f"{what}: the rows were not in time order, so they were sorted")
        return order, times[order]
    # Times that run through the same values again are those of another series.
    repeats = any(np.array_equal(times[at + 1 : at + 3], times[:2]) for at in back[:100])
    if repeats or len(back) > max(0.02 * len(steps), 1):
        raise InputError(
            f"{what} has two values at time {times[order][sorted_steps.argmin()]:g}; keep one, or "
            "add a column headed 'series' that tells the series apart"
        )
    # An hour back is the end of summer time, and loses no sample. Any other step is a break.
    is_hour = (clock.units == (1.0,)) & (np.abs(steps[back] + 3600 - step) <= max(step, 1))
    steps[back] = np.where(is_hour, steps[back] + 3600, 2 * np.quantile(steps, 0.99) + 2 * step)
    notes.append(
        f"{what}: the clock steps back after row {back[0] + 1}, so the rows' own order was kept"
        + ("" if is_hour.all() else ", with a gap there")
    )
    return None, times[0] + np.concatenate([[0], np.cumsum(steps)])


def _quantum(steps: Array) -> float:
    """The power of ten that times were rounded to, or 0."""
    sample = steps[:2000]
    for size in 10.0 ** np.arange(9, -8, -1):
        multiples = sample / size
        if multiples.max() > 0.5 and np.abs(multiples - np.rint(multiples)).max() < 1e-3:
            return float(size)
    return 0.0


def _is_rounded(times: Array, steps: Array, quantum: float, expected: float | None) -> bool:
    """Whether steps differ by the quantum because of rounding, not because samples are missing."""
    if expected is not None:
        return bool(abs(expected / quantum - round(expected / quantum)) > 1e-3 * expected / quantum)
    if np.median(steps) > 2.5 * quantum or not steps.all():
        return True
    line = np.linspace(times[0], times[-1], len(times))
    is_odd = np.abs(steps - np.median(steps)) > quantum / 2
    return bool(is_odd.sum() >= 5 and np.ptp(times - line) <= 1.5 * quantum)


def measure(times: Array, what: str, expected: float | None = None) -> Grid:
    """Put rising ``times`` on an even grid. ``expected`` is the step, if a rate was stated."""
    steps = np.diff(times)
    if not steps.max() > 0:
        raise Uneven(f"{what} has the one time {times[0]:g} throughout; drop the times")
    quantum = _quantum(steps)
    if quantum and not _is_rounded(times, steps, quantum, expected):
        quantum = 0.0
    usual = np.quantile(steps, 0.5, method="lower")
    jitter = 1.48 * float(np.median(np.abs(steps - usual)))
    step = float(steps[steps <= 1.5 * usual + 1.001 * quantum + 3 * jitter].mean())
    jitter *= jitter > 1.5 * quantum
    slack = max(0.5 * step, 1.001 * quantum, 5 * jitter)
    gaps = steps > step + slack
    step = float(steps[~gaps].mean())
    short = steps < step - slack
    if not step > 0 or short.any():
        raise Uneven(
            f"{what} has two values at time {times[short.argmax()]:g}, or nearly; keep one, or add "
            "a column headed 'series' that tells the series apart"
        )
    counts = np.where(gaps, np.rint(steps / step).clip(2, 1e15), 1)
    wander = np.cumsum(np.where(gaps, 0, steps - step))
    if (
        gaps.mean() > 0.5
        or jitter > 0.35 * step
        or np.ptp(wander) > 2 * slack + 1e-3 * step * len(steps)
    ):
        raise Uneven(
            f"{what} is not evenly sampled after time {times[np.abs(steps - step).argmax()]:g}; "
            "resample it, or drop the times to analyse it by row (heartbeat intervals go through "
            "hbest.hrv or --rr)"
        )
    if counts.sum() > 100 * len(times) + 1e6:
        counts = np.minimum(counts, 100)  # Only the break matters, and memory is finite.
    slots = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
    error = (quantum + 3 * jitter) * np.sqrt(1 + gaps.sum()) / np.count_nonzero(~gaps)
    return Grid(slots, step, float(error) + 1e-9 * step)


def simplest(value: float, error: float) -> float:
    """The number with the fewest decimals within ``error`` of ``value``."""
    rounded = (round(value, digits) for digits in range(12))
    return next((x for x in rounded if abs(x - value) <= error), value)
