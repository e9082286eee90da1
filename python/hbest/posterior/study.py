"""The fits of many channels."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hbest.base.errors import HbestWarning
from hbest.posterior.context import Context
from hbest.posterior.record import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class StudyRecord:
    """A fit for each channel.

    Attributes
    ----------
    fits
        By channel. Each has the recordings that have that channel.
    positions
        Where the channels lie on the scalp, as far as that is known.
    warnings, context
        As for a fit, over all channels.
    """

    fits: Mapping[str, Record]
    positions: dict[str, tuple[float, float]]
    warnings: list[HbestWarning] = field(default_factory=list)
    context: Context = field(default_factory=Context)

    @property
    def channels(self) -> list[str]:
        """The channels' names."""
        return list(self.fits)

    @property
    def fullest(self) -> Record:
        """The channel's fit that has the most recordings."""
        return max(self.fits.values(), key=lambda fit: len(fit.series))


def stacked(study: StudyRecord, table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """Each channel's ``table``, after a column that names it."""
    import pandas as pd

    parts = {channel: table(fit) for channel, fit in study.fits.items()}
    return pd.concat(parts, names=["channel"]).reset_index(0).reset_index(drop=True)
