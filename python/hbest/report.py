"""A self-contained HTML report of a fit, or of a study of many channels."""

from collections.abc import Sequence

from hbest.base.checks import Label
from hbest.base.files import PathLike, replacing
from hbest.inputs.bands import Bands
from hbest.output import report, study_report
from hbest.output.analysis import Asked
from hbest.posterior.record import Record
from hbest.posterior.study import StudyRecord

__all__ = ["write_report"]


def write_report(
    fit: Record | StudyRecord,
    path: PathLike,
    bands: Bands | None = None,
    *,
    baseline: Label | Sequence[Label] | None = None,
    margin: float | None = None,
) -> None:
    """Write findings, figures, data quality, convergence and methods to one HTML file.

    ``baseline`` is the group or condition that the others are compared with, or one of each.
    Without one, every pair is compared. With a ``margin``, such as 1.25, the report says which
    bands are shown to differ by less than that ratio.
    """
    asked = Asked(baseline, margin)
    outcome = (
        report.Outcome(fit, bands, asked)
        if isinstance(fit, Record)
        else study_report.Outcome(fit, bands, asked)
    )
    page = outcome.page()
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
