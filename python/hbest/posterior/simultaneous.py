"""Band ratios and curves, with bounds that hold over all their contrasts and channels together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base.checks import Array, Label
from hbest.inputs.bands import Bands
from hbest.posterior import measures, spectra, terms
from hbest.posterior.powers import Powers
from hbest.posterior.resampling import FEW_DEGREES, Channels

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def powers(channels: Channels, bands: Bands) -> list[Powers]:
    """Each channel's powers, from its members."""
    return [Powers(fit, bands, "members") for fit in channels.fits]


def ratios(
    channels: Channels,
    sources: Sequence[Powers],
    contrasts: Sequence[terms.Contrast],
    prob: float = 0.95,
    *,
    margin: float | None = None,
    judged: Sequence[str] | None = None,
) -> list[pd.DataFrame]:
    """For each contrast, :meth:`hbest.Fit.compare`'s table in every channel, with bounds.

    They hold over the ``judged`` bands, or over all. Any other band has none.
    """
    bands, rows = list(sources[0].bands), terms.weights(contrasts)
    chosen = [at for at, band in enumerate(bands) if judged is None or band in judged]
    if len(chosen) == len(bands):
        figures, reach = channels.bounds([source.sums for source in sources], rows, prob)
    else:
        figures = np.stack([source.contrast_figures(rows) for source in sources], axis=2)
        reach = np.full(figures.shape[1:], np.nan)
        if chosen:
            reach[..., chosen] = channels.bounds([s.sums[:, chosen] for s in sources], rows, prob)[
                1
            ]
    fields = measures.ratios(measures.interval(figures, prob))
    fields["simultaneous_lower"] = np.exp((figures[0] - reach).clip(max=700))
    fields["simultaneous_upper"] = np.exp((figures[0] + reach).clip(max=700))
    if margin is not None:
        inner = measures.interval(figures, measures.one_sided(prob))
        fields["equivalent"] = sources[0].is_within(inner, margin)
    columns = {} if channels.names is None else {"channel": channels.names}
    return [
        measures.table(columns, "band", bands, {name: x[row] for name, x in fields.items()})
        for row in range(len(rows))
    ]


def stacked(tables: Sequence[pd.DataFrame], **labels: Sequence[Label]) -> pd.DataFrame:
    """The tables as one, after columns that say which is which."""
    import pandas as pd

    whole = pd.concat(tables, ignore_index=True)
    for at, (name, own) in enumerate(labels.items()):
        whole.insert(
            at, name, [x for x, table in zip(own, tables, strict=True) for _ in table.index]
        )
    return whole


def curves(channels: Channels, weights: Array, freqs: Any, prob: float) -> tuple[Array, Array]:
    """The frequencies, and the five fields of one contrast's curve: (field, channel, frequency).

    All are the posterior's, but for the bounds of a study, or of a contrast between few people.
    """
    freqs, psi = spectra.grid(channels.fullest, freqs)
    fields = np.stack([spectra.of_columns(fit, weights, freqs, prob) for fit in channels.fits], 1)
    if channels.names or channels.degrees(weights[None])[0] < FEW_DEGREES:
        fields[3:] = channels.curve_bounds(weights, freqs, psi, fields, prob)
    return freqs, fields


def contrast(
    channels: Channels, one: terms.Contrast, freqs: Any = None, prob: float = 0.95
) -> xr.Dataset:
    """One contrast's curve, over frequency or over (channel, frequency)."""
    freqs, fields = curves(channels, one.weights, freqs, prob)
    attrs = {"units": "natural log of the power ratio", "prob": prob}
    attrs["description"] = spectra.GEOMETRIC
    if channels.names is not None:
        return spectra.labelled(fields, "channel", channels.names, freqs, **attrs)
    name = "interaction" if one.kind == "interaction" else one.name
    return spectra.labelled(fields, "contrast", [name], freqs, **attrs).squeeze("contrast")


def effects(channels: Channels, freqs: Any = None, prob: float = 0.95) -> xr.Dataset:
    """Each covariate's curve, with bounds of its own."""
    import xarray as xr

    design = channels.fullest.design
    own = [contrast(channels, one, freqs, prob) for one in terms.effects(design)]
    found = xr.concat([one.drop_vars("contrast", errors="ignore") for one in own], "covariate")
    found.attrs = {"units": "natural log of power, per unit of the covariate", "prob": prob}
    return found.assign_coords(covariate=design.covariates)
