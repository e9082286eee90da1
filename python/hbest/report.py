"""A self-contained HTML report of a fit."""

from hbest.output.report import write_report

__all__ = ["write_report"]
