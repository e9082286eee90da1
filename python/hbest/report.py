"""A self-contained HTML report of a fit, or of a study of many channels."""

from collections.abc import Sequence

from hbest.base.checks import Label
from hbest.base.files import PathLike, replacing
from hbest.inputs.bands import Bands
from hbest.output import report, study_report
from hbest.posterior.record import Record
from hbest.posterior.study import StudyRecord

__all__ = ["write_report"]


def write_report(
    fit: Record | StudyRecord,
    path: PathLike,
    bands: Bands | None = None,
    *,
    baseline: Label | Sequence[Label] | None = None,
) -> None:
    """Write findings, figures, data quality, convergence and methods to one HTML file.

    ``baseline`` is the group or condition that the others are compared with, or one of each.
    Without one, every pair is compared.
    """
    outcome = (
        report.Outcome(fit, bands, baseline)
        if isinstance(fit, Record)
        else study_report.Outcome(fit, bands, baseline)
    )
    page = outcome.page()
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
