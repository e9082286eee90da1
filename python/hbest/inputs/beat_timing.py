"""Heartbeats on a real clock, from intervals or beat times."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hbest.base.checks import Array, positive
from hbest.base.errors import InputError
from hbest.inputs.vectors import MIN_LENGTH, as_vector, rises

Unit: TypeAlias = Literal["ms", "s"]
Limits: TypeAlias = tuple[float, float]
_MS_PER = {"ms": 1.0, "s": 1000.0}
#: The slowest and the fastest believable heart rate, in beats a minute.
SPECIES: dict[str, Limits] = {
    "human": (24, 240),
    "newborn": (50, 300),
    "rat": (120, 750),
    "mouse": (150, 1000),
}
HUMAN = SPECIES["human"]


def as_limits(heart_rate: Any) -> Limits:
    """Validate a species, or the slowest and the fastest rate in beats a minute."""
    if heart_rate is None or isinstance(heart_rate, str):
        if (limits := SPECIES.get(heart_rate or "human")) is not None:
            return limits
    elif np.shape(heart_rate) == (2,):
        low, high = (positive(x, "heart_rate") for x in heart_rate)
        # A wider range would hold a median in both ms and s.
        if low < high < 500 * low:
            return low, high
    raise InputError(
        f"heart_rate must be one of {', '.join(SPECIES)}, or the slowest and fastest rate in beats "
        f"a minute, not {heart_rate!r}"
    )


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
    limits
        The slowest and the fastest believable rate, in beats a minute.
    notes
        What was mended or assumed in reading it.
    unit
        What the values were taken to be, before they became intervals in ms.
    """

    intervals: Array
    times: Array
    abnormal: NDArray[np.bool_]
    limits: Limits = HUMAN
    notes: tuple[str, ...] = ()
    unit: str = "ms"

    @classmethod
    def from_intervals(
        cls,
        intervals: ArrayLike,
        unit: Unit | None = None,
        *,
        times: ArrayLike | None = None,
        name: str = "the recording",
        heart_rate: str | Limits | None = None,
    ) -> "Beats":
        """Beats from their intervals, and the timestamps (s or ms) that reveal gaps, if any.

        Without ``unit``, it is inferred from the median, which fits only one of ms and s.
        ``heart_rate`` is a species in :data:`SPECIES`, or limits in beats a minute.
        """
        values, limits = _enough(intervals, name), as_limits(heart_rate)
        if are_times(values):
            raise InputError(f"{name} only rises, so it holds beat times; use Beats.from_times")
        if (negative := np.flatnonzero(values < 0)).size:
            raise InputError(
                f"{name} has the negative interval {values[negative[0]]:g} at beat "
                f"{negative[0] + 1}; correct or remove it"
            )
        # Devices write 0 where they lost the beat. A lone one is a hole, and a run is a gap.
        lost = np.pad(~(values > 0), 1)
        lone = (values == 0) & ~lost[:-2] & ~lost[2:]
        ms = np.where(lost[1:-1], np.nan, values)
        ms *= (scale := _ms_per_unit(ms, unit, name, limits))
        steps = np.nan_to_num(ms, nan=float(np.nanmedian(ms)))
        ms[lone] = np.interp(np.flatnonzero(lone), np.flatnonzero(values > 0), ms[values > 0])
        notes = [f"{name}: {lone.sum()} lone zeros were each taken as one lost beat"] * bool(
            lone.any()
        )
        steps /= 1000
        if times is not None:
            steps += _pauses(steps, as_vector(times, f"the times of {name}"), name, notes)
        return cls(ms, np.cumsum(steps), lone, limits, tuple(notes), "ms" if scale == 1 else "s")

    @classmethod
    def from_times(
        cls,
        times: ArrayLike,
        unit: Unit | None = None,
        *,
        normal: ArrayLike | None = None,
        name: str = "the recording",
        heart_rate: str | Limits | None = None,
    ) -> "Beats":
        """Beats from the time of each, and whether each is known to be ``normal``."""
        clock, limits = _enough(times, name), as_limits(heart_rate)
        known = np.flatnonzero(~np.isnan(clock))
        if (stalled := np.flatnonzero(np.diff(clock[known]) <= 0)).size:
            raise InputError(
                f"{name}: beat {known[stalled[0] + 1] + 1} is not after the one before; fix it"
            )
        scale = _ms_per_unit(np.diff(clock), unit, name, limits, are_times=True)
        good = np.ones(len(clock), dtype=bool) if normal is None else np.asarray(normal)
        if good.shape != clock.shape or good.dtype != bool:
            raise InputError(f"{name}: normal must be True or False for each of {len(clock)} beats")
        # A beat without a time leaves one interval unknown, between the beats around it.
        clock, good, ms = clock[known], good[known], np.diff(clock[known]) * scale
        intervals = np.where(np.diff(known) > 1, np.nan, ms)
        return cls(
            intervals,
            np.cumsum(ms) / 1000,
            ~(good[1:] & good[:-1]),
            limits,
            (),
            f"times in {'ms' if scale == 1 else 's'}",
        )


def are_times(values: Array) -> bool:
    """Whether values rise throughout, as beat times do and intervals never would."""
    return rises(values) and bool((np.diff(values[~np.isnan(values)]) > 0).mean() > 0.5)


def _enough(values: Any, name: str) -> Array:
    vector = as_vector(values, name)
    if (count := np.count_nonzero(np.nan_to_num(vector))) < MIN_LENGTH:
        raise InputError(f"{name} has only {count} beats and needs {MIN_LENGTH}; remove it")
    if np.nanmax(np.abs(vector)) > 1e15:
        raise InputError(f"{name} has a value over 1e15, which is no time in ms or s; correct it")
    return vector


def _ms_per_unit(
    intervals: Array, unit: str | None, name: str, limits: Limits, are_times: bool = False
) -> float:
    if unit is not None and unit not in _MS_PER:
        raise InputError(f"unit must be 'ms' or 's', not {unit!r}")
    present = intervals[~np.isnan(intervals)]
    median = np.median(present) if present.size else np.inf

    def fitting(limits: Limits) -> list[str]:
        return [u for u, ms in _MS_PER.items() if limits[0] <= 60000 / (median * ms) <= limits[1]]

    if (fits := fitting(limits)) and unit in (None, fits[0]):
        return _MS_PER[fits[0]]
    remedies = [f"it looks like {fits[0]}, so state that unit"] if fits else []
    if are_times and not (present % 1).any():
        remedies.append("if these are sample numbers, give their rate (peak_rate, --peak-rate)")
    elif not fits and 25 < median < 240:
        remedies.append("if these are beats a minute, divide 60000 by them")
    if not fits and (
        species := [
            k for k, own in SPECIES.items() if unit in (None, *fitting(own)) and fitting(own)
        ]
    ):
        remedies.append(
            f"if it is a {species[0]}'s, say so (heart_rate, --heart-rate {species[0]})"
        )
    raise InputError(
        f"{name} has a median interval of {median:g}, which in {unit or 'ms or s'} is no heart "
        f"rate of {limits[0]:g} to {limits[1]:g} a minute; "
        f"{'; '.join(remedies) or 'convert it to ms or s'}"
    )


def _pauses(steps: Array, clock: Array, name: str, notes: list[str]) -> Array:
    """Seconds that went unrecorded before each interval."""
    if clock.shape != steps.shape or np.isnan(clock).any():
        raise InputError(f"{name} needs a timestamp for each of its {len(steps)} intervals")
    elapsed = np.diff(clock)
    if np.quantile(elapsed, 0.75) > 100 * np.median(steps):
        elapsed = elapsed / 1000
    # Some devices stamp the start of an interval and some its end.
    excess = min(elapsed - steps[1:], elapsed - steps[:-1], key=lambda e: float(np.median(abs(e))))
    if (back := np.flatnonzero(elapsed < -0.5)).size:
        if len(back) > max(0.02 * len(steps), 1):
            raise InputError(f"{name}: the clock runs back at beat {back[0] + 2}; sort the rows")
        notes.append(
            f"{name}: the clock steps back at beat {back[0] + 2}, so the rows' order was kept"
        )
        excess[back] = 0
    # Timestamps jitter or are rounded, while intervals are exact. So the clock only places gaps.
    # No gap makes the excess negative, so that side measures the jitter.
    pauses = np.where(excess > 0.25 + 2 * max(0, -np.quantile(excess, 0.02)), excess, 0)
    if abs((excess - pauses).sum()) > 0.1 * steps.sum() or (pauses > 0).mean() > 0.7:
        raise InputError(
            f"{name}: the timestamps span {elapsed.sum():.0f} s and do not match the intervals, "
            f"which sum to {steps.sum():.0f} s; give times in s or ms, or leave them out"
        )
    return np.concatenate([[0.0], pauses])
