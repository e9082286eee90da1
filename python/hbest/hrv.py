"""Heart-rate variability: from heartbeats to evenly sampled series, and on to a fit."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hbest import sampling
from hbest.base.checks import is_instance, label, labels, listing
from hbest.base.errors import DataWarning
from hbest.fit import Fit
from hbest.inputs.beats import Beats, Unit, as_beats
from hbest.inputs.series import as_cohort, check_unique
from hbest.inputs.tables import frame_columns, index_times
from hbest.inputs.vectors import without_padding
from hbest.preparation.artefacts import find_artefacts
from hbest.preparation.resampling import MAX_GAP, MIN_SEGMENT, Prepared, Quality, prepare

__all__ = ["Beats", "Prepared", "Quality", "find_artefacts", "prepare", "sample"]

#: A recording with a larger share of its time interpolated gets a warning.
MAX_BRIDGED = 0.05


def sample(
    recordings: Any,
    unit: Unit | None = None,
    *,
    fs: float = 4.0,
    correct: bool = True,
    detrend: bool = True,
    start: float = 0.0,
    duration: float | None = None,
    **options: Any,
) -> Fit:
    """Run :func:`prepare` on each recording, then :func:`hbest.sample` with ``options``.

    ``recordings`` is a dict or list of :class:`Beats`, intervals or beat times, or a DataFrame. A
    time column or index places the gaps. The fit covers 0 to 0.5 Hz unless ``fmax`` is given. Its
    spectra are in ms²/Hz, and ``fit.context["quality"]`` has each recording's :class:`Quality`.
    """
    named, items = _named(recordings, unit)
    prepared = [
        prepare(
            beats,
            unit,
            fs=fs,
            correct=correct,
            detrend=detrend,
            start=start,
            duration=duration,
            name=f"series {label(name)!r}",
        )
        for name, beats in items.items()
    ]
    values = [one.values for one in prepared]
    if options.get("fmax") is None:
        options["fmax"] = min(0.5, fs / 2)
    series = dict(zip(items, values, strict=True)) if named else values
    warn = options.pop("warn", True)
    fit = sampling.sample(series, fs=fs, warn=False, **options)
    qualities = [one.quality for one in prepared]
    fit.context |= {
        "unit": "ms",
        "bands": "hrv",
        "quality": [asdict(quality) for quality in qualities],
        "highest_frequency": [quality.heart_rate / 120 for quality in qualities],
        "preparation": _methods(fs, correct, detrend, start, duration),
    }
    pairs = list(zip(fit.series, qualities, strict=True))
    if heavy := [name for name, q in pairs if q.bridged_seconds > MAX_BRIDGED * q.seconds]:
        fit.warnings.append(
            DataWarning(
                f"over {MAX_BRIDGED:.0%} of series {listing(heavy)} was interpolated, which "
                "distorts HF power; consider leaving them out"
            )
        )
    if duration and (brief := [name for name, q in pairs if q.seconds < 0.99 * duration]):
        fit.warnings.append(DataWarning(f"series {listing(brief)} end before the window does"))
    for warning in fit.warnings if warn else []:
        warnings.warn(warning, stacklevel=2)
    return fit


def _named(recordings: Any, unit: Unit | None) -> tuple[bool, Mapping[Any, Any]]:
    """Whether the recordings have names of their own, and the recordings by name."""
    if isinstance(recordings, Mapping):
        return True, recordings
    if is_instance(recordings, "pandas", "Series") and recordings.index.nlevels > 1:
        recordings = recordings.to_frame("value")
    if is_instance(recordings, "pandas", "DataFrame"):
        return True, _frame_beats(recordings, unit)
    if _is_recording(recordings):
        return False, {0: recordings}
    if isinstance(recordings, list | tuple) and any(map(_is_recording, recordings)):
        return False, dict(enumerate(recordings))
    cohort = as_cohort(recordings)
    return cohort.named, dict(zip(cohort.names, cohort.values, strict=True))


def _is_recording(item: Any) -> bool:
    """Whether ``item`` is one recording that carries its own clock."""
    if is_instance(item, "pandas", "Series"):
        return index_times(item.index) is not None
    return isinstance(item, Beats)


def _frame_beats(frame: Any, unit: Unit | None) -> dict[Any, Beats]:
    columns, _ = frame_columns(frame)
    check_unique(labels(column.name for column in columns))
    beats = {}
    for name, padded, times in columns:
        values = without_padding(padded)
        own = None if times is None else times[: len(values)]
        beats[name] = as_beats(values, unit, f"series {label(name)!r}", own)
    return beats


def _methods(fs: float, correct: bool, detrend: bool, start: float, duration: float | None) -> str:
    window = f"{start:g} s to {'the end' if duration is None else f'{start + duration:g} s'}"
    cleaning = (
        "Intervals over 24.5% shorter or 32.5% longer than the median of the 11 around them (after "
        "Kamath and Fallen, 1995) were set aside, with the interval after each early beat."
        if correct
        else "Beats were not corrected."
    )
    return (
        f"Beat-to-beat intervals from {window} were analysed. {cleaning} Holes of up to "
        f"{MAX_GAP:g} s were interpolated; longer ones split a recording, and stretches under "
        f"{MIN_SEGMENT:g} s were left out. Each stretch was resampled at {fs:g} Hz by cubic spline"
        f"{' and linearly detrended' if detrend else ''}."
    )
