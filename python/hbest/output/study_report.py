"""The tables and the report of a study of many channels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hbest.inputs.bands import Bands
from hbest.output import findings, plots, repeats, report, scalp, style, wide
from hbest.output.analysis import AS_SAVED, Analysis, Asked, Comparison
from hbest.output.features import Shapes
from hbest.output.page import Figure, embedded, fill
from hbest.output.results import Results, spectra_table
from hbest.output.timelines import timelines
from hbest.output.wording import sides
from hbest.posterior import checks, diagnostics
from hbest.posterior.record import Level
from hbest.posterior.study import StudyRecord, stacked

# Of the pairs, and again of the covariates. The CSV files have them all.
_MAX_DRAWN = 3


class Outcome:
    """All that is written of a study. It has the methods of
    :class:`hbest.output.report.Outcome`."""

    def __init__(
        self, study: StudyRecord, bands: Bands | None = None, asked: Asked = AS_SAVED
    ) -> None:
        self.study, self.fit = study, study.fullest
        bands = bands or study.context.get("bands") or "eeg"
        self.results = {fit: Results(fit, bands, total=False) for fit in study.fits.values()}
        self.main = self.results[self.fit]
        self.analysis = Analysis(study, list(self.results.values()), asked)
        self.shapes = Shapes(self.analysis, asked.features)

    def sections(self) -> list[findings.Section]:
        """The findings."""
        return findings.sections(self.analysis)

    @cached_property
    def _drawn(self) -> list[Comparison]:
        sound = [one for one in self.analysis.comparisons if not one.doubt]
        pairs = [one for one in sound if one.contrast.kind != "covariate"]
        return pairs[:_MAX_DRAWN] + sound[len(pairs) :][:_MAX_DRAWN]

    def cautions(self) -> list[str]:
        """What a reader should know before trusting the findings."""
        found = (*self.study.warnings, *self.shapes.cautions, *self.study.context.get("notes", []))
        return list(dict.fromkeys(map(str, found)))

    def spectra(self) -> pd.DataFrame:
        """Each channel's groups and conditions. The series' spectra would run to millions of
        numbers."""
        return stacked(self.study, lambda fit: spectra_table(fit, individuals=False))

    def tables(self, sheet: Mapping[str, Any] | None = None) -> dict[str, pd.DataFrame]:
        """The other tables, by the name of their file."""
        own = {fit: results.tables() for fit, results in self.results.items()}
        found = {
            name: stacked(self.study, {fit: x[name] for fit, x in own.items()}.__getitem__)
            for name in own[self.fit]
        }
        found |= self.analysis.tables() | self.shapes.tables() | {"quality.csv": self._quality}
        return found | {"wide.csv": wide.table(self.analysis, self.shapes.channels, sheet)}

    @cached_property
    def _quality(self) -> pd.DataFrame:
        rows = [
            (
                channel,
                len(fit.series),
                1 - sum(p.used for p in fit.periodograms) / sum(p.points for p in fit.periodograms),
                ", ".join(str(fit.series[at]) for at in checks.outlying(fit)[0]),
                ", ".join(map(str, fit.context.get("transients", []))),
            )
            for channel, fit in self.study.fits.items()
        ]
        columns = ["channel", "recordings", "share_left_out", "outlying", "transients"]
        return pd.DataFrame(rows, columns=columns)

    def _maps(self) -> Iterator[tuple[str, Sequence[Callable[[], Axes]]]]:
        study, bands = self.study, [band for band in self.analysis.shown if band in self.main.plain]
        if len(study.positions) < scalp.LEAST_CHANNELS:
            return
        for one, _, table, _, _ in self._drawn:
            own = sides(self.fit.design, one)
            caption = (
                f"The ratio {one._replace(a=own.a, b=own.b).name}, seen from above with the nose "
                "up. Yellow channels differ clearly."
            )
            parts = [table[table.band == band] for band in bands]
            # One scale of colour, so that a slight ratio does not look like a large one.
            reach = own.step * np.abs(np.log(table.ratio[table.band.isin(bands)])).max()
            draws = [partial(scalp.draw_contrast, study, rows, one, None, reach) for rows in parts]
            yield caption, draws
        rows = stacked(study, lambda fit: self.results[fit].powers.query("series == ''"))
        means = np.log(rows.estimate).groupby([rows.band, rows.channel], sort=False).mean()
        measure = f"{style.unit(self.fit)}²"
        maps = [
            partial(
                scalp.draw_scalp,
                study,
                np.exp(means[band].to_numpy()),
                measure,
                style.text(band),
                None,
            )
            for band in bands
        ]
        yield "Power across all groups and conditions. Scalp far from any electrode is blank.", maps

    def _figures(self) -> Iterator[Figure]:
        pairs = self._drawn
        for one in pairs:
            own = sides(self.fit.design, one.contrast)
            response = f", in the response ({one.contrast.within})," * bool(one.contrast.within)
            caption = (
                f"The ratio of {own.a} to {own.b}{response} at every channel and frequency."
                + (
                    " The regions named above are outlined. Their edges carry no guarantee."
                    * bool(one.regions)
                )
            )
            yield caption, partial(scalp.draw_map, self.study, one.contrast, one.map, 0.95, None)
        channel, band = self.study.channels[0], self.main.plain[0]
        level: Level = "condition" if self.fit.conditions else "population"
        if pairs:
            table = pd.concat(x.bands.assign(kind=x.contrast.kind) for x in pairs)
            table = table[table.band.isin(self.main.plain) & (table.flag == "")]
            strength = np.abs(np.log(table.ratio)) / np.log(table.upper / table.lower)
            for row in table.iloc[np.argsort(-np.nan_to_num(strength))[:1]].to_dict("records"):
                channel, band = row["channel"], row["band"]
                level = "population" if row["kind"] == "group" else level
        fit = self.study.fits[channel]
        results = self.results[fit]
        bands = {name: results.bands[name] for name in results.plain}
        where = f"At {channel}" + ", where a difference is clearest" * bool(pairs)
        yield (
            f"{where}. Each thin line is one recording.",
            partial(plots.population, fit, level=level, bands=bands),
        )
        rows, measure = results.powers[results.powers.band == band], f"{style.unit(fit)}²"
        yield (
            repeats.people_caption(fit, f"{band} power at {channel}"),
            partial(repeats.draw_people, fit, rows, band, measure, 0.95, None),
        )
        yield from self.shapes.figures(self.study.channels.index(channel))

    def page(self, beside: Callable[[], None] | None = None) -> str:
        """The report. ``beside`` is other work to do while the figures are drawn."""
        study, fits = self.study, self.study.fits

        maps = list(self._maps())
        images = iter(
            embedded(
                [*((caption, draw) for caption, own in maps for draw in own), *self._figures()],
                beside,
            )
        )
        return fill(
            "study.html.j2",
            **report.common(self.analysis, self.shapes),
            sections=self.sections(),
            context=study.context,
            timeline=timelines(study.context.get("timelines", [])),
            signal=f"EEG at {len(fits)} channel{'s' * (len(fits) > 1)}",
            count=len({name for fit in fits.values() for name in fit.series}),
            hann=sum(len(fit.context.get("hann", [])) for fit in fits.values()),
            cautions=self.cautions(),
            maps=[(caption, [next(images) for _ in own]) for caption, own in maps],
            figures=list(images),
            quality=list(self._quality.itertuples(index=False)),
            checks=diagnostics.account(list(fits.values())),
        )
