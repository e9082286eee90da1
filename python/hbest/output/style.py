"""What every figure shares: axes, colours, legends, and users' text that stays legible."""

import io
from collections.abc import Sequence
from functools import cache
from typing import Any, cast

import numpy as np
from matplotlib import colormaps, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from hbest.inputs.bands import Bands, Ratio, resolve
from hbest.inputs.frequencies import FrequencyRange
from hbest.posterior.record import Record

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


class _Figure(Figure):
    """Shows itself in a notebook without pyplot's help."""

    def _repr_png_(self) -> bytes:
        return to_png(self.axes[0])


def axes(ax: Axes | None, height: float = 4.0, width: float = 6.8) -> Axes:
    if ax is None:
        ax = _Figure(figsize=(width, height), dpi=120, layout="tight").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(at: int, count: int) -> Any:
    return COLOURS[at] if count <= len(COLOURS) else colormaps["turbo"](at / (count - 1))


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios between two limits. If those take in 1, so do the ticks."""
    if high / low < (4 if low <= 1 <= high else 8):
        ticks = np.array(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    elif high / low < 300:
        ticks = np.array(ticker.LogLocator(subs=(1, 2, 5), numticks=9).tick_values(low, high))
    else:
        first, last = np.log10([low, high]).clip(-300, 300)
        stride = np.ceil((last - first) / 7)
        ticks = 10 ** (stride * np.arange(np.ceil(first / stride), last // stride + 1))
    return [float(x) for x in ticks.round(12 - int(np.log10(min(low, 1)))) if low <= x <= high]


def is_multiple(measure: str) -> bool:
    """Whether this is the unit of one band's power over another's."""
    return measure.startswith("multiple of")


def log_axis(ax: Axes, which: str, *, is_ratio: bool = False) -> None:
    """A log scale with plain labels: the default ones need a parser that is not thread-safe.

    A ratio's axis reaches 1, and has a line and a tick there.
    """
    ax.set(**{f"{which}scale": "log"})
    low, high = getattr(ax, f"get_{which}lim")()
    axis = getattr(ax, f"{which}axis")
    if is_ratio:
        room = (max(high, 1) / min(low, 1)) ** 0.03
        low, high = min(low, 1 / room), max(high, room)
        (ax.axvline if which == "x" else ax.axhline)(1, color="0.3", lw=0.8, ls="--")
        ax.set(**{f"{which}lim": (low, high)})
        axis.set_major_locator(ticker.FixedLocator(ratio_ticks(low, high)))
    elif high / low < 8:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low < 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:,.0f}" if 1e3 <= x < 1e9 else f"{x:g}")
    )
    axis.set_minor_locator(ticker.NullLocator())


@cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _fonts(words: str) -> tuple[str, ...] | None:
    """The installed fonts that ``words`` need beyond the default one, or None if none serves."""
    missing = set(words) - _letters(font_manager.findfont(font_manager.FontProperties())) - {"\n"}
    found = []
    plain = (f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight == 400)
    for font in (
        sorted(plain, key=lambda font: ("Sans" not in font.name, font.name)) if missing else []
    ):
        if "Last Resort" not in font.name and missing & _letters(font.fname):
            missing -= _letters(font.fname)
            found.append(font.name)
    return None if missing else tuple(found)


def aliases(fit: Record) -> dict[str, str]:
    """What figures call each name that no installed font can draw."""
    kinds: dict[str, Sequence[object]] = {
        "group": fit.groups,
        "condition": fit.conditions,
        "covariate": fit.design.covariates,
        "series": fit.series,
    }
    return {
        str(name): f"{kind} {at + 1}"
        for kind, names in kinds.items()
        for at, name in enumerate(names)
        if not str(name).isascii() and _fonts(str(name)) is None
    }


def text(name: object, fit: Record | None = None) -> str:
    """A user's name: short enough to fit, legible, and safe from being read as mathematics."""
    words = " ".join(str(name).split())
    if not words.isascii() and _fonts(words) is None:
        words = (aliases(fit) if fit else {}).get(str(name)) or ascii(words)[1:-1]
    return (words if len(words) <= 40 else f"{words[:24]}…{words[-15:]}").replace("$", r"\$")


def unit(fit: Record) -> str:
    """The series' unit, as it is printed."""
    return "µV" if fit.unit == "uV" else fit.unit


def titled(ax: Axes, title: str) -> Axes:
    """Finishes a figure: sets its title, and gives each text the fonts that it needs."""
    ax.set_title(title, loc="left", fontsize="medium", y=1)
    legend = ax.get_legend()
    own: list[Text] = [child for child in ax.get_children() if isinstance(child, Text)]
    for axis in (ax.xaxis, ax.yaxis):
        is_named = isinstance(axis.get_major_locator(), ticker.FixedLocator)
        own += [axis.label, *(axis.get_majorticklabels() if is_named else [])]
    for item in (*own, *(legend.get_texts() if legend else [])):
        if not item.get_text().isascii() and (fonts := _fonts(item.get_text())):
            item.set_fontfamily([*item.get_fontfamily(), *fonts])
    return ax


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **place: Any) -> None:
    """A legend of names that have been through :func:`text`."""
    # The leading space keeps a name that starts with an underscore from being hidden.
    labels, place = [f" {name}" for name in names], place or {"loc": "upper right"}
    ax.legend(handles, labels, frameon=False, fontsize="small", ncols=1 + len(labels) // 9, **place)


def shade(ax: Axes, fitted: FrequencyRange, bands: Bands | None) -> None:
    """Marks each band behind the curves, with its name at the foot."""
    resolved = resolve(bands, fitted)[0] if bands else {}
    plain = [(name, band) for name, band in resolved.items() if not isinstance(band, Ratio)]
    for at, (name, (low, high)) in enumerate(plain):
        ax.axvspan(low, high, color=("0.93", "0.965")[at % 2], lw=0, zorder=0)
        place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        ax.text((low + high) / 2, 0.01, text(name), place, fontsize="x-small", color="0.35")


def to_png(ax: Axes) -> bytes:
    """The figure that holds ``ax``, as a PNG."""
    # savefig would draw it twice, once only to lay it out.
    buffer, canvas = io.BytesIO(), FigureCanvasAgg(cast("Figure", ax.figure))
    canvas.print_png(buffer, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]
    return buffer.getvalue()
