"""Frequency bands: the presets, and ratios of bands."""

from hbest.inputs.bands import EEG, HRV, MIN_CYCLES, Band, Bands, Ratio

__all__ = ["EEG", "HRV", "MIN_CYCLES", "Band", "Bands", "Ratio"]
