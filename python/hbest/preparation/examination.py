"""What is looked for in EEG before a fit: hum, filters, references, units and transients."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from hbest.base.checks import Label, listing, positive
from hbest.base.errors import InputError
from hbest.inputs.channels import Montage, step_size
from hbest.inputs.design import Design
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.segments import Sampled
from hbest.preparation import references, rejection
from hbest.preparation.confounds import Confound, following_kinds, named
from hbest.preparation.filters import Filters, survey

#: Mains hum, and the notch that removes it, are left out this many Hz either side.
NOTCH = 2.5
# No two people differ by this factor in the size of their EEG.
_OTHER_UNIT = 100


def hum_bases(mains: float | None, stated: set[float | None]) -> list[float]:
    """The mains frequencies to allow for: the one given, or else those stated, or else both."""
    usual = {
        base for own in stated for base in ([own] if own and own > 4 * NOTCH else (50.0, 60.0))
    }
    bases = sorted(usual) if mains is None else [positive(mains, "mains")] if mains else []
    if bases and bases[0] < 4 * NOTCH:
        raise InputError(f"mains is a frequency such as 50 or 60 Hz, not {mains!r}")
    return bases


def _hum(bases: Sequence[float], band: FrequencyRange) -> list[tuple[float, float]]:
    lines = sorted(
        {float(line) for base in bases for line in np.arange(base, band.fmax + NOTCH, base)}
    )
    return [(line - NOTCH, line + NOTCH) for line in lines if line + NOTCH > band.fmin]


def _unlike_units(
    names: Sequence[Label], signals: Sequence[Sequence[Sampled]], design: Design
) -> tuple[list[str], list[Confound]]:
    """A warning if the recordings come in two sizes, and what those go along with."""
    sizes = np.array(
        [
            np.fmin.reduce([np.nan, *(step_size(x.values) or np.nan for x in own[:4])])
            for own in signals
        ]
    )
    known = np.sort(sizes[np.isfinite(sizes)])
    if (steps := known[1:] / known[:-1]).max(initial=0) < _OTHER_UNIT:
        return [], []
    is_large = sizes > known[steps.argmax()]
    text = (
        f"the values of recording {listing(list(compress(names, is_large)))} are over "
        f"{_OTHER_UNIT} times those of the rest, as in another unit. Give all one unit; MNE takes "
        "volts"
    )
    if terms := following_kinds(design, is_large.tolist()):
        strong = f"do not trust comparisons of {named(terms)}: {text}"
        return [strong], [{"what": "the unit", "terms": terms}]
    return [text], []


def examined(
    names: Sequence[Label],
    held: Sequence[Montage],
    design: Design,
    band: FrequencyRange,
    is_free: tuple[bool, bool, bool],
    mains: float | None,
    limit: rejection.Limit | None,
    threads: int | None = None,
) -> tuple[Filters, rejection.Screened, list[str]]:
    """The range to fit, the recordings to fit in it, and the warnings that are due, the gravest
    first. ``is_free`` is as for :func:`hbest.preparation.filters.survey`."""
    signals = [list(montage.values()) for montage in held]
    bases = hum_bases(mains, {series.mains for own in signals for series in own})
    hum = _hum(bases, band)
    wanted = replace(band, exclude=(*band.exclude, *hum))
    is_free = is_free[0], is_free[1], is_free[2] and mains != 0
    filters = survey(names, signals, design, wanted, is_free, unstated=True)
    unlike, confounds = references.unlike(names, held, design)
    units, more = _unlike_units(names, signals, design)
    screened = (
        rejection.rejecting(names, held, limit, filters.band, bases, threads)
        if limit
        else rejection.inspecting(names, held, filters.band, threads)
    )
    notes = [*units, *unlike, *filters.notes, *screened.notes]
    notes += rejection.uneven(names, screened, design, limit)
    notes += [
        f"{low:g} to {high:g} Hz was left out as mains hum"
        for low, high in hum
        if mains is None and low < filters.band.fmax
    ]
    return replace(filters, confounds=filters.confounds + confounds + more), screened, notes
