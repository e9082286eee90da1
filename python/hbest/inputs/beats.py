"""Heartbeats on a real clock, from intervals or beat times."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest.base.checks import Array, is_instance
from hbest.base.errors import InputError
from hbest.inputs.tables import index_times
from hbest.inputs.vectors import MIN_LENGTH, as_vector

Unit: TypeAlias = Literal["ms", "s"]
_MS_PER = {"ms": 1.0, "s": 1000.0}
#: The shortest and longest believable interval, in ms: 240 to 24 beats a minute.
PLAUSIBLE = (250.0, 2500.0)


@dataclass(frozen=True)
class Beats:
    """One recording. Build it with :meth:`from_intervals` or :meth:`from_times`.

    Attributes
    ----------
    intervals
        Beat-to-beat intervals in ms. NaN stands for a gap of unknown length.
    times
        When each interval ended, in seconds from the first beat.
    abnormal
        Which intervals touch a beat that the recording labels as not normal.
    """

    intervals: Array
    times: Array
    abnormal: NDArray[np.bool_]

    @classmethod
    def from_intervals(
        cls,
        intervals: ArrayLike,
        unit: Unit | None = None,
        *,
        times: ArrayLike | None = None,
        name: str = "the recording",
    ) -> "Beats":
        """Beats from their intervals, and the timestamps (s or ms) that reveal gaps, if any.

        Without ``unit``, it is inferred from the median, which fits only one of ms and s.
        """
        values = _enough(intervals, name)
        if are_times(values):
            raise InputError(f"{name} only rises, so it holds beat times; use Beats.from_times")
        if (negative := np.flatnonzero(values < 0)).size:
            raise InputError(
                f"{name} has the negative interval {values[negative[0]]:g} at beat "
                f"{negative[0] + 1}; correct or remove it"
            )
        # Devices write 0 where they lost the beat.
        values = np.where(values > 0, values, np.nan)
        ms = values * _ms_per_unit(values, unit, name)
        steps = np.nan_to_num(ms, nan=float(np.nanmedian(ms))) / 1000
        if times is not None:
            steps = steps + _pauses(steps, as_vector(times, f"the times of {name}"), name)
        return cls(ms, np.cumsum(steps), np.zeros(len(ms), dtype=bool))

    @classmethod
    def from_times(
        cls,
        times: ArrayLike,
        unit: Unit | None = None,
        *,
        normal: ArrayLike | None = None,
        name: str = "the recording",
    ) -> "Beats":
        """Beats from the time of each, and whether each is known to be ``normal``."""
        clock = _enough(times, name)
        if (stalled := np.flatnonzero(~(np.diff(clock) > 0))).size:
            raise InputError(f"{name}: beat {stalled[0] + 2} is not after the one before; fix it")
        ms = np.diff(clock) * _ms_per_unit(np.diff(clock), unit, name)
        good = np.ones(len(clock), dtype=bool) if normal is None else np.asarray(normal)
        if good.shape != clock.shape or good.dtype != bool:
            raise InputError(f"{name}: normal must be True or False for each of {len(clock)} beats")
        return cls(ms, np.cumsum(ms) / 1000, ~(good[1:] & good[:-1]))


def are_times(values: Array) -> bool:
    """Whether values rise throughout, as beat times do and intervals never would."""
    return len(values) >= MIN_LENGTH and bool((np.diff(values) > 0).all())


def _enough(values: Any, name: str) -> Array:
    vector = as_vector(values, name)
    if (count := np.count_nonzero(np.nan_to_num(vector))) < MIN_LENGTH:
        raise InputError(f"{name} has only {count} beats and needs {MIN_LENGTH}; remove it")
    if np.nanmax(np.abs(vector)) > 1e15:
        raise InputError(f"{name} has a value over 1e15, which is no time in ms or s; correct it")
    return vector


def _ms_per_unit(intervals: Array, unit: str | None, name: str) -> float:
    if unit is not None and unit not in _MS_PER:
        raise InputError(f"unit must be 'ms' or 's', not {unit!r}")
    median = np.nanmedian(intervals)
    fits = [u for u, scale in _MS_PER.items() if PLAUSIBLE[0] <= median * scale <= PLAUSIBLE[1]]
    if fits and unit in (None, fits[0]):
        return _MS_PER[fits[0]]
    remedy = "convert it to ms or s"
    if fits:
        remedy = f"it looks like {fits[0]}, so state that unit"
    elif 25 < median < 240:
        remedy = "if these are beats a minute, divide 60000 by them"
    raise InputError(
        f"{name} has a median interval of {median:g}, which is no human heartbeat in "
        f"{unit or 'ms or s'}; {remedy}"
    )


def _pauses(steps: Array, clock: Array, name: str) -> Array:
    """Seconds that went unrecorded before each interval."""
    if clock.shape != steps.shape or np.isnan(clock).any():
        raise InputError(f"{name} needs a timestamp for each of its {len(steps)} intervals")
    elapsed = np.diff(clock)
    if np.quantile(elapsed, 0.75) > 100 * np.median(steps):
        elapsed = elapsed / 1000
    # Some devices stamp the start of an interval and some its end.
    excess = min(elapsed - steps[1:], elapsed - steps[:-1], key=lambda e: float(np.median(abs(e))))
    if elapsed.min() < -2:
        raise InputError(
            f"{name}: the clock runs back at beat {elapsed.argmin() + 2}; sort the rows"
        )
    # Timestamps jitter or are rounded, while intervals are exact. So the clock only places gaps.
    # No gap makes the excess negative, so that side measures the jitter.
    pauses = np.where(excess > 0.25 + 2 * max(0, -np.quantile(excess, 0.02)), excess, 0)
    if abs((excess - pauses).sum()) > 0.1 * steps.sum() or (pauses > 0).mean() > 0.7:
        raise InputError(
            f"{name}: the timestamps span {elapsed.sum():.0f} s and do not match the intervals, "
            f"which sum to {steps.sum():.0f} s; give times in s or ms, or leave them out"
        )
    return np.concatenate([[0.0], pauses])


def as_beats(values: Any, unit: Unit | None, name: str, times: Array | None = None) -> Beats:
    """Beats from a column of beat times, or of intervals with any timestamps or time index."""
    vector = as_vector(values, name)
    if are_times(vector):
        return Beats.from_times(vector, unit, name=name)
    if is_instance(values, "pandas", "Series"):
        times = index_times(values.index)
    return Beats.from_intervals(vector, unit, times=times, name=name)
