"""What a reference holds, and the figures that the core finds with it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label
from hbest.base.errors import FileError, HbestWarning, InputError, ModelWarning
from hbest.inputs import traits
from hbest.inputs.bands import Band, Bands, Ratio, is_share, resolve
from hbest.inputs.beat_checks import HUMAN
from hbest.inputs.frequencies import FrequencyRange
from hbest.posterior import norms
from hbest.posterior.record import Record
from hbest.preparation.excerpts import Excerpts, apart, excerpted, imitated
from hbest.preparation.newcomers import Newcomer, Preparation

_STATIONARY = (
    "the reference is from a fit without windows or excerpts, so it leaves out how a person varies "
    "from minute to minute: intervals are too narrow, and the centiles of short recordings too "
    "extreme. Build it from a new fit with keep_excerpts=True, or with hbest reference"
)
# A cohort comes in pieces if its segments are under this share of its recordings. A newcomer's are
# then cut, until they are no more than this many times as long.
_BROKEN, _LONGER = 1 / 3, 1.4

Edges = tuple[float, float]


def content_of(fit: Record, smooth: Any) -> tuple[dict[str, Any], list[Label]]:
    """All that is saved of a reference, and the series that were left out of it."""
    band, context = replace(fit.frequency_range, exponent=0.0), fit.context
    terms, members = traits.of_cohort(fit.design, smooth)
    if len(fit.subjects) == 1:
        raise InputError("a reference needs many people, and the fit has one subject; add more")
    excerpts = fit.excerpts or _imitations(fit, band)
    cleaning = None
    if "quality" in context:  # Fits of format 2 say only in words how beats were cleaned.
        correct = "Beats were not corrected" not in context.get("preparation", "")
        cleaning = context.get("cleaning", {"correct": correct, "limits": HUMAN})
        if cleaning["correct"] is None:
            raise InputError(
                "only some of the cohort's beats were corrected, so a newcomer's could not be "
                "treated alike; prepare all with one value of correct"
            )
    else:  # Only in heartbeats does the mean value say anything.
        excerpts = replace(excerpts, rows=excerpts.rows.copy())
        excerpts.columns()[-2][:, -1] = 0
    figures, far = norms.learned(excerpts, band.exclude, terms, members, fit.design.people)
    figures["cautions"] += [_STATIONARY] * (not fit.excerpts)
    whole = figures["rungs"][-1]
    is_broken = whole["piece"] < _BROKEN * whole["seconds"]
    grid: dict[str, Any] = {
        "fs": band.fs,
        "edges": excerpts.edges.tolist(),
        "exclude": apart(band.exclude),
    }
    about = {
        "unit": context.get("unit"),
        "channel": context.get("channel"),
        "referred_to": context.get("referred_to"),
        "columns": context.get("columns", {}),
        "keep_constant": context.get("keep_constant", False),
        "reject": context.get("reject"),
        "bands": _as_json(context.get("bands")),
        "simulated": context.get("simulated", False),
        "preparation": context.get("preparation", ""),
    }
    grid["longest"] = _LONGER * whole["piece"] if is_broken else None
    return {"about": about, "beats": cleaning, "grid": grid} | figures, [fit.series[x] for x in far]


def _as_json(bands: Bands | None) -> Any:
    if not isinstance(bands, Mapping):
        return bands
    return {name: x.formula if isinstance(x, Ratio) else x for name, x in bands.items()}


def _imitations(fit: Record, band: FrequencyRange) -> Excerpts:
    """Excerpts of simulated series, each with the periodogram of a real one."""
    levels = [60000 / own["heart_rate"] for own in fit.context.get("quality", [])]
    pairs = zip(fit.periodograms, levels or [0.0] * len(fit.series), strict=True)
    series = (imitated(own, band, level, at) for at, (own, level) in enumerate(pairs))
    return Excerpts.of([excerpted(own, band) for own in series], band)


class Asked(NamedTuple):
    """Bands as the core takes them, and a note on each that had to be cut or dropped."""

    bands: dict[str, Band]
    edges: list[tuple[Edges, Edges | None]]
    are_odds: list[bool]
    notes: list[str]

    @property
    def names(self) -> list[str]:
        """The bands' names."""
        return list(self.bands)

    def values(self, found: Array) -> Array:
        """Each band's own figures, from the core's (band, figure)."""
        for own, band, is_odds in zip(found, self.bands.values(), self.are_odds, strict=True):
            if isinstance(band, Ratio):
                own[:] = own / (1 + own) if is_odds else own
                own[:] = band.scale * (own.clip(max=1) if is_share(band, self.bands) else own)
        return found


def _joined(parts: Sequence[str], bands: Mapping[str, Any]) -> Edges | None:
    """The one band that these make, if they lie end to end."""
    edges = sorted(bands[part] for part in parts)
    is_one = edges and all(a[1] == b[0] for a, b in pairwise(edges))
    return (edges[0][0], edges[-1][1]) if is_one else None


def _edges(name: str, bands: Mapping[str, Any]) -> tuple[tuple[Edges, Edges | None], bool]:
    """A band for the core, and whether it stands for a share by its odds, which have no bounds."""
    if not isinstance(band := bands[name], Ratio):
        return (band, None), False
    others = [part for part in band.denominator if part != band.numerator]
    if len(others) < len(band.denominator) and (rest := _joined(others, bands)):
        return (bands[band.numerator], rest), True
    if (whole := _joined(band.denominator, bands)) is None:
        raise InputError(
            f"ratio {name!r} divides by bands that do not lie end to end, which a reference cannot "
            "score; divide by neighbours, or by one band"
        )
    return (bands[band.numerator], whole), False


class Scored(NamedTuple):
    """One series' score in the core, its covariates, and the series."""

    core: core.Score
    traits: traits.Traits
    given: Newcomer

    @property
    def flags(self) -> list[str]:
        """What is amiss with all its figures."""
        return [*self.core.flags, *self.given.flags]


class Norms:
    """A reference, from the text of its file. See :class:`hbest.Reference`."""

    def __init__(self, text: bytes, name: str) -> None:
        try:
            self.core, self.text = core.Reference(text, name), text
            content = json.loads(text)["content"]
            self.about, grid = content["about"], content["grid"]
            self.edges: list[float] = grid["edges"]
            spans = tuple((low, high) for low, high in grid["exclude"])
            band = FrequencyRange(grid["fs"], self.edges[0], self.edges[-1], spans)
            kept = ("unit", "channel", "referred_to", "keep_constant", "reject")
            own = {name: self.about[name] for name in kept}
            own |= {"is_eeg": self.about["bands"] == "eeg", "cleaning": content["beats"]}
            self.preparation = Preparation(band, **own)
        except InputError as error:
            raise FileError(str(error)) from None
        except (KeyError, TypeError, ValueError):
            raise FileError(f"{name} is damaged; copy it again, or build it anew") from None
        self.people: int = content["people"]
        self.terms: list[traits.Term] = content["terms"]
        self.covariates = traits.names_of(self.terms)
        self.seconds: tuple[float, float] = tuple(content["rungs"][x]["seconds"] for x in (0, -1))
        self.cautions: list[str] = content["cautions"]
        self.warnings: list[HbestWarning] = list(map(ModelWarning, self.cautions))

    @property
    def conditions(self) -> set[str]:
        """The cohort's, if it had several."""
        return {
            level[own["names"].index("condition")]
            for own in self.terms
            if own["kind"] == "category" and "condition" in own["names"]
            for level in own["levels"]
        }

    def asked(self, bands: Bands) -> Asked:
        """Validate some bands."""
        kept, notes = resolve(bands, self.preparation.band)
        edges, are_odds = zip(*(_edges(name, kept) for name in kept), strict=True)
        said = [f"band {name!r} was {note}" for name, note in notes.items()]
        return Asked(kept, list(edges), list(are_odds), said)

    def cells(self) -> Asked:
        """Every cell of frequency, as a band."""
        cells = list(pairwise(self.edges))
        bands: dict[str, Band] = {str(at): cell for at, cell in enumerate(cells)}
        return Asked(bands, [(cell, None) for cell in cells], [False] * len(cells), [])

    def normal(
        self, own: traits.Traits, asked: Asked, seconds: float | None, centiles: Sequence[float]
    ) -> Array:
        """(band, centile): the normal range for one person."""
        person = self.core.person(list(own.items()))
        found = self.core.centiles(person, asked.edges, seconds, centiles)
        return asked.values(np.array(found).reshape(len(found), -1))

    def scored(self, name: Label, one: Newcomer, own: traits.Traits) -> Scored:
        """Hold one series against the cohort."""
        try:
            person = self.core.person(list(own.items()))
        except InputError as error:
            raise InputError(f"series {name!r}: {error}") from None
        score = self.core.score(one.values, one.fs, person, f"series {name!r}")
        return Scored(score, own, one)
