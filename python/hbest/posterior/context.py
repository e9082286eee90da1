"""What a fit or a study remembers of where it came from. It is saved as JSON."""

from typing import Any, TypedDict

from hbest.inputs.bands import Bands, Passband
from hbest.preparation.confounds import Confound
from hbest.preparation.ledger import Entry


class Context(TypedDict, total=False):
    """Notes for reports. Any may be absent, and a caller may add others that JSON can hold.

    Attributes
    ----------
    unit, channel
        The series' unit, and the column or channel that they all came from.
    bands, baseline, margin, features
        What the report is asked, unless it is told otherwise.
    quality, highest_frequency
        For each series of heartbeats: the fields of its :class:`hbest.hrv.Quality`, and half its
        heart rate in Hz.
    measures, extents
        For each series of heartbeats, or each window if it has those: what ``measured`` and
        ``extents`` of :mod:`hbest.preparation.time_domain` give.
    breathing
        Each series' pace of breathing, if it shows.
    timelines
        Where each recording's time went: see :class:`hbest.preparation.ledger.Entry`.
    hann, pieces
        The series that were given a Hann taper, and the lengths that all were cut to, in words.
    passbands, confounds
        What filters leave of each series, and what differs along with the design: see
        :class:`hbest.inputs.bands.Passband` and :class:`hbest.preparation.confounds.Confound`.
    unstated_filters
        Passbands that only the data show, where they were not taken for EEG.
    rejected, transients
        The share of each series that ``reject`` took out. Without it, the series whose power rests
        on transients.
    referred_to, columns
        The reference electrode that all series state, and the sheet's columns for the ``group`` and
        the ``condition``.
    cleaning, keep_constant, reject
        What a reference does to a newcomer too: for heartbeats, ``correct`` and the ``limits`` of
        heart rate; that constant runs were kept; and for EEG, the ``limit`` and the ``mains``.
    preparation, notes, simulated
        Sentences for the methods, what the readers assumed, and whether the data are simulated.
    seed
        The seed from which a study's channels took theirs.
    command, inputs
        The command line, and each file's name, size and the start of its SHA-256.
    fingerprint
        Of the data and settings, by which :func:`hbest.sample_many` knows a fit again.
    """

    unit: str
    channel: str | None
    bands: Bands | None
    baseline: list[str] | None
    margin: float | None
    features: dict[str, Any]
    quality: list[dict[str, Any]]
    highest_frequency: list[float]
    measures: list[list[list[float | None]]]
    extents: list[list[float]]
    breathing: list[float | None]
    timelines: list[Entry]
    hann: list[str | int]
    pieces: str
    passbands: list[Passband]
    confounds: list[Confound]
    unstated_filters: list[Passband]
    rejected: list[float]
    transients: list[str | int]
    referred_to: str
    columns: dict[str, str]
    cleaning: dict[str, Any]
    keep_constant: bool
    reject: dict[str, Any]
    preparation: str
    notes: list[str]
    simulated: bool
    seed: int
    command: str
    inputs: list[tuple[str, int, str]]
    fingerprint: str
