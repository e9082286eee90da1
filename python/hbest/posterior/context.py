"""What a fit or a study remembers of where it came from. It is saved as JSON."""

from typing import Any, TypedDict

from hbest.inputs.bands import Bands
from hbest.preparation.ledger import Entry


class Context(TypedDict, total=False):
    """Notes for reports. Any may be absent, and a caller may add others that JSON can hold.

    Attributes
    ----------
    unit, channel
        The series' unit, and the column or channel that they all came from.
    bands, baseline, margin
        What the report is asked, unless it is told otherwise.
    quality, highest_frequency
        For each series of heartbeats: the fields of its :class:`hbest.hrv.Quality`, and half its
        heart rate in Hz.
    timelines
        Where each recording's time went: see :class:`hbest.preparation.ledger.Entry`.
    hann, pieces
        The series that were given a Hann taper, and the lengths that all were cut to, in words.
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
    quality: list[dict[str, Any]]
    highest_frequency: list[float]
    timelines: list[Entry]
    hann: list[str | int]
    pieces: str
    preparation: str
    notes: list[str]
    simulated: bool
    seed: int
    command: str
    inputs: list[tuple[str, int, str]]
    fingerprint: str
