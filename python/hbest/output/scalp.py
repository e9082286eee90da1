"""Figures of a study: scalp maps, and a map of channel against frequency."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator

from hbest.base.checks import Array, Label, listing, position, probability
from hbest.base.errors import InputError
from hbest.inputs.bands import Bands, Ratio, resolve
from hbest.inputs.vectors import runs
from hbest.output.analysis import is_clear
from hbest.output.plots import contrast_title
from hbest.output.style import axes, ratio_ticks, text, titled, unit
from hbest.output.wording import sides
from hbest.posterior import significance, simultaneous, spectra, terms
from hbest.posterior.powers import Powers
from hbest.posterior.resampling import Channels
from hbest.posterior.study import StudyRecord

#: A map needs this many channels whose places are known.
LEAST_CHANNELS = 3
_DIVERGING = "RdBu_r"
# The scalp is painted this far from an electrode, which just covers a head with the 10-20 system.
_REACH, _PIXELS = 0.4, 160


def _bar(ax: Axes, image: Any, label: str, **options: Any) -> None:
    """A colour bar of logs, labelled with the numbers themselves."""
    low, high = np.exp(image.get_clim())
    ticks = ratio_ticks(low, high)
    names = FixedFormatter([f"{x:.3g}" for x in ticks])
    ax.figure.colorbar(
        image,
        ax=ax,
        label=label,
        ticks=FixedLocator(np.log(ticks).tolist()),
        format=names,
        **options,
    )


def _around_zero(logs: Array, least: float = 0) -> Normalize:
    reach = max(float(np.abs(logs).max()), least, 0.05)
    return Normalize(-reach, reach)


def _surface(places: Array, values: Array, steps: Array) -> Array:
    """A linear spline through the ``values`` on a square grid, and NaN far from any place. SciPy's
    takes longer to import than a map does to draw."""
    system = np.ones((len(places) + 1,) * 2)
    system[:-1, :-1], system[-1, -1] = -np.linalg.norm(places[:, None] - places, axis=2), 0
    system[:-1, :-1] += 1e-6 * np.eye(len(places))  # Two channels may share a place.
    *weights, level = np.linalg.solve(system, np.append(values, 0))
    surface, nearest = np.full((len(steps),) * 2, level), np.full((len(steps),) * 2, np.inf)
    for weight, (x, y) in zip(weights, places, strict=True):
        distances = np.sqrt((steps - x) ** 2 + (steps[:, None] - y) ** 2)
        surface -= weight * distances
        np.minimum(nearest, distances, out=nearest)
    return np.where(nearest <= _REACH, surface, np.nan)


def _scalp_axes() -> tuple[Axes, Axes]:
    """Those of a head and its colour bar. They are fixed, so the figure is drawn only once."""
    ax = axes(None, 3.3, 3.9)
    figure = cast("Figure", ax.figure)
    figure.set_layout_engine(None)
    ax.set_position((0.025, 0.03, 0.67, 0.88))
    return ax, figure.add_axes((0.715, 0.14, 0.03, 0.66))


def draw_scalp(
    study: StudyRecord,
    values: Array,
    label: str,
    title: str,
    ax: Axes | None,
    clear: Sequence[bool] | None = None,
    reach: float = 0,
) -> Axes:
    """Positive ``values`` by channel. With ``clear``, they are ratios, those channels are marked,
    and the colours span logs of ``reach`` at least."""
    shown = [at for at, name in enumerate(study.channels) if name in study.positions]
    if len(shown) < LEAST_CHANNELS:
        raise InputError(
            f"a scalp map needs {LEAST_CHANNELS} channels of the 10-10 system, or an MNE montage; "
            f"the channels are {listing(study.channels)}"
        )
    places, logs = (
        np.array([study.positions[study.channels[at]] for at in shown]),
        np.log(values)[shown],
    )
    ax, bar = _scalp_axes() if ax is None else (ax, None)
    radius = max(1.15, 1.08 * float(np.hypot(*places.T).max()))
    surface = _surface(places, logs, np.linspace(-radius, radius, _PIXELS))
    colours: dict[str, Any] = {
        "cmap": "viridis",
        "norm": Normalize(logs.min() - 1e-3, logs.max() + 1e-3),
    }
    if clear is not None:
        colours = {"cmap": _DIVERGING, "norm": _around_zero(logs, reach)}
    image = ax.imshow(
        surface, origin="lower", extent=(-radius, radius) * 2, interpolation="bilinear", **colours
    )
    image.set_clip_path(ax.add_patch(patches.Circle((0, 0), radius, fill=False, lw=1.2)))
    ax.plot(
        radius * np.array([-0.12, 0, 0.12]),
        radius * np.array([0.993, 1.12, 0.993]),
        color="k",
        lw=1.2,
    )
    marked = np.zeros(len(shown), dtype=bool) if clear is None else np.asarray(clear)[shown]
    ax.scatter(
        places[:, 0],
        places[:, 1],
        s=np.where(marked, 42, 8),
        c=np.where(marked, "yellow", "k").tolist(),
        ec="k",
        lw=0.8,
    )
    for at, place in zip(shown, places, strict=True) if len(shown) <= 32 else []:
        box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.65}
        ax.text(
            place[0],
            place[1] - 0.09,
            text(study.channels[at]),
            ha="center",
            va="top",
            fontsize=6.5,
            bbox=box,
        )
    ax.set(xlim=(-1.03 * radius, 1.03 * radius), ylim=(-1.05 * radius, 1.15 * radius))
    ax.set_axis_off()
    _bar(ax, image, label, **{"cax": bar} if bar else {"shrink": 0.75})
    return titled(ax, title)


def scalp_power(
    study: StudyRecord,
    band: str,
    bands: Bands = "eeg",
    *,
    group: Label | None = None,
    condition: Label | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One band's power over the scalp: in a ``group`` and a ``condition``, or across them all."""
    fit = study.fullest
    resolved, _ = resolve(bands, fit.frequency_range)
    column, logs = position(band, list(resolved), "band"), []
    for own in study.fits.values():
        table = Powers(own, bands).level("population", within=condition)
        found = np.log(table.estimate.to_numpy()).reshape(len(fit.groups), -1)[:, column]
        logs.append(found.mean() if group is None else found[position(group, fit.groups, "group")])
    chosen = resolved[band]
    measure = chosen.unit if isinstance(chosen, Ratio) else f"{unit(fit)}²"
    title = ", ".join(text(part, fit) for part in (band, group, condition) if part is not None)
    return draw_scalp(study, np.exp(logs), text(measure), title, ax)


def scalp_contrast(
    study: StudyRecord,
    a: Label,
    b: Label,
    band: str,
    bands: Bands = "eeg",
    *,
    prob: float = 0.95,
    within: Label | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One band's ratio over the scalp. Yellow channels differ, family-wise over all ``bands``."""
    channels, pair = Channels(study), terms.pair(study.fullest.design, a, b, within)
    (table,) = simultaneous.ratios(channels, simultaneous.powers(channels, bands), [pair], prob)
    position(band, list(table.band.unique()), "band")
    return draw_contrast(study, table[table.band == band], pair, ax)


def draw_contrast(
    study: StudyRecord, rows: Any, one: terms.Contrast, ax: Axes | None, reach: float = 0
) -> Axes:
    """:func:`scalp_contrast`, given one band's ``rows`` of the comparison."""
    fit = study.fullest
    title = f"{text(rows.band.iloc[0])}: {contrast_title(fit, one)}"
    ratios = rows.ratio.to_numpy() ** sides(fit.design, one).step
    return draw_scalp(study, ratios, "Ratio of power", title, ax, is_clear(rows).tolist(), reach)


def channel_map(
    study: StudyRecord,
    a: Label,
    b: Label,
    *,
    prob: float = 0.95,
    within: Label | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The ratio of two spectra at every channel and frequency, from the front of the head to the
    back. The :meth:`hbest.eeg.Study.regions` in which they differ are outlined."""
    pair = terms.pair(study.fullest.design, a, b, within)
    return draw_map(study, pair, significance.map_of(Channels(study), pair), probability(prob), ax)


def draw_map(
    study: StudyRecord, one: terms.Contrast, regions: Any, prob: float, ax: Axes | None
) -> Axes:
    """:func:`channel_map`, for any contrast and its ``regions``."""
    fit, (freqs, psi) = study.fullest, spectra.grid(study.fullest, None)
    order = sorted(
        study.channels, key=lambda name: -round(4 * study.positions.get(name, (0, -9))[1])
    )
    ax, step = (
        axes(ax, float(np.clip(1.6 + 0.17 * len(order), 2.5, 9))),
        sides(fit.design, one).step,
    )
    logs = np.array([psi @ spectra.mean_of(study.fits[name], step * one.weights) for name in order])
    mesh = ax.pcolormesh(
        freqs,
        np.arange(len(order)),
        np.where(fit.frequency_range.observed(freqs), logs, np.nan),
        cmap=_DIVERGING,
        norm=_around_zero(logs),
        rasterized=True,
    )
    half = (freqs[1] - freqs[0]) / 2
    p_values = [] if regions is None else regions.p_value[list(map(study.channels.index, order))]
    for row, own in enumerate(p_values):
        for run in runs(own <= 1 - prob + 1e-12):
            corner, width = (freqs[run.start] - half, row - 0.42), 2 * half * (run.stop - run.start)
            ax.add_patch(patches.Rectangle(corner, width, 0.84, fill=False, lw=1.1))
    stride = 1 + len(order) // 50
    ax.set_yticks(range(0, len(order), stride), list(map(text, order[::stride])), fontsize="small")
    ax.set(xlabel="Frequency (Hz)", ylim=(len(order) - 0.5, -0.5))
    _bar(ax, mesh, "Ratio of power", pad=0.02)
    marks = (
        "regions cannot be tested" if regions is None else f"regions at p ≤ {1 - prob:.2g} outlined"
    )
    return titled(ax, f"{contrast_title(fit, one)}; {marks}")
