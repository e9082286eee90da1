"""Frequency bands: presets, validation, and which recordings can support them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TypeAlias, TypedDict, cast

import numpy as np

from hbest.base.checks import listing, real
from hbest.base.errors import InputError
from hbest.inputs.frequencies import FrequencyRange


class Passband(TypedDict):
    """What filters leave of one recording, in Hz.

    Attributes
    ----------
    low, high, clear
        The frequencies that a fit may take, and the narrower span that a slope may.
    highpass, lowpass
        Each filter in words, or ``""``.
    notches
        The spans that are lost between those.
    """

    low: float
    high: float
    clear: list[float]
    highpass: str
    lowpass: str
    notches: list[list[float]]


@dataclass(frozen=True)
class Ratio:
    """``scale`` times one band's power, over the summed power of the ``denominator`` bands."""

    numerator: str
    denominator: tuple[str, ...]
    scale: float = 1.0

    @property
    def unit(self) -> str:
        """What the value is measured in."""
        return f"{'%' if self.scale == 100 else 'multiple'} of {' + '.join(self.denominator)}"

    @property
    def formula(self) -> str:
        """As :func:`as_ratio` reads it."""
        return f"{self.numerator}/({'+'.join(self.denominator)}){'%' * (self.scale == 100)}"


Band: TypeAlias = tuple[float, float] | Ratio
#: A preset, or bands by name. A ratio may be given as its formula: see :func:`as_ratio`.
Bands: TypeAlias = str | Mapping[str, Band | str]

#: Heart-rate variability, in Hz. Normalised units are percentages of LF + HF.
HRV: Mapping[str, Band] = MappingProxyType(
    {
        "VLF": (0.0033, 0.04),
        "LF": (0.04, 0.15),
        "HF": (0.15, 0.4),
        "LF/HF": Ratio("LF", ("HF",)),
        "LFnu": Ratio("LF", ("LF", "HF"), 100),
        "HFnu": Ratio("HF", ("LF", "HF"), 100),
    }
)
#: Electroencephalography, in Hz.
EEG: Mapping[str, Band] = MappingProxyType(
    {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
)
#: What the heart-rate bands are usually taken to reflect.
MEANINGS = {
    "VLF": "Very low frequency: swings that take from half a minute to five minutes",
    "LF": "Low frequency: swings of about ten seconds, which go with the control of blood pressure",
    "HF": "High frequency: swings at the pace of breathing",
}
_WHOLE = "all bands"
_BREATHING = re.compile(r"(?i)(?<![vu])hf|hrvhf|^(?:ln|log)?.?(?:rsa|resp|breath|high)")
_PRESETS = {"hrv": HRV, "eeg": EEG}

#: A recording must hold this many cycles of a band's lower edge: about two minutes for LF.
MIN_CYCLES = 5
#: Bursts of heartbeats need hold only this many, if this many of them are pooled.
BURST_CYCLES, BURSTS = 2.5, 10
#: The flag of a band that is :func:`excluded`.
UNSEEN = "unseen here: most of the band was left out of the fit, so its power is only a guess"


def _named(bands: Bands) -> Mapping[str, Band]:
    given = _PRESETS.get(bands.lower()) if isinstance(bands, str) else bands
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"bands must be 'hrv', 'eeg' or like {{'HF': (0.15, 0.4)}}, not {bands!r}")
    return {k: (isinstance(x, str) and as_ratio(x)) or cast("Band", x) for k, x in given.items()}


def extent(bands: Bands) -> tuple[float, float]:
    """The lowest and the highest frequency that the bands need."""
    edges = [_edges(k, band) for k, band in _named(bands).items() if not isinstance(band, Ratio)]
    return min(low for low, _ in edges), max(high for _, high in edges)


def relative(bands: Bands, fitted: FrequencyRange) -> dict[str, Band]:
    """The plain bands, then each one's percentage of the power across them all."""
    plain = {k: b for k, b in resolve(bands, fitted)[0].items() if not isinstance(b, Ratio)}
    shares = {f"{name} %": Ratio(name, (_WHOLE,), 100) for name in plain}
    return {**plain, _WHOLE: extent(plain), **shares}


def resolve(bands: Bands, fitted: FrequencyRange) -> tuple[dict[str, Band], dict[str, str]]:
    """The bands to compute, and a note on each that had to be cut or dropped: one of a preset,
    or one that filters have spoiled."""
    is_preset, given = isinstance(bands, str), _named(bands)
    span = f"the fitted {fitted.fmin:g} to {fitted.fmax:g} Hz"
    span += " that the filters leave" * bool(fitted.wanted)
    kept: dict[str, Band] = {}
    notes = {}
    for name, band in given.items():
        if isinstance(band, Ratio):
            parts = (band.numerator, *band.denominator)
            if not (absent := [p for p in parts if not isinstance(kept.get(p), tuple)]):
                kept[name] = band
            elif not (is_preset or all(part in notes for part in absent)):
                raise InputError(f"ratio {name!r} needs band {listing(absent)}; list that first")
            continue
        low, high = _edges(name, band)
        inside = (max(low, fitted.fmin), min(high, fitted.fmax))
        if not fitted.contains(np.array([low, high])).all():
            if not (is_preset or fitted.is_wanted(np.array([low, high])).all()):
                raise InputError(
                    f"band {name!r} ({low:g} to {high:g} Hz) reaches outside {span}; narrow it, "
                    "or check fs, fmin and fmax"
                )
            notes[name] = f"cut to {inside[0]:g} to {inside[1]:g} Hz by {span}"
        if inside[0] < inside[1]:
            kept[name] = inside
        else:
            notes[name] = f"left out, being outside {span}"
    if not kept:
        raise InputError(f"no band of {bands!r} lies within {span}; check fs")
    return kept, notes


def excluded(bands: Mapping[str, Band], fitted: FrequencyRange) -> list[str]:
    """The bands that lie mostly in spans that were left out, and the ratios that use them."""
    found: list[str] = []
    for name, band in bands.items() if fitted.exclude else []:
        if isinstance(band, Ratio):
            found += [name] * any(part in found for part in (band.numerator, *band.denominator))
        elif fitted.observed(np.linspace(*band, 201)).mean() < 0.5:
            found.append(name)
    return found


def _edges(name: str, band: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band {name!r} must be a pair (low, high) in Hz, not {band!r}") from None
    low, high = real(low, f"band {name!r}"), real(high, f"band {name!r}")
    if not 0 <= low < high:
        raise InputError(f"band {name!r} must have 0 <= low < high, not {band!r}")
    return low, high


def flag(
    band: Band, bands: Mapping[str, Band], seconds: float, highest: float, beats: bool, used: float
) -> str:
    """Why a recording cannot support a band, or ``""``.

    ``seconds`` is its longest unbroken stretch of the ``used`` in all, and ``highest`` the top
    frequency that it carries. ``beats`` says that it is of heartbeats.
    """
    if isinstance(band, Ratio):
        parts = (band.numerator, *band.denominator)
        return next(
            filter(None, (flag(bands[p], bands, seconds, highest, beats, used) for p in parts)), ""
        )
    low, high = band
    needed = MIN_CYCLES / (low or high)
    is_pooled = beats and used >= BURSTS * seconds and seconds >= BURST_CYCLES / (low or high)
    if seconds < needed and not is_pooled:
        length = f"{needed:.3g} s" if needed < 300 else f"{needed / 60:.3g} minutes"
        return f"too short: needs {length} without a gap"
    if high > highest * (1 + 1e-9):
        rate = f"{120 * high:.3g} beats a minute" if beats else f"{2 * high:.3g} samples a second"
        return f"too slow: needs {rate}"
    return ""


def filter_flag(band: Band, bands: Mapping[str, Band], own: Passband) -> str:
    """What a recording's filters take from a band, or ``""``."""
    if isinstance(band, Ratio):
        flags = [filter_flag(bands[p], bands, own) for p in (band.numerator, *band.denominator)]
        return max(flags)  # Being filtered out comes before being cut.
    (low, high), slack = band, 1e-9 * band[1]
    causes = [own["highpass"]] * (low < own["low"] - slack) + [own["lowpass"]] * (
        high > own["high"] + slack
    )
    if not causes:
        near = [own["highpass"]] * (low < own["clear"][0] - slack)
        near += [own["lowpass"]] * (high > own["clear"][1] + slack)
        return f"cut by {' and '.join(near)}, if that is gentle" * any(near)
    is_most = min(high, own["high"]) - max(low, own["low"]) < (high - low) / 2
    return f"{'filtered out' if is_most else 'cut'} by {' and '.join(causes)}"


def breathing_band(bands: Mapping[str, Band]) -> str | None:
    """The band that is meant to hold breathing, such as ``HF``, ``HF_power`` or ``RSA``."""
    plain = [name for name, band in bands.items() if not isinstance(band, Ratio)]
    return min(filter(lambda x: _BREATHING.search(str(x)), plain), key=len, default=None)


def breathing_flag(name: str, bands: Mapping[str, Band], pace: float | None) -> str:
    """For the :func:`breathing_band` and the ratios that use it: whether breathing lies outside."""
    band, meant = bands[name], breathing_band(bands)
    parts = (band.numerator, *band.denominator) if isinstance(band, Ratio) else (name,)
    own = bands[meant] if meant is not None and meant in parts else None
    if pace is None or not isinstance(own, tuple) or own[0] <= pace <= own[1]:
        return ""
    return f"breathing too {'slow' if pace < own[0] else 'fast'} for it"


def is_share(band: Band, bands: Mapping[str, Band]) -> bool:
    """Whether this is a ratio of a band to others of which one holds it."""
    if not isinstance(band, Ratio):
        return False
    low, high = extent({band.numerator: bands[band.numerator]})
    wholes = (extent({part: bands[part]}) for part in band.denominator)
    return any(first <= low and high <= last for first, last in wholes)


def as_ratio(formula: str) -> Ratio | None:
    """From ``theta/beta``, or from ``LF/(LF+HF)%`` for a percentage."""
    found = re.fullmatch(r"([^/]+)/\(?([^/()%]+)\)?\s*(%?)", formula.strip())
    if not found:
        return None
    parts = tuple(part.strip() for part in found[2].split("+"))
    return Ratio(found[1].strip(), parts, 100 if found[3] else 1)


def with_usual_ratios(bands: Bands) -> Bands:
    """A user's own bands called LF and HF, with the ratios that go with those."""
    if isinstance(bands, str):
        return bands
    given = _named(bands)
    names = {str(x).upper(): x for x, band in given.items() if not isinstance(band, Ratio)}
    if not {"LF", "HF"} <= set(names):
        return bands
    usual = {
        name: Ratio(names[x.numerator], tuple(map(names.__getitem__, x.denominator)), x.scale)
        for name, x in HRV.items()
        if isinstance(x, Ratio)
    }
    return {
        **given,
        **{k: x for k, x in usual.items() if k not in given and x not in given.values()},
    }
