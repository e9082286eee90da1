"""What a column of times means: its unit, its order, its rate and its gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.inputs.events import Moment
from hbest.inputs.packets import slips, timing
from hbest.inputs.units import SECONDS

#: A rate may differ from a clock's by this share, as two crystals do.
DRIFT = 0.005
# So many steps without a row are a pause, whatever the packets.
_PAUSE = 200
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
    wall
        The time on a wall clock when it reads 0.
    """

    times: Array
    units: tuple[float, ...] | None = _ANY_UNIT
    binding: bool = True
    wall: Moment | None = None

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
    """Evenly spaced times: each row's slot, their step with how far off that may be, and the time
    of the first. Stamps that only tell when rows arrived ``stray`` from them by up to so much."""

    slots: NDArray[np.int64]
    step: float
    error: float
    first: float
    stray: float = 0.0


class Uneven(InputError):
    """The times follow no one rate."""


def typical_step(times: Array) -> float:
    """The usual rise from one row to the next, however coarsely times are rounded."""
    steps = np.diff(times)
    rises = np.abs(steps[steps != 0])
    return float(np.median(rises) * len(rises) / len(steps)) if rises.size else np.nan


def long_step(times: Array, rows: int = 1024) -> float:
    """The usual rise from one row to the next over many, which evens out packets."""
    stride = max(min(len(times) // 8, rows), 1)
    return float(np.median(times[stride:] - times[:-stride])) / stride


def mended(times: Array, what: str, notes: list[str]) -> Array:
    """``times`` with the absurd ones put between their neighbours."""
    if not (absurd := slips(times)).any():
        return times
    notes.append(
        f"{what}: {absurd.sum()} time(s) lie far from those around them, first at row "
        f"{absurd.argmax() + 1}, and were passed over"
    )
    rows, good = np.arange(len(times)), np.flatnonzero(~absurd)
    beyond = (rows - rows.clip(good[0], good[-1])) * long_step(times[good])
    return np.where(absurd, np.interp(rows, good, times[good]) + beyond, times)


def in_order(clock: Clock, what: str, notes: list[str]) -> tuple[NDArray[np.intp] | None, Array]:
    """The order of the rows if it is not their own, and their times in that order.

    Rows keep their order where the clock merely steps back now and then. They are sorted only
    where the order is plainly not that of time.
    """
    times = clock.times
    if np.isnan(times).any():
        raise InputError(f"{what} has a value without a time; fill it in or drop the row")
    steps = np.diff(times := mended(times, what, notes))
    if not (back := np.flatnonzero(steps < 0)).size:
        return None, times
    order = np.argsort(times, kind="stable")
    sorted_steps, step = np.diff(times[order]), typical_step(times)
    is_seamless = 0 < sorted_steps.max() < 1.5 * sorted_steps.min()
    lateness = (np.maximum.accumulate(times) - times).max()
    is_even = sorted_steps.min() > 0.5 * np.median(sorted_steps)
    if len(back) > 2 and not is_even and lateness < min(len(times) / 20, 256) * long_step(times):
        return None, times  # They only jitter.
    if is_seamless or (len(back) > max(0.02 * len(steps), 1) and sorted_steps.min() > 0):
        notes.append(f"{what}: the rows were not in time order, so they were sorted")
        return order, times[order]
    # Times that run through the same values again are those of another series.
    repeats = any(np.array_equal(times[at + 1 : at + 3], times[:2]) for at in back[:100])
    if repeats or len(back) > max(0.02 * len(steps), 1):
        raise InputError(
            f"{what} has two values at time {times[order][sorted_steps.argmin()]:.13g}; keep one, "
            "or add a column headed 'series' that tells the series apart"
        )
    # An hour back is the end of summer time, and loses no sample. Any other step is a break.
    is_hour = (clock.units == (1.0,)) & (np.abs(steps[back] + 3600 - step) <= max(step, 1))
    steps[back] = np.where(is_hour, steps[back] + 3600, 2 * np.quantile(steps, 0.99) + 2 * step)
    notes.append(
        f"{what}: the clock steps back after row {back[0] + 1}, so the rows' own order was kept"
        + ("" if is_hour.all() else ", with a gap there")
    )
    return None, times[0] + np.concatenate([[0], np.cumsum(steps)])


def quantum_of(steps: Array) -> float:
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
    quantum = quantum_of(steps)
    if quantum and not _is_rounded(times, steps, quantum, expected):
        quantum = 0.0
    usual = np.quantile(steps, 0.5, method="lower")
    jitter = 1.48 * float(np.median(np.abs(steps - usual)))
    step = float(steps[steps <= 1.5 * usual + 1.001 * quantum + 3 * jitter].mean())
    jitter *= jitter > 1.5 * quantum
    slack = max(0.5 * step, 1.001 * quantum, 5 * jitter)
    gaps = steps > step + slack
    step = float(steps[~gaps].mean())
    # Of many rows to a stamp, the first and the last few may be only some.
    ticks = np.flatnonzero(steps > 0)
    if quantum > 4 * step and (is_whole := ~gaps[ticks[1:]] & ~gaps[ticks[:-1]]).any():
        step = float(steps[ticks[1:]][is_whole].sum() / np.diff(ticks)[is_whole].sum())
    short = steps < step - slack
    if not step > 0 or short.any():
        raise Uneven(
            f"{what} has two values at time {times[short.argmax()]:.13g}, or nearly; keep one, or "
            "add a column headed 'series' that tells the series apart"
        )
    counts = np.where(gaps, np.rint(steps / step).clip(2, 1e15), 1)
    wander = np.cumsum(np.where(gaps, 0, steps - step))
    if (
        gaps.mean() > 0.5
        or jitter > 0.35 * step
        or np.ptp(wander) > 2 * slack + 1e-3 * step * len(steps)
    ):
        raise Uneven(
            f"{what} is not evenly sampled after time {times[np.abs(steps - step).argmax()]:.13g}; "
            "resample it, or drop the times to analyse it by row (heartbeat intervals go through "
            "hbest.hrv or --rr)"
        )
    error = (quantum + 3 * jitter) * np.sqrt(1 + gaps.sum()) / np.count_nonzero(~gaps)
    return Grid(_slots(counts), step, float(error) + 1e-9 * step, float(times[0]))


def _slots(counts: Array) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(counts)]).clip(0, 2.0**62).astype(np.int64)


def by_packets(times: Array, expected: float | None) -> Grid | None:
    """The grid of rows whose stamps came in packets, late or jittered, if they keep to one rate."""
    count, step = len(times), long_step(times)
    if count < 64 or not step > 0:
        return None
    rises, third = np.diff(times), count // 3
    is_smooth = np.mean(np.abs(rises - step) < step / 2) > 0.99
    if is_smooth and abs(long_step(times[:third]) - long_step(times[-third:])) > 0.15 * step:
        return None  # The rate changed.
    # A fixed count of rows holds now more packets and now fewer, so whole ones are measured. Many
    # at a time even out jitter, and a few at a time pass over those that were lost.
    if np.mean(rises < step / 4) > 0.5 and len(ends := np.flatnonzero(rises > step)) > 4:
        steps = [
            float(np.median((times[ends[k:]] - times[ends[:-k]]) / (ends[k:] - ends[:-k])))
            for k in (max(min(len(ends) // 8, 64), 1), 2)
        ]
    elif (steps := [step, long_step(times, 16)])[1] > 0.99 * step:
        steps.pop()
    if expected is not None and steps[0] > 0 and abs(steps[0] / expected - 1) < 0.2:
        steps = [expected]
    found = [grid for step in steps if step > 0 and (grid := _from_step(times, step))]
    if len(found) > 1 and 2 * found[1].stray < found[0].stray:
        return found[1]
    return next(iter(found), None)


def _from_step(times: Array, step: float) -> Grid | None:
    """The grid of about that step."""
    count, rises = len(times), np.diff(times)
    rows, quantum = np.arange(count), quantum_of(np.abs(rises))
    for _ in range(3):
        found = timing(times, np.full(count, step), 1.5 * step, DRIFT, quantum)
        slope = np.polyfit(rows, found.drift, 1)[0]
        step += float(slope)
        if not step > 0:
            return None
    # Crystals wander, but by far less than strides or heartbeats do.
    wander = np.ptp(found.drift - slope * rows)
    if wander > 2 * found.noise + DRIFT * step * count or found.noise > step * count / 10:
        return None
    if np.count_nonzero(found.gaps) > count / 30:
        return None
    error = (found.noise + wander) * np.sqrt(1 + np.count_nonzero(found.gaps)) / count
    slots = _slots(1 + np.rint(found.gaps[1:] / step))
    return Grid(slots, step, float(error), found.first + step, float(found.noise + wander))


def by_bursts(times: Array, expected: float | None, second: float) -> Grid | None:
    """The same for runs between long pauses, each of which shows the rate only roughly. Rows that
    come within a ``second`` are one packet, and no run."""
    breaks = np.flatnonzero(np.diff(times) > _PAUSE * typical_step(times)) + 1
    if not 0 < len(breaks) <= len(times) / 64:
        return None
    runs = np.split(times, breaks)
    if np.median([run[-1] - run[0] for run in runs]) < second:
        return None
    grids = [by_packets(run, None) for run in runs]
    if any(grid is None and len(run) >= 64 for grid, run in zip(grids, runs, strict=True)):
        return None
    steps = np.array([grid.step for grid in grids if grid])
    if len(steps) < 2 or np.abs(steps / (step := float(np.median(steps))) - 1).max() > 0.1:
        return None
    if expected is not None and abs(step / expected - 1) > 0.2:
        return None
    error = 3 * float(steps.std()) / np.sqrt(len(steps)) + 1e-9 * step
    step = expected if expected is not None and abs(expected - step) < error else step
    firsts = [grid.first if grid else run[0] for grid, run in zip(grids, runs, strict=True)]
    slots, free = [], 0
    for grid, run, first in zip(grids, runs, firsts, strict=True):
        start = max(round(min((first - firsts[0]) / step, 1e15)), free)
        slots.append(start + (grid.slots if grid else np.arange(len(run))))
        free = int(slots[-1][-1]) + 2
    stray = max(grid.stray for grid in grids if grid)
    return Grid(np.concatenate(slots), step, error, float(firsts[0]), stray)


def simplest(value: float, error: float) -> float:
    """The number with the fewest decimals within ``error`` of ``value``."""
    rounded = (round(value, digits) for digits in range(12))
    return next((x for x in rounded if abs(x - value) <= error), value)
