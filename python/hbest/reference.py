"""A reference cohort, against which new recordings are scored. Slow libraries are imported by the
methods that need them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from hbest.base.checks import Label, listing, positive, real
from hbest.base.errors import DataWarning, InputError
from hbest.inputs import identities, traits
from hbest.inputs.bands import Bands
from hbest.inputs.series import Names
from hbest.inputs.spans import Span
from hbest.output import reference_file
from hbest.posterior.reference import Norms, Scored, content_of
from hbest.preparation import beat_cohort, newcomers
from hbest.scores import Scores

if TYPE_CHECKING:
    import pandas as pd

    from hbest.posterior.record import Record


class Reference(Norms):
    """How spectra vary between the people of a cohort, and within one of them over time. Made by
    :meth:`hbest.Fit.reference`, and opened by :func:`hbest.load_reference`.

    It holds no person's recording, name or draws. It never changes, so any number of threads may
    share one.

    Attributes
    ----------
    people, covariates
        The size of the cohort, and the names of what :meth:`score` must be told of a newcomer.
    preparation
        The cohort's rate, range and unit, and how it was cleaned.
    seconds
        The shortest recording that can be scored, and the length of the cohort's.
    warnings
        What it leaves out, or fails to follow in its own cohort.
    """

    def score(
        self,
        recordings: Any,
        unit: str | None = None,
        *,
        covariates: Any = None,
        groups: Any = None,
        conditions: Any = None,
        fs: float | None = None,
        start: float = 0.0,
        duration: float | None = None,
        peak_rate: float | None = None,
        events: Any = None,
        labels: Any = None,
        skip_bad: bool = False,
        warn: bool = True,
    ) -> Scores:
        """Prepare recordings as the cohort's were, and hold each against it.

        Parameters
        ----------
        recordings
            One or many, as :func:`hbest.hrv.sample` takes them if the cohort was of heartbeats, and
            otherwise as :func:`hbest.sample` does. For a channel of EEG, recordings of many
            channels will do.
        unit
            That of recordings that state none. For heartbeats it is otherwise inferred, and for
            other series it is taken to be the cohort's.
        covariates, groups, conditions
            Those that the cohort's fit had, aligned as for :func:`hbest.sample`. One value stands
            for all the recordings, as in ``{"age": 54, "sex": "female"}``. A column of IDs says
            whose each row is, and others are passed over.
        fs
            The rate of sampled series. It must be the cohort's, which is the default.
        start, duration
            The seconds to skip, and to score.
        peak_rate, events, labels
            As for :func:`hbest.hrv.sample`. A label is its series' condition.
        skip_bad
            Go on without the recordings that cannot be scored, and warn of each.
        warn
            Whether to issue warnings. They are kept in ``scores.warnings`` either way.

        Raises
        ------
        InputError
            If a covariate is missing or unseen, or a recording is too short, or has another rate or
            unit.
        """
        span, skipped = Span.checked(start, duration), dict[Label, str]() if skip_bad else None
        request = newcomers.Request(unit, fs, span, peak_rate, events, labels, skipped)
        intake = newcomers.taken(recordings, self.preparation, request)
        given = self._given(covariates, groups, conditions, intake.recordings)
        people = traits.of_newcomers(self.terms, given, intake.recordings, skip_bad)
        by_recording = dict(zip(intake.recordings.names, people, strict=True))

        def scored(name: Label) -> Scored:
            one = intake.series[name]
            own = by_recording[one.part.recording if one.part else name]
            if one.part and "condition" in self.covariates:
                own = own | {"condition": self._condition(own.get("condition"), one.part.label)}
            return self.scored(name, one, own)

        found = beat_cohort.each(scored, intake.series, skipped=skipped)
        notes = [f"skipped {name!r}, as {why}" for name, why in (skipped or {}).items()]
        scores = Scores(self, found, intake.notes + notes)
        for warning in scores.warnings if warn else []:
            warnings.warn(warning, stacklevel=2)
        return scores

    def _condition(self, given: str | None, label: str) -> str:
        """That of one label of a recording, as the cohort's fit would have named it."""
        if given is None or given == label:
            return label
        if label in self.conditions:
            raise InputError(
                f"label {label!r} is its own condition, and cannot be {given!r}; leave that out"
            )
        return given if given in self.conditions else f"{given}:{label}"

    def _given(self, covariates: Any, groups: Any, conditions: Any, who: Names) -> dict[str, Any]:
        given = identities.sources(covariates, self.covariates, who)
        for name, source in (("group", groups), ("condition", conditions)):
            if source is not None and name in given:
                raise InputError(f"{name}s are given twice, here and in covariates; keep one")
            if source is not None and name not in self.covariates:
                raise InputError(f"the reference's cohort had no {name}s; leave them out")
            given |= {} if source is None else {name: source}
        return given

    def centiles(
        self,
        bands: Bands,
        covariates: Any = None,
        *,
        centiles: Sequence[float] = (5, 25, 50, 75, 95),
        seconds: float | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """The normal range of band powers, in units², for people with these ``covariates``.

        The columns are the covariates, band, centile and power. The range is that of the cohort's
        whole recordings, or with ``seconds`` that of the estimates from recordings of that length,
        which :meth:`score` holds a person against. A centile that the cohort is too small to show
        raises :class:`hbest.DesignError`.
        """
        import pandas as pd

        given, asked = identities.sources(covariates, self.covariates), self.asked(bands)
        people = traits.of_newcomers(
            self.terms, given, Names(list(range(traits.count_of(given))), False)
        )
        wanted = [real(x, "a centile") for x in np.ravel(np.array(centiles, dtype=object))]
        length = None if seconds is None else positive(seconds, "seconds")
        powers = np.array([self.normal(own, asked, length, wanted) for own in people])
        flags = [x for own in people for x in self.core.person(list(own.items())).flags]
        if 0.2 < max(wanted, default=0) < 1:
            flags.append("centiles run from 0 to 100, and all these are under 1; 50 is the median")
        for note in dict.fromkeys([*asked.notes, *flags, *self.cautions]) if warn else []:
            warnings.warn(DataWarning(note), stacklevel=2)
        table = pd.DataFrame(people, range(len(people)), self.covariates)
        table = table.astype(dict.fromkeys(traits.numbers_of(self.terms), float))
        table = table.rename(columns={name: f"{name}_" for name in ("band", "centile", "power")})
        rows = [(band, centile) for band in asked.names for centile in wanted]
        table = table.merge(pd.DataFrame(rows, columns=["band", "centile"]), how="cross")
        return table.assign(power=powers.ravel())

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file for :func:`hbest.load_reference`, replacing any earlier one
        atomically."""
        reference_file.save(self.text, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference, (self.text, "the pickled reference")

    def __repr__(self) -> str:
        band, (least, whole) = self.preparation.band, self.seconds
        kind = "heartbeats" if self.preparation.cleaning else f"series at {band.fs:g} Hz"
        lines = [
            f"hbest.Reference: {self.people} people, {kind}, {band.fmin:g} to {band.fmax:g} Hz",
            f"  for recordings of {least:.3g} to {whole:.0f} s",
            *(f"  {traits.described(term)}" for term in self.terms),
        ]
        return "\n".join(lines + [f"  {type(w).__name__}: {w}" for w in self.warnings])


def of_fit(fit: Record, smooth: Any, warn: bool) -> Reference:
    """See :meth:`hbest.Fit.reference`."""
    content, far = content_of(fit, smooth)
    reference = Reference(reference_file.as_text(content), "the reference")
    if far:
        reference.warnings.append(
            DataWarning(
                f"series {listing(far, 20)} was left out of the reference: its power is so far "
                "from the others' that it would widen every normal range. Check its unit"
            )
        )
    for warning in reference.warnings if warn else []:
        warnings.warn(warning, stacklevel=3)
    return reference


def load_reference(path: str | PathLike[str]) -> Reference:
    """Read a reference written by :meth:`hbest.Reference.save`. Nothing in the file is executed.

    Raises
    ------
    FileError
        If the file is damaged, is not a reference, or needs a newer hbest.
    """
    return Reference(reference_file.read(path), str(path))
