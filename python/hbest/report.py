"""A self-contained HTML report of a fit, of a study of many channels, or of scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hbest.base.checks import Label
from hbest.base.errors import InputError
from hbest.base.files import PathLike, replacing
from hbest.inputs.bands import Bands
from hbest.output import report, score_report, study_report, wide
from hbest.output.analysis import AS_SAVED, Asked
from hbest.posterior.record import Record
from hbest.posterior.scores import ScoreRecord
from hbest.posterior.study import StudyRecord

__all__ = ["wide_table", "write_report"]


def write_report(
    fit: Record | StudyRecord | ScoreRecord,
    path: PathLike,
    bands: Bands | None = None,
    *,
    baseline: Label | Sequence[Label] | None = None,
    margin: float | None = None,
    features: Mapping[str, Any] | None = None,
) -> None:
    """Write findings, figures, data quality, convergence and methods to one HTML file.

    ``baseline`` is the group or condition that the others are compared with, or one of each.
    Without one, every pair is compared. With a ``margin``, such as 1.25, the report says which
    bands are shown to differ by less than that ratio. ``features`` has the ``peak``, ``slope`` and
    ``knee`` of :meth:`hbest.Fit.features`, which for EEG are reported unasked.

    :class:`hbest.Scores` get a page for each series, and take only ``bands``.
    """
    if not isinstance(fit, ScoreRecord):
        page = outcome(fit, bands, Asked(baseline, margin, features)).page()
    elif (baseline, margin, features) == (None, None, None):
        page = score_report.pages(fit, fit.series, bands)
    else:
        raise InputError("scores compare no groups; leave out baseline, margin and features")
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")


def wide_table(
    fit: Record | StudyRecord,
    bands: Bands | None = None,
    *,
    features: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A row for each recording and condition: its labels and covariates, then every measure.
    A fit does not keep the other columns of a sheet, which ``hbest fit`` adds to ``wide.csv``.

    The figures are each recording's own, and borrow nothing, so they may go into any other test.
    The cohort only helps to decide who has a peak or a knee. Peaks, exponents and SDNN depend on
    length, so compare those only between like ``seconds``.
    ``flagged`` names the bands that have :meth:`hbest.Fit.band_flags`.
    """
    own = outcome(fit, bands, Asked(features=features))
    return wide.table(own.analysis, own.shapes.channels)


def outcome(
    fit: Record | StudyRecord, bands: Bands | None = None, asked: Asked = AS_SAVED
) -> report.Outcome | study_report.Outcome:
    """All that is written of a fit or a study."""
    if isinstance(fit, Record):
        return report.Outcome(fit, bands, asked)
    return study_report.Outcome(fit, bands, asked)
