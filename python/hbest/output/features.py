"""Peaks, exponents and knees, as a report gives them: tables and a figure."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hbest.base.checks import Array
from hbest.base.errors import InputError
from hbest.output import style
from hbest.output.analysis import Analysis, contrast_rows
from hbest.output.page import Figure
from hbest.output.results import POPULATION, by_level
from hbest.output.wording import cells, sides
from hbest.posterior import features, measures, scalars, spectra, terms
from hbest.posterior.feature_cautions import cautions
from hbest.posterior.features import Features
from hbest.posterior.record import Level

#: What each feature is called, and its unit.
TITLES = {
    features.PEAK: ("Peak frequency", "Hz"),
    features.HEIGHT: ("Peak height", "natural log"),
    features.WIDTH: ("Peak width", "Hz"),
    features.EXPONENT: ("Exponent", ""),
    features.KNEE: ("Knee", "Hz"),
}
# Unless they are asked for, features are for a range that reaches from delta to beta.
_LOW, _HIGH = 2.0, 25.0


class Shapes:
    """The features of each channel of an analysis.

    Attributes
    ----------
    channels
        Each fit's, or none if they do not suit these data.
    cautions
        What a reader should know of them.
    """

    def __init__(self, analysis: Analysis, asked: Mapping[str, Any] | None) -> None:
        self.analysis, self.fit = analysis, analysis.fit
        self.channels: list[Features] = []
        self.cautions: list[str] = []
        asked = analysis.channels.source.context.get("features") if asked is None else asked
        fitted, is_eeg = self.fit.frequency_range, self.fit.context.get("bands") == "eeg"
        low, high = fitted.wanted or (fitted.fmin, fitted.fmax)
        if not (asked or (is_eeg and low <= _LOW and high >= _HIGH)):
            return
        spans = {"peak": features.PEAK_SPAN, "slope": features.SLOPE_SPAN} if is_eeg else {}
        given: dict[str, Any] = dict.fromkeys(("peak", "slope", "knee")) | spans | dict(asked or {})
        if len(given) > 3:
            raise InputError(f"features takes peak, slope and knee, not {list(given)[3]!r}")
        try:
            self.channels = features.of_channels(analysis.channels.fits, **given)
        except InputError as error:
            self.cautions.append(f"peaks and exponents were not measured: {error}")
            return
        self.main = self.channels[analysis.channels.fits.index(self.fit)]
        contrasts = [one.contrast for one in analysis.comparisons]
        self.cautions += cautions(self.channels, analysis.channels.names, contrasts)

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if not (names := self.analysis.channels.names):
            return tables[0]
        return (
            pd.concat(tables, keys=names, names=["channel"]).reset_index(0).reset_index(drop=True)
        )

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Each group's and each series', in every channel."""
        tables = [by_level(x.fit, partial(_level, x)) for x in self.channels]
        for own, table in zip(self.channels, tables, strict=True):
            spans = [own.peak if x.startswith("peak") else own.slope for x in table.feature]
            table[["from_hz", "to_hz"]] = np.array(spans, dtype=float)
        return self._stacked(tables).replace({"level": {POPULATION: "population (mean)"}})

    def tables(self) -> dict[str, pd.DataFrame]:
        """By the name of their file."""
        if not self.channels:
            return {}
        found = {"features.csv": self.levels}
        if asked := self.analysis.comparisons:
            tables = [
                contrast_rows(
                    [
                        (
                            x.contrast,
                            own.contrast(x.contrast.weights, 0.95).assign(flag=x.doubt or ""),
                        )
                        for x in asked
                    ]
                )
                for own in self.channels
            ]
            found["feature_contrasts.csv"] = self._stacked(tables)
        return found

    def _means(self, field: str) -> Any:
        """(series, feature): each recording's mean over the channels."""
        names = self.fit.series
        own = [pd.DataFrame(getattr(x, field), x.fit.series).reindex(names) for x in self.channels]
        cells = self.fit.design.cells
        return np.column_stack([_over_channels(values, cells) for values in np.array(own).T])

    def page(self) -> dict[str, Any] | None:
        """What the template shows."""
        if not self.channels:
            return None
        fit, main, changes = self.fit, self.main, []
        order = [main.names.index(name) for name in TITLES if name in main.names]
        means, compared = self._means("values"), self._means("compared")
        names = [name for name, _, _ in cells(fit.design)]
        if len(fit.series) > 1:
            figures, present = scalars.regressed(
                fit, means, measures.padded(fit, np.eye(len(names)))
            )
            fields = measures.interval(figures, 0.95)[:3]
        else:
            # One recording's intervals are each channel's own, and have no mean.
            own = main.level("individual", 0.95, None)[["lower", "upper"]].to_numpy().T[:, None]
            fields = np.array([means, *own * (1 if len(self.channels) == 1 else np.nan)])
            present = 1.0 - np.isnan(means)
        rows = [
            (x, [(*fields[:, at, k], present[at, k]) for k in order]) for at, x in enumerate(names)
        ]
        for one in (x.contrast for x in self.analysis.comparisons if not x.doubt):
            pair = sides(fit.design, one)
            figures = scalars.regressed(fit, compared, pair.step * terms.weights([one]))[0]
            fields = measures.interval(figures, 0.95)[:3, 0]
            name = f"{pair.a} less {pair.b}" + f" ({one.within})" * bool(one.within)
            changes.append((name, [(*fields[:, k], 1.0) for k in order]))
        slopes = [x.parts[1] for x in self.channels]
        return {
            "titles": [TITLES[main.names[k]] for k in order],
            "rows": rows,
            "changes": changes,
            "peak": main.peak,
            "slope": main.slope,
            "channels": len(self.channels),
            "bends_twice": main.knee is not True and any(x.bends_twice for x in slopes),
        }

    def figures(self, channel: int = 0) -> Iterator[Figure]:
        """One channel's spectra on log axes, over their aperiodic parts."""
        if self.channels and (own := self.channels[channel]).slope:
            where = (
                f" at {self.analysis.channels.names[channel]}"
                if self.analysis.channels.names
                else ""
            )
            yield (
                f"The spectra{where} on log axes. Each dashed line is the mean of the recordings' "
                "aperiodic parts, whose slope is the exponent. Peaks rise above it, and so do "
                "the ends of a spectrum that sinks into a floor of noise.",
                partial(_draw, own),
            )


def _over_channels(values: Array, cells: Any) -> Array:
    """The mean of each row of (series, channel). Channels differ, so where one is NaN it is taken
    to differ from the rest of its row as it does in the other rows. One that is mostly NaN in
    one of the ``cells`` would be mostly made up there, so it is left out, unless all are so."""
    is_common = (pd.DataFrame(values).notna().groupby(cells).mean() >= 0.5).all().to_numpy()
    values = values[:, is_common] if is_common.any() else values
    rows, means = ~np.isnan(values).all(axis=1), np.full(len(values), np.nan)
    own = values[np.ix_(rows, ~np.isnan(values).all(axis=0))]
    if own.size:
        has, centred = ~np.isnan(own), np.nan_to_num(own - np.nanmean(own, axis=1, keepdims=True))
        shares = has / has.sum(axis=1, keepdims=True)
        # The channels' effects in a least-squares fit of rows plus channels. They sum to nothing.
        effects = np.linalg.lstsq(
            np.diag(has.sum(axis=0)) - has.T @ shares, centred.sum(axis=0), 1e-9
        )[0]
        means[rows] = np.nanmean(own - effects, axis=1)
    return means


def _level(own: Features, level: str, within: Any) -> pd.DataFrame:
    return own.level(level, 0.95, within)


def _draw(own: Features) -> Axes:
    fit, ax, parts = own.fit, style.axes(None), own.parts[1]
    level: Level = "condition" if fit.conditions else "population"
    factor, freqs = fit.design.conditions or fit.design.grouping, np.geomspace(*parts.span, 200)
    whole = spectra.densities(fit, freqs, level)[2][0]
    aperiodic = pd.DataFrame(parts.aperiodic(freqs))
    lines = []
    for code, mean in aperiodic.groupby(np.array(factor.codes)).mean().iterrows():
        at: Any = code
        colour = style.colour(at, len(factor.levels))
        lines += ax.plot(freqs, whole[at], color=colour, lw=1.8)
        ax.plot(freqs, np.exp(mean), color=colour, lw=1.2, ls="--")
    if len(lines) > 1:
        style.legend(ax, lines, [style.text(name, fit) for name in factor.levels])
    ax.set(
        xlim=parts.span,
        xlabel="Frequency (Hz)",
        ylabel=f"Power density ({style.text(style.unit(fit))}²/Hz)",
    )
    style.log_axis(ax, "x")
    style.log_axis(ax, "y")
    return style.titled(ax, "Peaks above the aperiodic part")
