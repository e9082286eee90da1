"""Excerpts of a recording at a ladder of lengths, from which a reference learns how short
recordings stray from long ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hbest.base import core
from hbest.base.checks import Array
from hbest.inputs import bands
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.spans import merged
from hbest.preparation.periodogram import Periodogram

_CELLS = 32
# Cells widen as the root of the frequency, counted from this share of the range below 0 Hz.
_OFFSET = 0.05
_USUAL = [x for b in (*bands.HRV.values(), *bands.EEG.values()) if isinstance(b, tuple) for x in b]
_LEADING = 4


@dataclass(frozen=True)
class Excerpts:
    """Those of a cohort.

    Attributes
    ----------
    edges
        Of the cells of frequency, in Hz.
    rows
        For each excerpt, its series' position and then the row of the core's ``Grid::excerpts``.
    """

    edges: Array
    rows: Array

    @classmethod
    def of(cls, tables: Sequence[Array], band: FrequencyRange) -> "Excerpts":
        """From each series' :func:`excerpted`."""
        owners = np.arange(len(tables)).repeat(list(map(len, tables)))
        rows = np.column_stack([owners, np.concatenate(tables)])
        return cls(np.array(cell_edges(band.fmin, band.fmax, band.exclude)), rows)

    def columns(self) -> list[Array]:
        """Series, rung, place, seconds and piece; then the cells, the extras, and the rest's
        cells."""
        ends = np.cumsum([1 + _LEADING, len(self.edges) - 1, core.EXTRAS])
        leading, *others = np.split(self.rows, ends, axis=1)
        return [*leading.T, *others]


def apart(spans: Sequence[tuple[float, float]]) -> list[list[float]]:
    """Excluded spans as the core takes them: in order, with any that overlap joined."""
    return list(merged(np.reshape(spans, (-1, 2))).tolist())


def observed(edges: Sequence[float] | Array, exclude: Sequence[tuple[float, float]]) -> Array:
    """The Hz between each two edges that are not excluded."""
    lost = [np.clip(edges, low, high) for low, high in apart(exclude)]
    return np.asarray(np.diff(edges - np.sum(lost, axis=0)))


@lru_cache(16)
def cell_edges(fmin: float, fmax: float, exclude: tuple[tuple[float, float], ...]) -> list[float]:
    """An edge near one of the usual bands' moves onto it, and a cell that is mostly excluded joins
    the next."""
    offset = _OFFSET * (fmax - fmin)
    edges = np.linspace(np.sqrt(fmin + offset), np.sqrt(fmax + offset), _CELLS + 1) ** 2 - offset
    edges[[0, -1]] = fmin, fmax
    places = np.interp(_USUAL, edges, np.arange(_CELLS + 1)).round().astype(int)
    for place, edge in zip(places, _USUAL, strict=True):
        edges[place] = edge if 0 < place < _CELLS else edges[place]
    is_seen = observed(edges, exclude) > 0.3 * np.diff(edges)
    return [fmin, *edges[1:][is_seen][:-1].tolist(), fmax]


def excerpted(segments: Sequence[Array], band: FrequencyRange) -> Array:
    """One series' rows, in single precision. ``band`` has its own rate."""
    edges = cell_edges(band.fmin, band.fmax, band.exclude)
    rows = core.excerpts(list(segments), band.fs, edges, apart(band.exclude))
    rows = rows.reshape(-1, _LEADING + 2 * (len(edges) - 1) + core.EXTRAS)
    return rows.astype(np.float32).astype(float)


def imitated(own: Periodogram, band: FrequencyRange, level: float, seed: int) -> list[Array]:
    """Segments about ``level`` that have this periodogram, with random phases. Nothing in them
    changes over time."""
    n, rng = own.longest, np.random.default_rng(seed)
    steps = np.rint(band.frequencies(own.angles) * n / band.fs).astype(np.intp).clip(0, n // 2)
    counts = np.bincount(steps, minlength=n // 2 + 1)
    powers = np.bincount(steps, own.ordinates, n // 2 + 1) / np.maximum(counts, 1)
    turns = rng.random((max(round(own.used / n), 1), len(powers)))
    return list(level + np.fft.irfft(np.sqrt(n * powers) * np.exp(2j * np.pi * turns), n))
