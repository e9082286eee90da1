"""Whether numbers can be a heart's intervals, in which unit, and which of them are absurd."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hbest.base.caches import by_length
from hbest.base.checks import Array, positive
from hbest.base.errors import InputError
from hbest.base.transforms import squared, transformed
from hbest.inputs.vectors import median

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
#: What to do with a series that was sampled evenly, but passed as beats.
AS_SERIES = (
    "give the beats' own intervals, or fit it as a series (hbest.sample; {} in place of --rr)"
)
_ANY_RATE = AS_SERIES.format("--fs with its rate and --bands hrv")
# What devices write where they have no value: the largest that a field holds, or all nines.
_CODES = [2.0**bits - 1 for bits in (15, 16, 24, 31, 32)] + [10.0**k - 1 for k in range(4, 16)]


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


def ms_per_unit(
    intervals: Array, unit: str | None, name: str, limits: Limits, are_times: bool = False
) -> float:
    """The milliseconds in the one unit that makes the median interval a heart's."""
    if unit is not None and unit not in _MS_PER:
        raise InputError(f"unit must be 'ms' or 's', not {unit!r}")
    present = intervals[~np.isnan(intervals)]
    middle = median(present) if present.size else np.inf

    def fitting(limits: Limits) -> list[str]:
        return [u for u, ms in _MS_PER.items() if limits[0] <= 60000 / (middle * ms) <= limits[1]]

    if (fits := fitting(limits)) and unit in (None, fits[0]):
        return _MS_PER[fits[0]]
    remedies = [f"it looks like {fits[0]}, so state that unit"] if fits else []
    if are_times and not (present % 1).any():
        remedies.append("if these are sample numbers, give their rate (peak_rate, --peak-rate)")
    elif not fits and 25 < middle < 240:
        remedies.append(
            "if these are beats a minute, export the intervals: a device's heart rate is smoothed "
            "and sampled by the clock, so no arithmetic turns it into beats. To fit the rate "
            "itself, give how often it was sampled (--fs 1 in place of --rr, for once a second)"
        )
    if not fits and (
        species := [
            k for k, own in SPECIES.items() if unit in (None, *fitting(own)) and fitting(own)
        ]
    ):
        remedies.append(
            f"if it is a {species[0]}'s, say so (heart_rate, --heart-rate {species[0]})"
        )
    raise InputError(
        f"{name} has a median interval of {middle:g}, which in {unit or 'ms or s'} is no heart "
        f"rate of {limits[0]:g} to {limits[1]:g} a minute; "
        f"{'; '.join(remedies) or 'convert it to ms or s'}"
    )


def absurd(ms: Array) -> NDArray[np.bool_]:
    """The intervals that are no time at all: a code for a missing value, or hours in a recording
    of minutes."""
    is_long = ms > 9000
    if not is_long.any():
        return is_long
    codes = np.isin(ms.round(3), _CODES) | np.isin(ms / 1000, _CODES) | (ms == 999000)
    return np.asarray(is_long & (codes | (ms > max(3.6e6, 2 * np.nansum(ms[~is_long])))))


def _share(mask: NDArray[np.bool_]) -> float:
    return int(np.count_nonzero(mask)) / len(mask)


_hann = by_length(np.hanning)


def check_not_sampled(ms: Array, name: str, notes: list[str]) -> None:
    """Refuse intervals that were resampled evenly, or made from a heart rate. As beats they would
    be stretched in time, and so would their spectrum."""
    some = ms[ms > 0][:1025]
    steps = np.diff(some)
    if len(some) < 100 or np.count_nonzero(steps) < 20:
        return
    ties, rates = _share(steps == 0), 60000 / some
    is_whole = _share(np.abs(some - 60000 / rates.round().clip(1)) <= 0.51) > 0.98
    # Past 200 a minute, whole rates lie so close that any interval is near one.
    if is_whole and len(set(some)) >= 6 and np.median(rates) < 200:
        cause = "holds 60000 over a heart rate in whole beats a minute"
        if ties > 0.25:
            raise InputError(
                f"{name} {cause}, which is smoothed, and is no list of beats; export the "
                "intervals, or fit the rate itself (--fs 1 in place of --rr, for once a second)"
            )
        notes.append(
            f"{name}: it {cause}. Unless there is one for each beat, the spectrum is wrong"
        )
    # Beats vary at every frequency up to half the heart rate, and what is drawn between them not.
    sizes = np.sort(np.abs(steps[steps != 0]))
    reach = 2 * sizes[int(0.9 * len(sizes))]
    clipped = steps.clip(-reach, reach)
    power = squared(transformed((clipped - clipped.mean()) * _hann(len(steps))))
    power /= max(power.sum(), 1e-300)
    # A simulation of a few pure waves is as smooth, and cannot be told from a resampled one.
    are_waves = np.sort(power)[-9:].sum() > 0.97
    moving = np.abs(steps[1:]) > 4
    is_straight = moving.sum() > 50 and _share(np.abs(np.diff(steps))[moving] <= 1) > 0.35
    is_held = ties > 0.5 and _share(steps[1:][steps[:-1] != 0] != 0) < 0.1
    if is_held or (not are_waves and (is_straight or power[len(power) // 3 :].sum() < 0.03)):
        raise InputError(
            f"{name} changes too smoothly for heartbeats, so it is an evenly sampled RR channel; "
            + _ANY_RATE
        )
    is_stepped = ties > 0.2 and sizes[len(sizes) // 2] > 4 * sizes[0]
    if is_stepped or power[len(power) // 2 :].sum() < 0.055:
        notes.append(
            f"{name}: it is smooth for heartbeats. If it is an evenly sampled RR channel, the "
            f"spectrum is wrong; {_ANY_RATE}"
        )
