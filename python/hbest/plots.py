"""Figures of a fit. Each function draws on ``ax``, or on a new figure, and returns the axes."""

from hbest.output.plots import (
    between_sd,
    contrast,
    effect,
    forest,
    groups,
    modes,
    population,
    series,
    to_png,
    traces,
)

__all__ = [
    "between_sd",
    "contrast",
    "effect",
    "forest",
    "groups",
    "modes",
    "population",
    "series",
    "to_png",
    "traces",
]
