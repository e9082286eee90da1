"""The fits of many channels, and results that hold over all of them together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label
from hbest.base.errors import HbestWarning
from hbest.inputs.bands import Bands
from hbest.posterior import familywise, measures
from hbest.posterior.record import Record

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(eq=False, repr=False)
class StudyRecord:
    """A fit for each channel.

    Attributes
    ----------
    fits
        By channel. Each has the recordings that have that channel.
    positions
        Where the channels lie on the scalp, as far as that is known.
    warnings, context
        As for a fit, over all channels.
    """

    fits: Mapping[str, Record]
    positions: dict[str, tuple[float, float]]
    warnings: list[HbestWarning] = field(default_factory=list)
    context: dict[str, Any] = field(default_factory=dict)

    @property
    def channels(self) -> list[str]:
        """The channels' names."""
        return list(self.fits)

    @property
    def fullest(self) -> Record:
        """The channel's fit that has the most recordings."""
        return max(self.fits.values(), key=lambda fit: len(fit.series))


def _people(fit: Record) -> dict[Label, int]:
    """The group of each independent unit, in the order of the core's influences."""
    design = fit.design
    names = fit.subjects if len(fit.subjects) > 1 else fit.series
    firsts = np.unique(design.people, return_index=True)[1]
    return {name: design.membership[at] for name, at in zip(names, firsts, strict=True)}


def _widening(study: StudyRecord, parts: Sequence[tuple[Array, Array]], prob: float) -> Array:
    """(channel, test), from each channel's figures and influences."""
    own = [_people(fit) for fit in study.fits.values()]
    everyone = {name: group for people in own for name, group in people.items()}
    places = {name: at for at, name in enumerate(everyone)}
    influences = np.zeros((len(everyone), len(parts), parts[0][1].shape[0]))
    for at, (people, (_, shares)) in enumerate(zip(own, parts, strict=True)):
        influences[[places[name] for name in people], at] = shares.T
    degrees = np.concatenate([figures[2] for figures, _ in parts])
    groups = np.array(list(everyone.values()))
    return familywise.widening(
        influences.reshape(len(everyone), -1), groups, degrees, prob
    ).reshape(len(parts), -1)


def stacked(study: StudyRecord, table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """Each channel's ``table``, after a column that names it."""
    import pandas as pd

    parts = {channel: table(fit) for channel, fit in study.fits.items()}
    return pd.concat(parts, names=["channel"]).reset_index(0).reset_index(drop=True)


def contrast(study: StudyRecord, weights: Array, bands: Bands, prob: float = 0.95) -> pd.DataFrame:
    """See :meth:`hbest.eeg.Study.compare`."""
    from hbest.posterior.powers import Powers

    sources = [Powers(fit, bands, "members") for fit in study.fits.values()]
    parts = [source.contrast_figures(weights) for source in sources]
    value, lower, upper, chance = measures.interval(
        np.stack([part[0] for part in parts], axis=1), prob
    )
    reach = (upper - value) * _widening(study, parts, prob)
    names = ("ratio", "lower", "upper", "simultaneous_lower", "simultaneous_upper")
    ratios = dict(
        zip(
            names,
            np.exp(np.minimum([value, lower, upper, value - reach, value + reach], 700)),
            strict=True,
        )
    )
    fields = {
        name: (ratios | {"prob_greater": chance})[name]
        for name in (*measures.RATIO_FIELDS, *names[3:])
    }
    return measures.table({"channel": study.channels}, "band", list(sources[0].bands), fields)


def curves(
    study: StudyRecord, weights: Array, name: str, freqs: Any = None, prob: float = 0.95
) -> xr.Dataset:
    """The curve of these ``weights`` on the cells, in every channel, simultaneous over all."""
    from hbest.posterior import spectra

    freqs, _ = spectra.grid(study.fullest, freqs)
    own, parts = [], []
    for fit in study.fits.values():
        own.append(spectra.contrast(fit, weights, name, freqs, prob))
        data, means = fit.leaves()
        values = means @ spectra.grid(fit, freqs)[1].T
        figures, influences = core.contrasts(
            data, means, values, measures.padded(fit, weights), together=True
        )
        parts.append((figures[:, 0], influences[0]))
    estimate, lower, upper = (
        np.array([one[name].values for one in own]) for name in measures.LEVEL_FIELDS
    )
    reach, figures = (upper - lower) / 2, np.stack([part[0] for part in parts], axis=1)
    reach *= familywise.steadied(_widening(study, parts, prob), figures, reach, prob)
    fields = [
        estimate,
        lower,
        upper,
        np.minimum(estimate - reach, lower),
        np.maximum(estimate + reach, upper),
    ]
    return spectra.labelled(fields, "channel", study.channels, freqs, **own[0].attrs)
