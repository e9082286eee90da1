"""What to know before reading peaks, exponents and knees, or a difference in them."""

from collections.abc import Iterator, Sequence

import numpy as np

from hbest.base.checks import Array, listing
from hbest.posterior import scalars, terms
from hbest.posterior.features import KNEE, PEAK, PEAK_SPAN, Features

_THINNED = (
    "the recordings of one side are longer, which alone makes peaks taller and moves exponents. So "
    "features are compared in periodograms thinned to the shortest side's size, and a difference "
    "is not that of the two sides' own figures. To test those elsewhere, cut the recordings to one "
    "length (--duration)"
)
_PEAKS = (
    "one side of a comparison has a clear peak more often than the other, and those without one do "
    "not count, so do not rely on a difference in its frequency, height or width; see the column "
    "present of features()"
)
_KNEES = (
    "one side of a comparison has a knee more often than the other, and the exponent beyond a knee "
    "is the steeper; to compare like with like, set knee (--knee)"
)
_WITHHELD = (
    "knees are not compared, since under half of the recordings have one, and those of one side "
    "are longer and so show fainter ones; set knee (--knee) to give all a knee"
)
_MIXED = (
    "only some recordings have a knee, and their exponent is the steeper slope beyond it; to hold "
    "all to one meaning, set knee (--knee)"
)
_FLOORS = (
    "many spectra level off at the top, as noise or muscle makes them. The exponent is their mean "
    "slope, so it is the lower where that floor is the higher; to keep clear of it, end slope "
    "(--slope) sooner"
)
_UNLIKE_FLOORS = (
    "the spectra of one side of a comparison level off sooner at the top, as noise, muscle or a "
    "peak near the end of the span makes them. That alone can lower its exponents and the heights "
    "of its peaks; see whether a difference stays when slope (--slope) ends elsewhere, or reject "
    "the muscle (reject, --reject)"
)
_IN_BETA = (
    "the exponent's span ends within the beta band, where a peak that it cuts passes for a gentler "
    "slope. So a difference in the exponent may be one in beta"
)
_OUTSIDE = (
    "in a quarter or more of some group or condition, the tallest peak lies just outside 7 to 13 "
    "Hz, as a slowed rhythm does. It is then missed, or a lesser peak is measured; widen peak "
    "(--peak)"
)
# A floor counts if it takes this much from the exponents of a quarter of the series.
_FLATTENING = 0.3
# Or if it takes this much more from one side's.
_MORE_FLATTENING = 0.05


def _of_slopes(own: Features) -> Iterator[str]:
    slopes = own.parts[1]
    has_knee = slopes.chances > 0.5
    if 0 < has_knee.mean() < 1:
        yield _MIXED
    if np.mean((slopes.flattening[:, 0] > _FLATTENING) & ~has_knee) >= 0.25:
        yield _FLOORS


def _of_peaks(own: Features) -> Iterator[str]:
    """Whoever sets another span knows of the peaks beside it."""
    if own.peak != PEAK_SPAN:
        return
    (low, high), found, cells = PEAK_SPAN, own.parts[0], own.fit.design.cells
    bumps = found.bumps(freqs := np.linspace(max(0.7 * low, found.span[0]), 1.1 * high, 100))
    tops, heights = bumps.argmax(axis=1), np.nan_to_num(found.tops[:, 0, 1, 0])
    is_outside = (tops > 0) & (tops < len(freqs) - 1) & ((freqs[tops] < low) | (freqs[tops] > high))
    is_missed = is_outside & (bumps.max(axis=1) > heights + 0.3)
    if (np.bincount(cells, is_missed) >= 0.25 * np.bincount(cells).clip(1)).any():
        yield _OUTSIDE


def _of_contrasts(own: Features, weights: Array) -> Iterator[str]:
    def is_lopsided(has: Array) -> bool:
        if not np.ptp(has):
            return False
        gaps, errors, _ = np.abs(scalars.regressed(own.fit, has[:, None], weights)[0])
        return bool(((gaps > 0.3) | (gaps > np.fmax(0.1, 2 * errors))).any())

    shown, compared = (
        dict(zip(own.names, 1.0 - np.isnan(values).T, strict=True))
        for values in (own.values, own.compared)
    )
    if own.thinned is not None:
        yield _THINNED
    slopes = own.parts[1]
    flattening = np.where(slopes.chances > 0.5, *slopes.flattening.T[::-1])
    gaps, errors, _ = np.abs(scalars.regressed(own.fit, flattening[:, None], weights)[0])
    if (gaps > np.fmax(_MORE_FLATTENING, 2.5 * errors)).any():
        yield _UNLIKE_FLOORS
    if own.slope and own.slope[0] < 13 < own.slope[1] < 28 and own.fit.frequency_range.fs >= 50:
        yield _IN_BETA
    if own.peak and is_lopsided(compared[PEAK]):
        yield _PEAKS
    if own.slope and is_lopsided(shown[KNEE]):
        yield _KNEES
    if own.slope and shown[KNEE].any() and not compared[KNEE].any():
        yield _WITHHELD


def cautions(
    channels: Sequence[Features],
    names: Sequence[str] | None,
    contrasts: Sequence[terms.Contrast] = (),
) -> list[str]:
    """Each that is due, with its channels unless it holds in all."""
    found: dict[str, list[str]] = {}
    for name, own in zip(names or [""], channels, strict=True):
        texts = [own.caution] * bool(own.caution) + list(_of_slopes(own) if own.slope else [])
        texts += _of_peaks(own)
        if contrasts:
            texts += _of_contrasts(own, terms.stepped(own.fit.design, contrasts))
        # Either of these says more than that knees are mixed.
        is_said = _KNEES in texts or _WITHHELD in texts
        for text in (text for text in texts if text != _MIXED or not is_said):
            found.setdefault(text, []).append(name)
    return [
        text if len(where) == len(channels) else f"at {listing(where, 6)}, {text}"
        for text, where in found.items()
    ]
