"""Recordings from MNE's Raw and Epochs. MNE itself is never imported here."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hbest.base.checks import Array, is_instance, listing
from hbest.base.errors import InputError
from hbest.inputs.recording import Recording
from hbest.inputs.vectors import as_vector, join_epochs

# Channels of the brain's voltage, which MNE holds in volts.
_VOLTAGES = ("eeg", "ecog", "seeg", "dbs")


def is_mne(item: object) -> bool:
    """Whether ``item`` is an MNE Raw or Epochs."""
    return is_instance(item, "mne.io.base", "BaseRaw") or is_instance(
        item, "mne.epochs", "BaseEpochs"
    )


def bad_spans(
    annotations: Iterable[tuple[float, float | None, str]],
    fs: float,
    count: int,
    what: str,
    notes: list[str],
) -> np.ndarray:
    """Which of ``count`` samples lie under a (onset, duration, text) that starts with BAD or
    EDGE."""
    bad = np.zeros(count, dtype=bool)
    for onset, duration, text in annotations:
        if text.lower().startswith(("bad", "edge")):
            # One without a duration marks a join, which takes a sample to keep apart.
            first, last = round(onset * fs), round((onset + (duration or 0)) * fs)
            bad[max(first, 0) : max(last, first + 1, 0)] = True
    if bad.any():
        notes.append(f"{what}: {bad.sum() / fs:.3g} s annotated as bad were left out")
    return bad


def from_mne(item: Any, what: str, notes: list[str]) -> list[Recording]:
    """One recording for each good channel of the brain's voltage, in µV. Where there are none,
    the channels of the one other kind serve, in their own unit."""
    names, kinds, fs = item.ch_names, item.get_channel_types(), float(item.info["sfreq"])
    present = [kind for kind in dict.fromkeys(kinds) if kind != "stim"]
    wanted = [kind for kind in present if kind in _VOLTAGES] or present
    if not wanted or (len(wanted) > 1 and wanted[0] not in _VOLTAGES):
        raise InputError(
            f"{what} has no EEG, but channels of kinds {listing(kinds)}; pick one kind"
        )
    if others := [name for name, kind in zip(names, kinds, strict=True) if kind not in wanted]:
        notes.append(
            f"{what}: channels {listing(others)} are not {wanted[0].upper()}, and were left out"
        )
    if bads := [name for name in item.info["bads"] if name not in others]:
        notes.append(f"{what}: channels {listing(bads)} are marked bad, and were left out")
    picks = [at for at, name in enumerate(names) if name not in (*others, *bads)]
    if not picks:
        raise InputError(f"{what} has every channel marked bad; remove it")
    is_voltage = wanted[0] in _VOLTAGES
    data = item.get_data(picks, verbose="error") * (1e6 if is_voltage else 1)
    rows: list[Array]
    if data.ndim == 3:
        if not len(data):
            raise InputError(f"{what} has no epochs left; remove it")
        rows, joints = [join_epochs(list(data[:, at])) for at in range(len(picks))], len(data) - 1
    else:
        marks = item.annotations
        everywhere = [not own for own in marks.ch_names]
        spans = list(
            zip(marks.onset - item.first_time, marks.duration, marks.description, strict=True)
        )
        shared = (span for span, is_all in zip(spans, everywhere, strict=True) if is_all)
        data[:, bad_spans(shared, fs, data.shape[1], what, notes)] = np.nan
        for row, at in zip(data, picks, strict=True):
            own = [
                span for span, some in zip(spans, marks.ch_names, strict=True) if names[at] in some
            ]
            row[bad_spans(own, fs, len(row), f"{what}, channel {names[at]!r}", notes)] = np.nan
        rows, joints = list(data), 0
    return [
        Recording(
            names[at],
            as_vector(row, f"{what}, channel {names[at]!r}"),
            fs=fs,
            unit="uV" if is_voltage else None,
            channel=names[at],
            joints=joints,
        )
        for at, row in zip(picks, rows, strict=True)
    ]
