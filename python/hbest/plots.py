"""Figures. Each function draws on ``ax``, or on a new figure, and returns the axes."""

from hbest.output.charts import centile_chart
from hbest.output.plots import (
    between_sd,
    contrast,
    effect,
    forest,
    groups,
    modes,
    population,
    series,
    traces,
)
from hbest.output.repeats import people, spectrogram, time_course
from hbest.output.scalp import channel_map, scalp_contrast, scalp_power
from hbest.output.style import to_png

__all__ = [
    "between_sd",
    "centile_chart",
    "channel_map",
    "contrast",
    "effect",
    "forest",
    "groups",
    "modes",
    "people",
    "population",
    "scalp_contrast",
    "scalp_power",
    "series",
    "spectrogram",
    "time_course",
    "to_png",
    "traces",
]
